"""One self-contained HTML page. A study describes it as data, and every piece of text is escaped."""

import base64
import hashlib
import io
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import jinja2
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnf import __version__
from jaxnf.grid.case import Case
from jaxnf.report.plots.style import readable

Panel = Callable[[Axes], Any]

_WIDTH = 7.6  # inches: the text's width on paper
_LIBRARIES = ("jax", "jaxlib", "diffrax", "numpy", "scipy", "matplotlib")
_LOOK = {"font.size": 8.5, "axes.linewidth": 0.6, "svg.fonttype": "none", "svg.hashsalt": "jaxnf"}


@dataclass(frozen=True)
class Picture:
    """Panels in rows of `columns`, each row `height` inches high."""

    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 1
    height: float = 2.8

    def svg(self) -> bytes:
        rows = -(-len(self.panels) // self.columns)
        # The page looks the same whatever the user's own style, which is restored afterwards.
        with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
            figure, stream = Figure((_WIDTH, rows * self.height), layout="constrained"), io.BytesIO()
            for place, panel in enumerate(self.panels, 1):
                panel(figure.add_subplot(rows, self.columns, place))
            figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return stream.getvalue()

    def data_uri(self) -> str:
        """As an image, a picture can run nothing, and its ids cannot clash with another's."""
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg()).decode("ascii")


@dataclass(frozen=True)
class Table:
    """Numbers are set to the right; the columns in `words` to the left."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    words: Sequence[int] = (0,)


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Picture | Table]  # a string is a paragraph


@dataclass(frozen=True)
class Page:
    title: str
    case: Case
    subtitle: str
    finding: tuple[str, str, str]
    verdict: str  # a word or two
    tone: Literal["good", "caution", "bad"]
    reasons: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    inputs: Sequence[tuple[str, str]]  # what the study was asked, beyond the case


def render(page: Page, command: str | None = None, files: Sequence[Path] = ()) -> str:
    """`command` and the input `files` are recorded at the foot of the page."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxnf.report.html", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: readable(value, 10**9),
    )
    record = list(_record(page, command, files))
    return environment.get_template("page.html").render(page=page, record=record, version=__version__)


def _record(page: Page, command: str | None, files: Sequence[Path]) -> Iterator[tuple[str, str]]:
    case = page.case
    yield "Case", f"{case.name}: {case.description}" if case.description else case.name
    counts = f"{len(case.buses)} buses, {len(case.branches)} branches, {len(case.generators)} generators"
    yield "Size", f"{counts}; {case.base_mva:g} MVA base, {case.frequency_hz:g} Hz"
    yield from page.inputs
    for path in files:
        try:
            yield "File", f"{path.name}, SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()}"
        except OSError:
            continue  # a bundled case has a name, but no file of the user's
    yield "Command", command or "none: made from Python"
    libraries = (f"{name} {version(name)}" for name in _LIBRARIES)
    yield "Versions", ", ".join([f"jaxnf {__version__}", f"Python {platform.python_version()}", *libraries])
    yield "Made", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
