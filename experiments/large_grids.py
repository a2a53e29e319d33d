"""`jaxnf analyze` on the large grids: each method's error, and the time and memory of the whole process.

python -m experiments.large_grids [GRID...]
"""

import json
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.processes import run_python
from experiments.grids import files

# (bus, seconds)
FAULTS = {
    "ieee68": [(13, 0.05), (60, 0.08), (41, 0.05), (41, 0.1)],
    "npcc": [(1, 0.05), (67, 0.21), (136, 0.42), (140, 0.38)],
    "wecc_full": [(1, 0.05)],
    "wecc240_v32": [(4001, 0.05)],
    "wecc240_v34": [(4001, 0.05)],
}
METHODS = ("linear", "series-3", "3-3-3R", "3-3-3R+")


def main() -> None:
    print(f"| Grid | States | Fault bus, s | Swing, rad | {' | '.join(METHODS)} | Verdict | Peak memory, GB |")
    print(10 * "|---" + "|")
    for name in sys.argv[1:] or FAULTS:
        case, dyr = files(name)
        with tempfile.TemporaryDirectory() as scratch:
            for bus, clear in FAULTS[name]:
                arguments = [
                    case,
                    *(["--dyr", dyr] if dyr else []),
                    "--fault",
                    str(bus),
                    "--clear",
                    str(clear),
                    "--json",
                ]
                run = run_python(Path(scratch), "-m", "jaxnf", "analyze", *arguments)
                result = json.loads(run.output)
                errors = ["-" if result["errors"][m] is None else f"{result['errors'][m]:.4f}" for m in METHODS]
                print(
                    f"| `{name}` | {result['states']} | {bus}, {clear} | {result['swing_rad']:.2f} "
                    f"| {' | '.join(errors)} | {result['verdict']['status']} | {run.peak_gb:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
