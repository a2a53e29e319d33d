"""Time and peak memory of order 7 for the least damped mode of a case, beside order 3 in the same run.

python -m experiments.benchmarks.higher_order [CASE [DYR]]
"""

import resource
import sys
import time

import jax

import jaxnf
from jaxnf.modal import spectrum


def main(name: str = "ieee68", dyr: str | None = None) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    system = jaxnf.load_case(name, dyr=dyr).system()
    field = system.field, system.equilibrium, system.params
    found = spectrum(*field)
    print(system)
    for order in (3, 7):
        seconds = []
        for _ in range(2):
            start = time.process_time()
            form = jax.block_until_ready(jaxnf.normal_form(*field, order=order, modes=found.modes[:1], spectrum=found))
            seconds.append(time.process_time() - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"order {order}: first call {seconds[0]:.1f} CPU s, again {seconds[1]:.3f} CPU s, peak {peak:.2f} GB")
    print(form.backbone(observed=int(system.angles[abs(found.right[system.angles, 0]).argmax()])))


if __name__ == "__main__":
    main(*sys.argv[1:])
