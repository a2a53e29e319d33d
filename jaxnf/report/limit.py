"""Transfer limits, for the terminal and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from rich.console import RenderableType

from jaxnf.report.terminal import table, text
from jaxnf.studies.limit import Crossing, TransferLimits

CRITERIA = {
    "power_flow": "Power flow",
    "eigenvalue": "Eigenvalues",
    "index": "Large-swing index",
    "simulation": "Simulation",
}


def document(result: TransferLimits) -> dict[str, Any]:
    return {
        "disturbance": asdict(result.disturbance),
        "transfer": result.transfer,
        "limits": {name: asdict(crossing) for name, crossing in result.limits.items()},
        "curve": [asdict(level) for level in result.curve],
    }


def margin(crossing: Crossing) -> str:
    if crossing.holds_mw is None:
        return "none"
    return f"{'over ' if crossing.fails_mw is None else ''}{crossing.holds_mw:.1f}"


def screen(result: TransferLimits) -> Iterator[RenderableType]:
    yield text(f"{result.case.name}: {result.disturbance}", "bold")
    yield text(f"The transfer is raised by {result.transfer}.\n")
    rows = ((CRITERIA[name], margin(crossing), crossing.reason) for name, crossing in result.limits.items())
    yield table(("Criterion", "Added MW", "Beyond that"), rows, words=(0, 2))
