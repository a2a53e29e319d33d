"""Dobson and Barocio (2004): Tables I to III, V and VI, and the strong-resonance example."""

from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxnf
from experiments.papers.common import Output, nearest, outcome, swing

# Mode, eigenvalue; Table II in rad, in degrees and normalized; Table III likewise.
MODES = [
    ("1", -101.17, (3.008, 3.008, 2.258), (5.182, 5.182, 3.891)),
    ("6,7", -0.801 + 6.895j, (0.018, 0.012, 0.261), (0.023, 0.035, 0.499)),
    ("8,9", -0.762 + 6.889j, (0.075, 0.061, 0.209), (0.099, 0.121, 0.336)),
    ("10,11", -0.030 + 2.628j, (0.147, 0.103, 0.091), (0.211, 0.302, 0.187)),
    ("14,15", -9.385 + 0.873j, (42.42, 40.18, 2.870), (56.70, 59.85, 4.050)),
    ("16", -6.598, (10.54, 10.54, 0.338), (15.138, 15.139, 0.485)),
    ("19", -3.983, (0.458, 0.458, 0.146), (0.962, 0.962, 0.307)),
]
VOLTAGES = [1.03, 1.01, 1.03, 1.01, 0.9946, 0.9491, 0.9091, 0.9536, 0.8882, 0.9361, 0.9881]
ANGLES = [56.1902, 46.2257, 0, -11.3538, 49.6377, 39.2213, 30.2063, 0.1918, -28.0995, -18.4562, -7.074]
FLOWS = {
    (1, 5): 7 + 2.5852j, (5, 6): 7 + 1.7086j, (2, 6): 7 + 4.1094j, (6, 7): 13.8686 + 3.4667j, (7, 8): 3.9717 + 0.2128j,
    (8, 9): 3.7606 + 1.0228j, (9, 10): -14.0954 - 1.6736j, (4, 10): 7 + 4.9033j, (10, 11): -7.3507 - 0.5049j,
    (3, 11): 7.5055 + 3.0453j,
}  # fmt: skip
CLEAR = 0.02


def run(out: Output) -> None:
    case = jaxnf.load_case("two-area-svc")
    power_flow(out, case)
    strong_resonance(out)
    system = case.system()
    modes = eigenvalues(out, system)
    if not out.quick:  # the third derivatives of an implicit network take a minute to compile
        indices(out, system, modes)
        rows = [{"seconds": t, "outcome": outcome(system, jaxnf.Disturbance(10, t), 5)} for t in (CLEAR, 0.2)]
        out.table("fault", "A solid fault at bus 10", rows)


def power_flow(out: Output, case: jaxnf.Case) -> None:
    v = dict(zip((bus.id for bus in case.buses), case.power_flow().voltage, strict=True))
    rows = [
        {"bus": bus, "published pu": vm, "pu": abs(v[bus]), "published deg": va, "deg": np.angle(v[bus], deg=True)}
        for bus, vm, va in zip(v, VOLTAGES, ANGLES, strict=True)
    ]
    out.table("table_5", "Table V: bus voltages", rows)
    rows = []
    for line in case.branches:
        near, far = v[line.from_bus], v[line.to_bus]
        flow = near * np.conj((near - far) / (line.r + 1j * line.x) + 0.5j * line.b * near)
        rows.append({"line": line.name, "published": FLOWS[line.from_bus, line.to_bus], "computed": flow})
    out.table("table_6", "Table VI: line flows", rows)


def in_coordinates(x: Any, args: Any) -> Any:
    f, params, change, inverse = args
    return inverse @ f(change @ x, params)


def eigenvalues(out: Output, system: jaxnf.System) -> list[complex]:
    """For each published mode, the nearest one of its kind that is not yet taken."""
    left, found = list(jaxnf.linear_modes(system).eigenvalues), []
    for _, published, *_ in MODES:
        same_kind = [value for value in left if np.sign(value.imag) == np.sign(np.imag(published))]
        found.append(same_kind[nearest(same_kind, published)])
        left.remove(found[-1])
    rows = [
        {"mode": mode[0], "published": mode[1], "computed": value} for mode, value in zip(MODES, found, strict=True)
    ]
    out.table("table_1", "Table I: eigenvalues", rows)
    return found


def indices(out: Output, system: jaxnf.System, modes: list[complex]) -> None:
    start, size = swing(system, 10, CLEAR, 0.1)[1][0], len(system.state_names)

    def measure(change: np.ndarray) -> tuple[Any, Any]:
        inverse = np.linalg.inv(change)
        form = jaxnf.normal_form(
            in_coordinates, inverse @ system.equilibrium, (system.field, system.params, change, inverse)
        )
        return form, form.indices(inverse @ start)

    (form, found), share = measure(np.eye(size)), 1.0
    while found.second_order_status:  # the indices need the inverse of the transformation
        start, share = (start + system.equilibrium) / 2, share / 2
        found = form.indices(start)
    other, in_degrees = measure(np.diag(np.where(np.isin(np.arange(size), system.angles), np.pi / 180, 1)))
    values, event = np.asarray(form.eigenvalues), f"{share:g} times the displacement by a {CLEAR} s fault"
    largest, first = [], []
    for mode, (name, _, table_2, table_3) in zip(modes, MODES, strict=True):
        i = nearest(values, mode)
        twin, pair = nearest(other.eigenvalues, values[i]), form.monomials(2)[found.interaction[i].argmax()]
        coefficients = abs(found.interaction_raw[i]).max(), abs(in_degrees.interaction_raw[twin]).max(), found.i2[i]
        largest.append(_beside(name, table_2, coefficients) | {"pair": " and ".join(f"{v:.3g}" for v in values[pair])})
        first.append(_beside(name, table_3, (found.i1_raw[i], in_degrees.i1_raw[twin], found.i1[i])))
    out.table("table_2", f"Table II: largest interaction coefficients, {event}", largest)
    out.table("table_3", f"Table III: I1, {event}", first)

    rows = []
    for kind, seed in product(("units", "mixing"), range(3)):
        rng = np.random.default_rng(seed)
        turn = np.linalg.qr(rng.normal(size=(size, size)))[0] if kind == "mixing" else np.eye(size)
        other, changed = measure(turn * rng.uniform(0.5, 2, size))
        twins = [nearest(other.eigenvalues, value) for value in values]
        ratios = {k: np.asarray(getattr(changed, k))[twins] / getattr(found, k) for k in ("i1", "i2", "i1_raw")}
        rows.append({"change": kind, "seed": seed} | {k: float(abs(ratio - 1).max()) for k, ratio in ratios.items()})
    out.table("invariance", "Largest relative change of an index under a random change of coordinates", rows)


def _beside(mode: str, published: tuple[float, ...], computed: tuple[Any, ...]) -> dict[str, Any]:
    row: dict[str, Any] = {"mode": mode}
    for unit, theirs, ours in zip(("rad", "deg", "normalized"), published, computed, strict=True):
        row |= {f"published {unit}": theirs, unit: float(ours)}
    return row


def example(x: Any, args: Any) -> Any:
    mu, epsilon = args
    matrix = jnp.array([[-1, 1, 1, 0], [mu, -1, 0, 1], [-1, 0, -1, 1], [0, -1, mu, -1]])
    return matrix @ x + jnp.array([0, epsilon * x[0] ** 2 / 2, 0, 0])


def strong_resonance(out: Output, epsilon: float = 0.01) -> None:
    rows = []
    for mu in 10.0 ** -np.arange(1, 8):
        form = jaxnf.normal_form(example, np.zeros(4), (mu, epsilon))
        values, (j, k) = np.asarray(form.eigenvalues), form.monomials(2).T
        # Equation (36) is for ordered pairs, and a monomial of two different modes holds two of them.
        h2 = abs(np.asarray(form.h2)) / np.where(j == k, 1, 2)
        formula = epsilon / (8 * abs(values[j] + values[k] - values[:, None]) * np.sqrt(2 * mu * (1 + mu)))
        close = jaxnf.strong_resonances(values, form.right)
        rows.append(
            {
                "mu": mu,
                "largest h2": h2.max(),
                "equation 36": formula.max(),
                "largest relative gap": abs(h2 / formula - 1).max(),
            }
            | {"warned amplification": close[0].amplification if close else None}
        )
    out.table("strong_resonance", "Section V: h2 near strong resonance", rows)
    with out.figure("strong_resonance", "Near strong resonance h2 grows, though the nonlinearity is fixed") as axes:
        for column, style in (("equation 36", "-"), ("largest h2", "o")):
            axes.loglog([row["mu"] for row in rows], [row[column] for row in rows], style, label=column)
        axes.set(xlabel="mu", ylabel="|h2|")
