"""What a gradient costs, in evaluations of the objective, for the 60 main stabilizer settings of the 68-bus system.

    python -m experiments.benchmarks.gradients [OBJECTIVE]

Times are processor time, the least of five runs. The first call, which compiles, is shown apart.
"""

import sys
import time
from collections.abc import Callable

import jax

import jaxnf


def seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    jax.block_until_ready(run())
    return time.process_time() - start


def main(kind: str = "energy") -> None:
    jax.config.update("jax_enable_x64", True)
    vary = ["G*.stabilizer.k", "G*.stabilizer.t[1-4]"]
    objective = jaxnf.objective(jaxnf.load_case("ieee68"), jaxnf.Disturbance(13, 0.05), vary, kind=kind)
    times = []
    for name, function in (("value", objective), ("value and gradient", jax.value_and_grad(objective))):
        first, *later = (seconds(lambda function=function: function(objective.start)) for _ in range(6))
        times.append(min(later))
        print(f"{name}: {times[-1]:.2f} s; first call {first:.0f} s", flush=True)
    print(f"The gradient of {kind} for {len(objective.start)} parameters costs {times[1] / times[0]:.1f} evaluations.")


if __name__ == "__main__":
    main(*sys.argv[1:])
