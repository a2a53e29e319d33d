"""Sensitivities, for the terminal and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from math import pi
from typing import Any

from rich.console import RenderableType

from jaxnf.report.terminal import heading, table, text
from jaxnf.studies.sensitivity import Sensitivity

_MOST_ROWS = 15


def document(result: Sensitivity) -> dict[str, Any]:
    return {
        "anchor_time": result.anchor_time,
        "modes": [asdict(mode) for mode in result.modes],
        "parameters": [
            row | {"derivatives": [asdict(slope) for slope in effect.slopes]}
            for row, effect in zip(result.rows(), result.effects, strict=True)
        ],
    }


def screen(result: Sensitivity) -> Iterator[RenderableType]:
    mode = result.modes[0]
    yield heading(f"What moves the {mode.eigenvalue.imag / (2 * pi):.2f} Hz mode (si_horizon {mode.si_horizon:.4f}/s)")
    rows = (
        (
            effect.parameter,
            f"{effect.value:g}",
            f"{effect.relative / 10:+z.2e}",
            f"{effect.slopes[0].si_horizon:+z.3e}",
            f"{effect.slopes[0].si:+z.3e}",
            f"{effect.slopes[0].eigenvalue.real:+z.3e}",
        )
        for effect in result.effects[:_MOST_ROWS]
    )
    yield table(("Parameter", "Value", "+10 % gives", "d si_horizon", "d SI", "d real part"), rows, words=(0,))
    yield text("A negative figure means that raising the parameter damps the swing.")
    if len(result.effects) > _MOST_ROWS:
        yield text(f"{len(result.effects) - _MOST_ROWS} parameters with less effect are in --json.")
