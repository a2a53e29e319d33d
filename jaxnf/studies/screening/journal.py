"""Rows on disk as they finish: one JSON object a line, after a header that identifies the inputs."""

import hashlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

from jaxnf import __version__
from jaxnf.errors import InputError
from jaxnf.grid.case import Case
from jaxnf.grid.devices.base import Device, model_class
from jaxnf.io.files import PathLike, check_writable, write_atomically
from jaxnf.studies.screening.plan import Job, Task
from jaxnf.studies.screening.result import OUTCOMES, Contingency, Key
from jaxnf.studies.verdict import Verdict

_FORMAT, _VERSION = "jaxnf screening journal", 1
_REMEDY = "Give --out another name, or delete the file to start again."


class Journal:
    """Opening one reads the rows that it has. A file that is not this run's journal is never changed."""

    def __init__(self, path: PathLike, job: Job, tasks: Sequence[Task]) -> None:
        self._path = Path(path)
        self._header = {"format": _FORMAT, "version": _VERSION, "jaxnf": __version__, "inputs": _digest(job, tasks)}
        self.rows: dict[Key, Contingency] = {}
        check_writable(self._path)
        with self._reporting():
            if not self._path.exists() or (self._path.is_file() and not self._path.stat().st_size):
                write_atomically(self._path, _line(self._header))
            elif self._path.is_file():
                self._read({key for task in tasks for key in task.keys})
            else:
                raise InputError(f"{self._path} is not a regular file, so it cannot be a journal. Give --out one.")

    def append(self, row: Contingency) -> None:
        with self._reporting(), self._path.open("ab") as stream:
            stream.write(_line(asdict(row)))
            stream.flush()
            os.fsync(stream.fileno())

    def _read(self, keys: set[Key]) -> None:
        with self._path.open("rb") as stream:
            self._check(stream.readline(2**12))
            *lines, torn = stream.read().split(b"\n")
            size = stream.tell()
        for number, line in enumerate(lines, 2):
            if (row := _parse(line)) is None or row.key not in keys:
                raise InputError(f"{self._path}:{number} is damaged. Delete that line, and its row is computed again.")
            self.rows.setdefault(row.key, row)
        if torn:  # a run was killed as it wrote
            os.truncate(self._path, size - len(torn))

    def _check(self, line: bytes) -> None:
        try:
            header = json.loads(line) if line.endswith(b"\n") else None
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise InputError(f"{self._path} exists and is not a screening journal. {_REMEDY}")
        if (header.get("version"), header.get("jaxnf")) != (_VERSION, __version__):
            raise InputError(f"{self._path} was written by another version of jaxnf ({header.get('jaxnf')}). {_REMEDY}")
        if header != self._header:
            raise InputError(f"{self._path} is the journal of another case, or of other settings. {_REMEDY}")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot use the journal {self._path}: {error.strerror}. Mend that and rerun.") from None


def own_models(case: Case) -> list[type[Device]]:
    """The classes in the case that a user wrote."""
    used = [model for generator in case.generators for model in generator.models.values()]
    used += [load.model for load in case.loads if load.model]
    classes = [model_class(name, case.name) for name in sorted({model.name for model in used})]
    return [model for model in classes if not model.__module__.startswith("jaxnf.")]


def _line(values: Mapping[str, Any]) -> bytes:
    return json.dumps(values, allow_nan=False).encode("ascii") + b"\n"


def _parse(line: bytes) -> Contingency | None:
    try:
        values = json.loads(line)
        verdict = Verdict(values["verdict"]["status"], tuple(values["verdict"]["reasons"]))
        row = Contingency(**values | {"verdict": verdict})
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    declared = {field.name: field.type for field in fields(row) if field.name != "outcome"}
    typed = all(isinstance(getattr(row, name), kind) for name, kind in declared.items())  # type: ignore[arg-type]
    return row if typed and row.outcome in OUTCOMES else None


def _digest(job: Job, tasks: Sequence[Task]) -> str:
    """Of the values, so that moving a case's file or editing its comments keeps the journal valid."""

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return [getattr(value, field.name) for field in fields(value) if field.compare]
        return dict(value) if isinstance(value, Mapping) else float(value)

    digest = hashlib.sha256(json.dumps([job, tasks], default=plain, sort_keys=True).encode("ascii"))
    for model in own_models(job.case):
        for _, method in inspect.getmembers(model, inspect.isfunction):
            with suppress(OSError, TypeError):  # a class typed at a prompt has no source
                digest.update(inspect.getsource(method).encode("utf-8", "replace"))
    return digest.hexdigest()
