"""Stabilizer sites on the 68-bus system, ranked by a linear and by a nonlinear measure.

python -m experiments.tuning.sites
"""

from matplotlib.figure import Figure
from rich.console import Console

import jaxnf
from experiments.tuning.common import save
from jaxnf import plot
from jaxnf.report import siting


def main() -> None:
    result = jaxnf.site(jaxnf.load_case("ieee68"), jaxnf.Disturbance(13, 0.05))
    for piece in siting.screen(result):
        Console(width=110).print(piece)
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for view, axes in zip((plot.sites, plot.before_and_after), figure.subplots(1, 2), strict=True):
        view(result, axes)
    save("sites-ieee68", figure)


if __name__ == "__main__":
    main()
