"""The free-format records that PSS/E's RAW and DYR files share."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from jaxnf.errors import InputError
from jaxnf.io.files import TextFile

# A quote that is doubled, or that a letter follows, is an apostrophe, as in 'O'BRIEN'.
# Two commas in a row leave a field empty.
_FIELD = re.compile(
    r"""\s*+(?:
        (?P<field>'(?:[^']++|''|'(?=[^\W\d_]))*'|"[^"]*+"|(?:[^\s,/'"@]|@(?!!))++|(?=,))\s*+,?
        |(?P<comment>(?:/|@!|$).*)
        |(?P<unclosed>.+)
    )""",
    re.VERBOSE,
)
# Fortran also writes exponents with a D, or with the sign alone.
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[eEdD]([+-]?\d++)|(?<=[\d.])([+-]\d{3}))?", re.ASCII)
# What word processors and PDFs put in place of quotes and minus signs. Each keeps its column.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u200b\ufeff", "''\"\"-  ")
# No grid has such a value, and the readers' arithmetic cannot overflow within this range.
_LARGEST = 1e30
HIGHEST_VOLTAGE = 3.0  # pu; more than this is in kV or percent


def plain(line: str) -> str:
    return line if line.isascii() else line.translate(_TYPOGRAPHY)


def field_spans(line: str) -> list[tuple[int, int]]:
    """The columns of each field of a line that `split_line` accepts."""
    return [match.span("field") for match in _FIELD.finditer(plain(line)) if match["field"] is not None]


def split_line(file: TextFile, number: int, line: str) -> tuple[list[str], str]:
    """The fields of a line, quotes kept, and the comment from its slash on."""
    fields: list[str] = []
    for text, comment, unclosed in _FIELD.findall(plain(line).strip())[:-1]:  # the last match is the line's end
        if unclosed:
            raise InputError(f"{file.place(number)}: the quote at {unclosed!r:.40} never ends. Close it.")
        if comment:
            return fields, comment
        fields.append(text)
    return fields, ""


def unquote(text: str) -> str:
    return text[1:-1].replace("''", "'").strip() if is_quoted(text) else text


def is_quoted(text: str) -> bool:
    return text.startswith(("'", '"'))


@lru_cache(maxsize=4096)  # most fields of a file repeat
def to_number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    if abs(value) < 1 / _LARGEST:
        return 0.0
    return value if abs(value) <= _LARGEST else None


def positions(names: str) -> dict[str, int]:
    """A record's layout, from the names of its fields in order; `_` is one that is not read."""
    return {name: position for position, name in enumerate(names.split()) if name != "_"}


@dataclass(slots=True)
class Record:
    """Fields by name. One that is empty or left off the end takes its default."""

    file: TextFile
    line: int
    kind: str
    fields: list[str]
    layout: Mapping[str, int]
    more: list["Record"] = field(default_factory=list)  # the further lines of a RAW record

    @property
    def place(self) -> str:
        return self.file.place(self.line)

    def error(self, problem: str) -> InputError:
        start = "".join(filter(str.isprintable, " ".join(self.fields[:3])[:48]))
        return InputError(f"{self.place}: {self.kind} record ({start} ...): {problem}")

    def text(self, name: str, default: str = "") -> str:
        try:
            text = self.fields[self.layout[name]]
        except LookupError:
            return default
        return (unquote(text) if text[:1] in "'\"" else text) or default

    def label(self, name: str) -> str:
        """A machine, load or circuit id."""
        return self.text(name, "1").upper()

    def number(self, name: str, default: float | None = 0.0) -> float:
        text = self.text(name)
        if not text:
            if default is None:
                raise self.error(f"{name.upper()} is missing. Add it.")
            return default
        value = to_number(text)
        if value is None:
            raise self.invalid(name, "a finite number")
        return value

    def positive(self, name: str, default: float) -> float:
        """For ratios and bases, where files write zero to mean the default."""
        value = self.number(name)
        if value < 0:
            raise self.invalid(name, "greater than zero")
        return value or default

    def voltage(self, name: str) -> float:
        if (value := self.positive(name, 1.0)) > HIGHEST_VOLTAGE:
            raise self.invalid(name, "in per unit, near 1")
        return value

    def integer(self, name: str, default: int | None = 0) -> int:
        value = self.number(name, default)
        if value != math.floor(value) or abs(value) >= 2**30:
            raise self.invalid(name, "a whole number of at most nine digits")
        return int(value)

    def code(self, name: str, default: int, valid: range) -> int:
        value = self.integer(name, default)
        if value == 0 and 0 not in valid:  # some programs write zero for the default
            return default
        if value not in valid:
            raise self.invalid(name, f"from {valid[0]} to {valid[-1]}")
        return value

    def in_service(self) -> bool:
        return self.code("status", 1, range(2)) == 1

    def invalid(self, name: str, expected: str) -> InputError:
        return self.error(
            f"{name.upper()} (field {self.layout[name] + 1}) is {self.text(name)!r:.40}, but must be {expected}. "
            "Correct it, or look for a missing or extra field before it."
        )
