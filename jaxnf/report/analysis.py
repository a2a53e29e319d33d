"""An analysis, on one screen and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from rich.console import RenderableType

from jaxnf.report.linear import mode_document, mode_words, unstable_lines
from jaxnf.report.terminal import heading, number, table, text
from jaxnf.studies.analysis import Analysis, SwingMode
from jaxnf.studies.interactions import Interaction

_MOST_MODES = 8
_INTERACTIONS_AN_ORDER = 2
VERDICT_STYLES = {"trusted": "bold green", "doubtful": "bold yellow", "outside": "bold red"}


def document(result: Analysis) -> dict[str, Any]:
    missing = [method for method, error in result.errors.items() if error is None]
    return {
        "disturbance": asdict(result.disturbance),
        "states": len(result.system.state_names),
        "stable": not result.linear.unstable,
        "unstable": [mode_document(mode) for mode in result.linear.unstable],
        "anchor_time": result.anchor_time,
        "swing_rad": result.swing_rad,
        "modes": [mode_document(mode.linear) | mode.row() for mode in result.modes],
        "interactions": [_interaction_document(interaction) for interaction in result.interactions],
        "errors": result.errors,
        "error_reasons": {method: result.failures.get(method, result.unmeasured or "unbounded") for method in missing},
        "estimated_errors": result.estimated_errors,
        "method": result.method,
        "verdict": asdict(result.verdict),
        "sensitivity": result.sensitivity and _sensitivity_view().document(result.sensitivity),
    }


def screen(result: Analysis) -> Iterator[RenderableType]:
    yield from unstable_lines(result.linear.unstable)
    yield text(f"{result.case.name}: {result.disturbance}", "bold")
    rotors = bool(result.system.angles.size)
    size = f"Rotor angles swing by up to {np.degrees(result.swing_rad):.3g} deg" if rotors else "No rotor can swing"
    yield text(f"{len(result.system.state_names)} states. {size}. Predictions start at {result.anchor_time:.4g} s.")
    shown = _worth_showing(result.modes)
    more = f" ({len(shown)} of {len(result.modes)}; --json lists all)" if len(shown) < len(result.modes) else ""
    yield heading(f"Modes: small swing -> this swing{more}")
    headers = ("Hz", "Damping %", "Swing deg", "SI", "SI 10 s", "Mode")
    yield table(headers, (_mode_row(mode, rotors) for mode in shown), words=(5,))
    if result.interactions:
        yield heading("Strongest interactions")
        for order in (2, 3):
            strongest = [found for found in result.interactions if found.order == order][:_INTERACTIONS_AN_ORDER]
            yield from (text(f"- {found.words[0].upper()}{found.words[1:]}.") for found in strongest)
    measured = "Rotor-angle" if rotors else "State"
    yield heading(f"{measured} error over 10 s" + (f" ({result.unmeasured})" if result.unmeasured else ""))
    rows = (
        (
            method,
            _error(error),
            _error(result.estimated_errors.get(method)),
            f"failed: {result.failures[method].partition(';')[0]}"
            if method in result.failures
            else "recommended" * (method == result.method),
        )
        for method, error in result.errors.items()
    )
    yield table(("Method", "Measured", "Estimated", ""), rows, words=(0, 3))
    yield text(f"\nVerdict: {result.verdict.status}", VERDICT_STYLES[result.verdict.status])
    yield from (text(f"- {reason}") for reason in result.verdict.reasons)
    if result.sensitivity:
        yield from _sensitivity_view().screen(result.sensitivity)


def _sensitivity_view() -> Any:
    from jaxnf.report import sensitivity  # slow to import

    return sensitivity


def _error(value: float | None) -> str:
    return number(value, ".4f" if (value or 0) < 100 else ".0e")


def _worth_showing(modes: tuple[SwingMode, ...]) -> list[SwingMode]:
    """The two least damped, then the largest; identical modes once."""
    ranked = sorted(range(len(modes)), key=lambda place: (place >= 2, -modes[place].swing_rad))
    distinct: dict[str, int] = {}
    for place in ranked:
        distinct.setdefault(f"{modes[place].linear.eigenvalue:.4f}", place)
    return [modes[place] for place in sorted(list(distinct.values())[:_MOST_MODES])]


def _mode_row(mode: SwingMode, rotors: bool) -> tuple[str, ...]:
    damping = mode.large_swing_damping_ratio
    return (
        f"{mode.linear.frequency_hz:.3f}->{number(mode.large_swing_frequency_hz, '.3f')}",
        f"{100 * mode.linear.damping_ratio:z.1f}->{number(damping and 100 * damping, 'z.1f')}",
        number(np.degrees(mode.swing_rad) if rotors else None, ".1f"),
        number(mode.si, "z.3g"),
        number(mode.si_horizon, "z.3g"),
        mode_words(mode.linear),
    )


def _interaction_document(interaction: Interaction) -> dict[str, Any]:
    return {
        "order": interaction.order,
        "mode": interaction.mode.eigenvalue,
        "sources": [source.eigenvalue for source in interaction.sources],
        "strength": interaction.strength,
        "persistence": interaction.persistence,
        "description": interaction.words,
    }
