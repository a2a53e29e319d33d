"""`jaxnf analyze` as a whole process, first and repeated, beside ANDES on the same files.

    python -m experiments.benchmarks.startup [GRID...]

ANDES solves the power flow, finds the eigenvalues and simulates 10 s of the same fault. It is run twice and its
second time counts, since its first run generates code. jaxnf's repeat has another clearing time than its first run.
"""

import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.processes import run_python
from experiments.grids import files

FAULTS = {"kundur_full": 7, "npcc": 1, "wecc_full": 1}

PEER = """
import sys, andes
system = andes.load(sys.argv[1], addfile=sys.argv[2], setup=False, no_output=True, default_config=True)
system.add("Fault", {"bus": int(sys.argv[3]), "tf": 0.1, "tc": 0.15, "xf": 1e-4})
system.setup()
system.Toggle.u.v[:] = 0
system.PFlow.run()
system.EIG.run()
system.TDS.config.tf, system.TDS.config.no_tqdm = 10, 1
system.TDS.run()
print(float(system.dae.t))
"""


def main() -> None:
    print("| Grid | ANDES, s | jaxnf repeat, s | Over ANDES | jaxnf first run, s | Over repeat | Peak memory, GB |")
    print(7 * "|---" + "|")
    for name in sys.argv[1:] or FAULTS:
        raw, dyr = map(str, files(name))
        bus = str(FAULTS[name])
        with tempfile.TemporaryDirectory() as scratch:
            peer = [run_python(Path(scratch), "-c", PEER, raw, dyr, bus) for _ in range(2)][-1]
            command = ("-m", "jaxnf", "analyze", raw, "--dyr", dyr, "--fault", bus, "--clear")
            first, repeat = (run_python(Path(scratch), *command, clear) for clear in ("0.04", "0.05"))
        reached = float(peer.output.split()[-1])
        print(
            f"| `{name}` | {peer.seconds:.1f}{'' if reached >= 10 else f' (stopped at {reached:.2g} s)'} "
            f"| {repeat.seconds:.1f} | {repeat.seconds / peer.seconds:.1f} | {first.seconds:.1f} "
            f"| {first.seconds / repeat.seconds:.1f} | {first.peak_gb:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
