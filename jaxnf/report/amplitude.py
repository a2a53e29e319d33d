"""Damping and frequency against amplitude, for the terminal and as JSON and CSV."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import RenderableType

from jaxnf.report.document import to_csv
from jaxnf.report.terminal import heading, table, text
from jaxnf.studies.amplitude import AmplitudeCurves

_ROWS = 5
_COLUMNS = ("mode", "swing_deg", "swing_mw", "frequency_hz", "damping_ratio")


def document(result: AmplitudeCurves) -> dict[str, Any]:
    modes = [
        curve.mode.row()
        | {
            "rotors": curve.rotors,
            "generator": curve.generator,
            "holds_to_deg": curve.swing_deg[-1],
            "holds_to_mw": curve.swing_mw[-1],
            "beyond": curve.beyond,
            "curve": curve.points(),
        }
        for curve in result.curves
    ]
    omitted = [mode.row() | {"reason": why} for mode, why in result.omitted]
    return {"order": result.order, "modes": modes, "omitted": omitted}


def screen(result: AmplitudeCurves) -> Iterator[RenderableType]:
    yield text(f"{result.case.name}: each mode ringing down alone, at order {result.order}", "bold")
    if not result.curves and not result.omitted:
        yield text("No mode is a swing of rotors against each other. `jaxnf modes` lists what there is.")
    for curve in result.curves:
        yield heading(f"T{curve.mode.label[1:]}")
        headers = f"{curve.rotors[0]} against {curve.rotors[1]}, deg", f"{curve.generator}, MW", "Hz", "Damping %"
        places = np.unique(np.linspace(0, len(curve.swing_deg) - 1, _ROWS).round().astype(int))
        columns = np.column_stack([curve.swing_deg, curve.swing_mw, curve.frequency_hz, 100 * curve.damping_ratio])
        yield table(headers, (list(map(format, row, (".1f", ".1f", ".4f", "z.2f"))) for row in columns[places]))
        yield text(f"The curve holds this far. Beyond it {curve.beyond}.")
    for mode, why in result.omitted:
        yield text(f"\nT{mode.label[1:]} has no curve: {why}.")


def csv(result: AmplitudeCurves) -> str:
    return to_csv(_COLUMNS, ([row[name] for name in _COLUMNS] for row in result.rows()))
