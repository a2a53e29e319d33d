"""The cases, the output folder and the plots that the tuning experiments share."""

from collections.abc import Sequence
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxnf
from jaxnf import plot
from jaxnf.studies.tuning import Tuning

jax.config.update("jax_enable_x64", True)

OUTPUT = Path(__file__).parents[1] / "output"


def ieee68_with_two_stabilizers() -> jaxnf.Case:
    off = {f"G{number}.stabilizer.k": 0 for number in range(1, 13) if number not in (6, 9)}
    return jaxnf.load_case("ieee68").with_parameters(off)


def save(name: str, figure: Figure) -> None:
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=110)


def print_table(name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print("\n".join(lines), flush=True)


def plot_tuning(name: str, result: Tuning) -> None:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    views = plot.search, plot.before_and_after, plot.moved_eigenvalues
    for view, axes in zip(views, figure.subplots(1, 3), strict=True):
        view(result, axes)
    save(name, figure)
