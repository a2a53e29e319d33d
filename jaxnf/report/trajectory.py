"""A simulation, for the terminal and as JSON and CSV."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from rich.console import RenderableType

from jaxnf.report.document import to_csv
from jaxnf.report.terminal import table, text
from jaxnf.simulation import Trajectory

_MOST_MACHINES = 10


def document(run: Trajectory) -> dict[str, Any]:
    after = run.time >= min(run.disturbance.end, run.time[-1])
    voltage = np.abs(run.voltage[after])
    row, bus = np.unravel_index(np.where(voltage.max(axis=0) > 0, voltage, np.inf).argmin(), voltage.shape)
    return {
        "disturbance": asdict(run.disturbance),
        "seconds": run.time[-1],
        "samples": len(run.time),
        "lost_synchronism": run.lost_synchronism is not None,
        "lost_synchronism_at": run.lost_synchronism,
        "stopped": run.stopped,
        "largest_swing_rad": run.swings,
        "lowest_voltage": {"bus": run.case.buses[bus].id, "vm": voltage[row, bus], "time": run.time[after][row]},
        "final": {name: values[-1] for name, values in run.columns().items()},
    }


def screen(run: Trajectory) -> Iterator[RenderableType]:
    yield text(f"{run.case.name}: {run.disturbance}, simulated to {run.time[-1]:g} s", "bold")
    if run.lost_synchronism is not None:
        yield text(f"Synchronism is lost at {run.lost_synchronism:.2f} s.", "bold red")
    if run.stopped:
        yield text(f"The simulation stopped early: {run.stopped}.", "bold red")
    elif run.lost_synchronism is None:
        yield text("The machines stay in step.")
    lowest = document(run)["lowest_voltage"]
    yield text(f"Lowest voltage afterwards: {lowest['vm']:.3f} pu at bus {lowest['bus']}, {lowest['time']:.2f} s.\n")
    largest = sorted(run.swings.items(), key=lambda item: -item[1])[:_MOST_MACHINES]
    rows = ((name, f"{np.degrees(swing):.2f}") for name, swing in largest)
    yield table(("Machine", "Largest swing against the reference (deg)"), rows, words=(0,))


def csv(run: Trajectory) -> str:
    columns = run.columns()
    return to_csv(list(columns), (row.tolist() for row in np.column_stack(list(columns.values()))))
