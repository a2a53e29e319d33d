"""The power flow of every RAW and MATPOWER file under some folders, against its stored solution and ANDES.

    python -m experiments.compare_power_flows FOLDER...

ANDES's own cases are added; it comes with the `compare` extra. ANDES leaves reactive limits out by default, so
the comparison with it does too. Differences are the largest over all buses, in pu and degrees.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import andes
import numpy as np

from jaxnf.errors import JaxnfError
from jaxnf.grid.case import Case
from jaxnf.io import load_case


def solved(case: Case) -> dict[int, complex]:
    flow = case.power_flow()
    return {bus.id: voltage for bus, voltage in zip(flow.case.buses, flow.voltage, strict=True)}


def stored(case: Case) -> dict[int, complex]:
    return {bus.id: bus.vm * np.exp(1j * np.radians(bus.va_deg)) for bus in case.buses}


def by_andes(path: Path) -> dict[int, complex] | None:
    try:
        system = andes.load(str(path), no_output=True, default_config=True)
        system.PFlow.config.tol = 1e-10
        if not system.PFlow.run() or not system.Bus.v.v.min() > 0.5:  # it may end at zero voltage or NaN
            return None
    except Exception:  # it refuses files with many kinds of error
        return None
    return dict(zip(system.Bus.idx.v, system.Bus.v.v * np.exp(1j * system.Bus.a.v), strict=True))


def difference(ours: dict[int, complex], theirs: dict[int, complex] | None, buses: list[int]) -> str:
    if theirs is None:
        return "no result"
    a, b = np.array([(ours[bus], theirs[bus]) for bus in buses if bus in ours and bus in theirs]).T
    turn = np.angle(a / b / (a / b)[0], deg=True)  # programs may hold different angles fixed
    return f"{abs(abs(a) - abs(b)).max():.0e}, {np.ptp(turn):.0e}"


def row(path: Path) -> str:
    try:
        case = load_case(path)
        buses = [bus.id for bus in case.buses if not bus.name.startswith(("star ", "terminal "))]
        ours, unlimited = solved(case), solved(replace(case, reactive_limits=False))
    except JaxnfError as error:
        return f"| | {str(error)[:90]} | |"
    return (
        f"| {len(buses)} | {difference(ours, stored(case), buses)} | {difference(unlimited, by_andes(path), buses)} |"
    )


def main() -> None:
    logging.disable(logging.CRITICAL)
    print("| File | Buses | From stored | From ANDES |\n|---|---|---|---|")
    for folder in (*map(Path, sys.argv[1:]), Path(andes.__file__).parent / "cases"):
        for path in sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".raw", ".m")):
            print(f"| {path.parent.name}/{path.name} {row(path)}", flush=True)


if __name__ == "__main__":
    main()
