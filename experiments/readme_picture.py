"""The picture in the README: panels of the report on `two-area`, after a 0.1 s fault at bus 7.

python -m experiments.readme_picture
"""

from pathlib import Path

import jax
import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import jaxnf
from jaxnf.studies.amplitude import AmplitudeCurve

DESTINATION = Path(__file__).parents[1] / "docs" / "images" / "two-area.png"


def draw(result: jaxnf.Analysis, curve: AmplitudeCurve) -> None:
    with matplotlib.rc_context({"font.size": 9}):
        figure = Figure((9.6, 3.7), layout="constrained")
        axes = figure.subplot_mosaic("LF\nND", width_ratios=(2.1, 1))
        jaxnf.plot.response(result, axes["L"], method="linear").set_xlabel("")
        jaxnf.plot.response(result, axes["N"])
        jaxnf.plot.frequency(curve, axes["F"]).set_xlabel("")
        jaxnf.plot.damping(curve, axes["D"]).child_axes[0].remove()
        DESTINATION.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(DESTINATION, dpi=130)
    Image.open(DESTINATION).convert("RGB").quantize(96).save(DESTINATION, optimize=True)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    result = jaxnf.analyze(jaxnf.load_case("two-area"), jaxnf.Disturbance(fault=7, clear=0.1))
    draw(result, jaxnf.amplitude_curves(result.system).curves[0])


if __name__ == "__main__":
    main()
