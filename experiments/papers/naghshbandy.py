"""Naghshbandy, Shanechi, Kazemi and Pariz: examples 1 and 2, Figures 1 to 5 and 8, and Table 1."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

import jaxnf
from experiments.papers.common import NO_LIMITS, Output, solve, swing

METHODS = ("linear", "2-2-1", "series-2")
# Per cent, for those methods. The paper's delta 4 is the angle reference here.
TABLE_1 = {
    "G1.ed1": (13.29, 81.77, 10.12),
    "G2.eq1": (11.76, 73.04, 8.80),
    "G3.omega": (7.83, 98.54, 3.75),
    "G4.exciter.efd": (10.53, 59.90, 5.08),
    "G2.omega": (18.24, 65.39, 12.65),
    "G1.delta": (8.23, 99.46, 7.54),
    "G4.exciter.vm": (3.54, 67.48, 2.91),
    "G2.delta": (28.16, 79.99, 15.83),
}


def run(out: Output) -> None:
    example_1(out)
    resonance(out)
    regions(out)
    power_system(out)


def scalar(y: Any, rate: float) -> Any:
    return rate * y + y**2 / 2


def example_1(out: Output, rate: float = -0.1) -> None:
    form = jaxnf.normal_form(scalar, np.zeros(1), rate, order=2)
    h2 = float(form.h2[0, 0].real)

    def measures(scaled: Any) -> tuple[Any, Any]:
        """The nonlinear over the linear term, in y and in z, at Z = -h2 z."""
        z = -scaled / h2
        y = z + h2 * z**2
        return abs(scalar(y, rate) / (rate * y) - 1), abs(scalar(y, rate) / (1 + 2 * h2 * z) / (rate * z) - 1)

    crossover = brentq(lambda scaled: np.subtract(*measures(scaled)), 0.05, 0.45)
    out.table("crossover", "Example 1: where R_z passes R_y", [{"published": 0.2324, "computed": crossover}])
    ts, rows, scaled = np.linspace(0, 60, 301), [], np.linspace(0.001, 0.45, 200)
    with out.figure("figures_1_to_3", "Example 1", columns=3) as (left, middle, right):
        for start in (0.01, 0.03, 0.0499, 0.06):
            exact = solve(scalar, [start], rate, ts, 0.05)
            found = {method: form.predict([start], ts, method) for method in METHODS}
            errors = {m: p.reason or np.linalg.norm(p.states - exact) / np.linalg.norm(exact) for m, p in found.items()}
            rows.append({"y0": start} | errors)
            if start == 0.0499:
                _plot_paths(middle, ts, exact, found, 0)
                middle.set(title="Figure 2: y0 = 0.0499, just inside the fold", xlabel="s", ylabel="y")
        for measure, name in zip(measures(scaled), ("R_y", "R_z"), strict=True):
            left.plot(scaled, measure, "k-" if name == "R_z" else "k--")
            left.annotate(name, (0.34, measure[150] + 0.04))
        left.axvline(crossover, color="gray", linewidth=0.5)
        left.set(title="Figure 1: nonlinearity measures", xlabel="Z", ylim=(0, 1))
        z = np.linspace(-0.05, 0.25, 100)
        right.plot(z, z + h2 * z**2, "k")
        right.axhspan(-1 / (4 * h2), 0.08, color="0.85")
        right.set(title="Figure 3: no z gives a y in the gray", xlabel="z", ylabel="y")
    out.table("example_1", "Example 1: relative L2 errors", rows)


def planar(x: Any, alpha: float) -> Any:
    linear = jnp.array([-0.2 * x[0] - 0.5 * x[1], alpha * x[1]])
    return linear + 0.02 * (np.array([4, -1]) * (x @ x) + np.array([2, -8]) * x[0] * x[1])


def resonance(out: Output) -> None:
    ts, start, rows = np.linspace(0, 40, 201), np.array([0.3, 0.1]), []
    for alpha in (-0.45, -0.41, -0.4001, -0.4):
        form, exact = jaxnf.normal_form(planar, np.zeros(2), alpha), solve(planar, start, alpha, ts, 0.05)
        found, terms = {m: form.predict(start, ts, m) for m in METHODS}, jaxnf.series_terms(form, start)
        row = {m: p.reason or np.linalg.norm(p.states - exact) / np.linalg.norm(exact) for m, p in found.items()}
        closed = np.linalg.norm(terms.response(ts) - exact) / np.linalg.norm(exact)
        rows.append({"alpha": alpha} | row | {"closed form": closed, "largest M": abs(terms.secular).max()})
    out.table("example_2", "Example 2: relative L2 errors from (0.3, 0.1)", rows)


def regions(out: Output) -> None:
    count, ts, rows = 9 if out.quick else 31, np.linspace(0, 50, 126), []
    x1, x2 = np.meshgrid(np.linspace(-6, 6, count), np.linspace(-3, 3, count))
    cell, alphas = (x1[0, 1] - x1[0, 0]) * (x2[1, 0] - x2[0, 0]), (-0.41,) if out.quick else (-0.41, -0.45)
    title = "Example 2. Light gray: unstable. Dark gray: stable, but 2-2-1 has no inverse. Lines: L = 2.5"
    with out.figure("figures_4_and_5", title, columns=2) as panels:
        for alpha, axes in zip(alphas, panels, strict=False):
            form = jaxnf.normal_form(planar, np.zeros(2), alpha)
            found = jaxnf.validity_map(form, np.stack([x1, x2], axis=-1), ts, METHODS, steps=64)
            shade = np.where(found.returns, 2.0 * ~found.solved["2-2-1"], 1.0)
            axes.pcolormesh(x1, x2, shade, cmap="Greys", vmin=0, vmax=4.5)
            for number, method in enumerate(METHODS):
                axes.contour(x1, x2, np.minimum(found.likeness[method], 5), [2.5], colors=f"C{number}")
                axes.plot([], [], color=f"C{number}", label=method)
            axes.set(title=f"alpha = {alpha}", xlabel="x1", ylabel="x2")
            masks = {"stable": found.returns, "no inverse": shade == 2} | {m: found.region(m, 2.5) for m in METHODS}
            rows.append({"alpha": alpha} | {name: cell * mask.sum() for name, mask in masks.items()})
    out.table("regions", "Figures 4 and 5: areas within |x1| < 6, |x2| < 3", rows)


def power_system(out: Output) -> None:
    system = jaxnf.load_case("two-area-tgr").with_parameters(NO_LIMITS).system()
    ts, exact = swing(system, 7, 0.035, 10 if out.quick else 30)
    form, rest = jaxnf.normal_form(system.field, system.equilibrium, system.params), np.asarray(system.equilibrium)
    transient = form.transient(exact[0], ts)
    found = {method: transient.predict(method) for method in (*METHODS, "3-3-3R")}
    errors = {m: 100 * jaxnf.error_index(ts, exact - rest, p.states - rest) for m, p in found.items() if p.ok}
    rows = []
    for name, published in TABLE_1.items():
        row = {"state": name} | {f"published {m}": value for m, value in zip(METHODS, published, strict=True)}
        rows.append(row | {m: errors[m][system.state_names.index(name)] if m in errors else None for m in found})
    out.table("table_1", "Table 1: error index (34), per cent", rows)
    out.table("methods", "Failures", [{"method": m, "failure": p.reason or None} for m, p in found.items()])
    with out.figure("figure_8", "Figure 8: two-area-tgr after a 0.035 s fault at bus 7", 2, 3) as panels:
        for name, axes in zip(TABLE_1, panels.flat, strict=False):
            _plot_paths(axes, ts, exact, found, system.state_names.index(name))
            axes.set(title=name, xlabel="s", xlim=(0, 10))


def _plot_paths(axes: Any, ts: np.ndarray, exact: np.ndarray, found: dict[str, Any], state: int) -> None:
    axes.plot(ts, exact[:, state], color="0.7", linewidth=4, label="simulation")
    for number, (method, prediction) in enumerate(found.items()):
        if prediction.ok:
            axes.plot(ts, prediction.states[:, state], f"C{number}", linewidth=1, label=method)
