"""Reading and power-flow time against size: ten times the buses should take ten times as long.

    python -m experiments.benchmarks.reading [BUSES...]

The grid is a ring with a load on each bus and a machine behind a transformer on every fifth. Times are processor
time, the least of three runs. The baseline is powerio's compiled reader on the same RAW file.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import powerio

from jaxnf.io import load_case, save_case

SIZES = (200, 2_000)


def write_files(folder: Path, size: int) -> None:
    ring = range(1, size * 5 // 6 + 1)
    plants = {bus: len(ring) + number for number, bus in enumerate(ring[::5], 1)}
    kinds = dict.fromkeys(ring, 1) | dict.fromkeys(plants.values(), 2) | {plants[1]: 3}
    lines = [(bus, bus % len(ring) + 1) for bus in ring]
    load = 100 * len(plants) / len(ring)
    sections = {
        "BUS": [f"{bus},'BUS {bus}',230.0,{kind},1,1,1,1.0,0.0,1.1,0.9,1.1,0.9" for bus, kind in kinds.items()],
        "LOAD": [f"{bus},'1',1,1,1,{load},2.0,0.0,0.0,0.0,0.0,1,1,0" for bus in ring],
        "FIXED SHUNT": [],
        "GENERATOR": [f"{bus},'1',100.0,0.0,99.0,-99.0,1.0,0,150.0,0.0,0.25,0.0,0.0,1.0,1" for bus in plants.values()],
        "BRANCH": [f"{i},{j},'1',0.0,0.01,0.01,0.0,0.0,0.0,0.0,0.0,0.0,0.0,1" for i, j in lines],
        "TRANSFORMER": [
            f"{i},{j},0,'1',1,2,1,0,0,2,'T',1\n0.0,0.1,150.0\n1.0,0.0,0.0\n1.0,0.0" for i, j in plants.items()
        ],
        "AREA": [],
    }
    body = "\n".join("\n".join([f"0 / BEGIN {name} DATA", *records]) for name, records in sections.items())
    (folder / "ring.raw").write_text("0,100.0,33,0,0,60.0\nRing\n\n" + body.partition("\n")[2] + "\nQ\n")
    machine = "'GENROU' 1 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /"
    exciter = "'SEXS' 1 0.1 10 100 0.05 -4 5 /"
    (folder / "ring.dyr").write_text("".join(f"{bus} {machine}\n{bus} {exciter}\n" for bus in plants.values()))
    matrices = {
        "bus": [f"{bus} {kind} {load * (kind == 1)} 0 0 0 1 1 0 230 1 1.1 0.9" for bus, kind in kinds.items()],
        "gen": [f"{bus} 100 0 99 -99 1 150 1 150 0" for bus in plants.values()],
        "branch": [f"{i} {j} 0 0.01 0.01 0 0 0 0 0 1 -360 360" for i, j in [*lines, *plants.items()]],
    }
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in matrices.items())
    (folder / "ring.m").write_text("mpc.baseMVA = 100;\n" + text)
    save_case(load_case(folder / "ring.raw", folder / "ring.dyr"), folder / "ring.toml")


def seconds(run: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        run()
        return time.process_time() - start

    return min(once() for _ in range(3))


def main() -> None:
    print("| Buses | RAW | RAW + DYR | MATPOWER | TOML | Power flow | powerio, RAW |\n" + "|---" * 7 + "|")
    for size in [int(argument) for argument in sys.argv[1:]] or SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_files(folder, size)
            raw, dyr, matpower, toml = (folder / f"ring.{suffix}" for suffix in ("raw", "dyr", "m", "toml"))
            runs = [partial(load_case, *files) for files in ([raw], [raw, dyr], [matpower], [toml])]
            runs += [load_case(raw).power_flow, partial(powerio.parse, raw)]
            print(f"| {size:,} | " + " | ".join(f"{seconds(run):.3f} s" for run in runs) + " |", flush=True)


if __name__ == "__main__":
    main()
