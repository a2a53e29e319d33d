"""Screening every bus fault of a grid, against simulating each with the batched simulator.

    python -m experiments.benchmarks.screening [CASE] [CLEAR]

A first pass over a few faults compiles both sides and is shown apart. The time for a trusted fault is that of
screening those faults afresh, with the grid's modes and normal form, over their number. The baseline simulates
the same faults for 10 s at the reference tolerance, and is charged nothing for reading their damping.
"""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnf
from jaxnf.simulation.batch import LANES
from jaxnf.simulation.scenario import HORIZON
from jaxnf.studies.screening.plan import Job, Task
from jaxnf.studies.screening.screener import Screener, simulated_row

_WORST = 10


class Timed(NamedTuple):
    value: Any
    wall: float
    processor: float


def timed(run: Callable[[], Any]) -> Timed:
    wall, processor = time.perf_counter(), time.process_time()
    value = run()
    return Timed(value, time.perf_counter() - wall, time.process_time() - processor)


def main(name: str = "ieee68", clear: str = "0.1") -> None:
    jax.config.update("jax_enable_x64", True)
    job = Job(jaxnf.load_case(name), float(clear), 1e-4, simulate_all=False)
    screener = Screener(job)
    buses = tuple(bus.id for bus in screener.system.case.buses)
    network = screener.intact
    first = timed(lambda: (list(screener.rows(Task(None, buses[-1:]))), network.simulator.simulate(buses[-1:], 1)))
    print(f"{name}, faults of {clear} s, on {jax.default_backend()}. Compiling: {first.processor:.0f} s", flush=True)

    def screened(faults: tuple[int, ...]) -> Timed:
        fresh = Screener(job)
        fresh.system  # noqa: B018  (both sides start from an initialized grid)
        return timed(lambda: list(fresh.rows(Task(None, faults))))

    whole = screened(buses)
    trusted = tuple(row.fault for row in whole.value if not row.simulated)
    others = [bus for bus in buses if bus not in trusted]
    alone = screened(trusted)
    baseline, rest = (timed(lambda part=part: network.simulator.simulate(part, HORIZON)) for part in (trusted, others))
    shared = timed(lambda: list(screener.rows(Task(None, trusted))))
    print(f"{len(trusted)} of {len(buses)} faults are trusted. Batches of {LANES}.")
    print("| | Wall | Processor |")
    for label, run in (("Simulation", baseline), ("Screening", alone), ("Screening, without the modes", shared)):
        print(f"| {label}, ms a trusted fault |", *(f"{1e3 * part / len(trusted):.0f} |" for part in run[1:]))
    everything = Timed(None, baseline.wall + rest.wall, baseline.processor + rest.processor)
    ratios = {"trusted faults": (baseline, alone), "without the modes": (baseline, shared), "all": (everything, whole)}
    for label, (slow, fast) in ratios.items():
        print(f"| Ratio, {label} | {slow.wall / fast.wall:.1f} | {slow.processor / fast.processor:.1f} |")

    runs = dict(zip((*trusted, *others), (*baseline.value, *rest.value), strict=True))
    truth = {bus: simulated_row(network, bus, run, None) for bus, run in runs.items()}
    worst = [
        {row.fault for row in sorted(rows, key=lambda row: row.severity)[:_WORST]}
        for rows in (whole.value, truth.values())
    ]
    gaps = [abs(row.damping_ratio - truth[row.fault].damping_ratio) for row in whole.value if not row.simulated]
    print(f"Of the {len(worst[1])} worst by simulation, screening finds {len(worst[0] & worst[1])}.")
    print(f"Predicted less simulated damping: median {100 * np.median(gaps):.3f} points, most {100 * max(gaps):.3f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
