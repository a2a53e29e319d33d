"""Install jaxnf as a user would, from a wheel and from a git URL, and run the README's main command and a gradient.

    python -m experiments.installs [PYTHON...]

Each route gets a fresh environment outside the checkout. Both install what is committed.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

URL = f"git+{Path(__file__).resolve().parents[1].as_uri()}"
MAIN_COMMAND = ["analyze", "two-area", "--fault", "7", "--clear", "0.1"]
INSPECT = (
    "import platform, pathlib, jax, jaxnf; assert (pathlib.Path(jaxnf.__file__).parent / 'py.typed').exists();"
    "print(f'Python {platform.python_version()}, JAX {jax.__version__}')"
)
# Tracing takes other routes through JAX than the command does. The frequency of x'' + k x = 0 has slope 1/4 at k = 4.
GRADIENT = (
    "import jax, jaxnf; jax.config.update('jax_enable_x64', True);"
    "field = lambda x, k: jax.numpy.array([x[1], -k * x[0]]);"
    "slope = jax.jit(jax.grad(lambda k: jaxnf.normal_form(field, [0, 0], k, modes=[2j]).modes[0].imag))(4.0);"
    "assert abs(slope - 0.25) < 1e-9"
)


def run(folder: Path, *command: str | Path) -> str:
    environment = os.environ | {"JAXNF_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def try_route(python: str, source: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(folder, python, "-m", "venv", "venv")
        scripts = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
        run(folder, scripts / "python", "-m", "pip", "install", "--no-compile", source)
        result = json.loads(run(folder, scripts / "jaxnf", *MAIN_COMMAND, "--json", "--report", "report.html"))
        if result["verdict"]["status"] != "trusted" or not (folder / "report.html").stat().st_size:
            raise SystemExit(f"{python}, {source}: wrong result: {result['verdict']}")
        run(folder, scripts / "python", "-c", GRADIENT)
        return (
            f"{run(folder, scripts / 'python', '-c', INSPECT).strip()}, 3-3-3R error {result['errors']['3-3-3R']:.4f}"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as wheels:
        run(Path(wheels), sys.executable, "-m", "pip", "wheel", "--no-deps", URL)
        routes = {"wheel": str(next(Path(wheels).glob("*.whl"))), "git": URL}
        for python in sys.argv[1:] or [sys.executable]:
            for route, source in routes.items():
                print(f"{route}: {try_route(python, source)}", flush=True)


if __name__ == "__main__":
    main()
