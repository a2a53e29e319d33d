"""Linear modes, for the terminal and as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import RenderableType

from jaxnf.report.terminal import table, text
from jaxnf.studies.linear import LinearModes, Mode

_MOST_UNSTABLE = 5


def mode_document(mode: Mode) -> dict[str, Any]:
    return mode.row() | {"participation": mode.description.participation}


def document(result: LinearModes) -> dict[str, Any]:
    return {
        "states": len(result.state_names),
        "stable": not result.unstable,
        "unstable": [mode_document(mode) for mode in result.unstable],
        "modes": [mode_document(mode) for mode in result.modes],
        "eigenvalues": sorted(result.eigenvalues.tolist(), key=lambda value: (-value.real, -value.imag)),
    }


def unstable_lines(unstable: Sequence[Mode]) -> Iterator[RenderableType]:
    for mode in unstable[:_MOST_UNSTABLE]:
        yield text(f"UNSTABLE: {mode.label} grows at {mode.eigenvalue.real:.3g}/s.", "bold red")
    if len(unstable) > _MOST_UNSTABLE:
        yield text(f"{len(unstable) - _MOST_UNSTABLE} more modes are unstable; --json lists them.", "bold red")


def mode_words(mode: Mode) -> str:
    repeated = f" ({mode.multiplicity} identical modes)" if mode.multiplicity > 1 else ""
    return f"{mode.description.kind}: {mode.description.words}{repeated}"


def screen(result: LinearModes) -> Iterator[RenderableType]:
    yield from unstable_lines(result.unstable)
    yield text(f"{result.case.name}: {len(result.state_names)} states, {len(result.modes)} oscillatory modes\n", "bold")
    rows = (
        (f"{mode.eigenvalue:z.4f}", f"{mode.frequency_hz:.3f}", f"{100 * mode.damping_ratio:z.2f}", mode_words(mode))
        for mode in result.modes
    )
    yield table(("Eigenvalue", "Hz", "Damping %", "Mode"), dict.fromkeys(rows), words=(3,))
