"""SI and its exact gradient against the exciter gain, checked by central differences.

    python -m experiments.tuning.exciter_gain [two-area|ieee68]

SI is that of the mode with the most swing energy, with six modes kept. The gain of every thyristor exciter moves.
"""

import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnf
from experiments.tuning.common import ieee68_with_two_stabilizers, print_table, save
from jaxnf.simulation import Scenario
from jaxnf.simulation.adjoint import start_at
from jaxnf.studies.swing_modes import swing_modes
from jaxnf.studies.tuning.measures import growth_rates

STEP = 2e-3


def slopes(case: jaxnf.Case, fault: jaxnf.Disturbance, name: str, gain: float) -> tuple[float, float, float]:
    """SI, its gradient, and its central difference over cases that are built anew."""
    system = case.with_parameters({name: gain}).system(vary=[name])
    anchor = Scenario(system, fault).anchor()
    modes = swing_modes(system, anchor.state)

    def si(moved: jaxnf.System) -> jax.Array:
        start = start_at(moved, moved, fault, anchor.time)
        return growth_rates(moved.field, moved.equilibrium, moved.params, start, modes).si[0]

    def rebuilt(value: float) -> float:
        moved = case.with_parameters({name: value}).system()
        state = start_at(moved, moved, fault, anchor.time).state
        form = jaxnf.normal_form(moved.field, moved.equilibrium, moved.params, modes=modes)
        return float(form.indices(state).si[0])

    value, gradient = jax.value_and_grad(lambda value: si(system.at({name: value})))(np.float64(gain))
    difference = (rebuilt(gain * (1 + STEP)) - rebuilt(gain * (1 - STEP))) / (2 * STEP * gain)
    return float(value), float(gradient), difference


def main(which: str = "two-area") -> None:
    if which == "ieee68":
        case, fault, name, gains = ieee68_with_two_stabilizers(), jaxnf.Disturbance(13, 0.05), "G9.exciter.ka", [200]
    else:
        case, fault, name = jaxnf.load_case(which), jaxnf.Disturbance(7, 0.1), "G*.exciter.ka"
        gains = [30, 50, 75, 100, 125, 150, 175]
    si, gradient, difference = np.array([slopes(case, fault, name, gain) for gain in gains]).T
    rows = [
        (f"{gain}", f"{value:.6f}", f"{exact:.6e}", f"{approximate:.6e}", f"{abs(approximate / exact - 1):.0e}")
        for gain, value, exact, approximate in zip(gains, si, gradient, difference, strict=True)
    ]
    print_table(f"si-gradient-{which}", ("Ka", "SI", "Gradient", "Central difference", "Relative gap"), rows)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(gains, si, marker=".")
    left.set(xlabel="Exciter gain Ka", ylabel="SI (1/s)")
    right.plot(gains, gradient, label="gradient")
    right.plot(gains, difference, "o", fillstyle="none", label="central difference")
    right.set(xlabel="Exciter gain Ka", ylabel="dSI/dKa")
    right.legend()
    figure.suptitle(f"{which}, {fault}")
    save(f"si-gradient-{which}", figure)


if __name__ == "__main__":
    main(*sys.argv[1:])
