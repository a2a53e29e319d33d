import argparse
import time
from importlib import import_module
from pathlib import Path

import jax

from experiments.papers.common import Output

SCRIPTS = ("dobson", "naghshbandy", "tian2017", "tian2018", "tian2018_ieee68")


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.papers", description="Reproduce the four papers.")
    parser.add_argument("--quick", action="store_true", help="coarser and shorter, as the tests run them")
    parser.add_argument("--only", choices=SCRIPTS, action="append", help="run this script alone")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "output")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # handing small kernels to a thread costs more
    for name in options.only or SCRIPTS:
        wall, cpu = time.perf_counter(), time.process_time()
        output = Output(options.out / name, options.quick)
        import_module(f"experiments.papers.{name}").run(output)
        print(f"{output.folder}: {time.perf_counter() - wall:.0f} s wall, {time.process_time() - cpu:.0f} s CPU")


if __name__ == "__main__":
    main()
