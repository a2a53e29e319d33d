"""Tian, Kestelyn and Thomas (2017): cases I and II, and the steady response to a sinusoid."""

from typing import Any

import numpy as np

import jaxnf
from experiments.papers.common import NO_LIMITS, Output, angle_error, solve, steady_swing

BOTH = "VSC*.machine.pm"


def run(out: Output) -> None:
    system = jaxnf.load_case("two-vsc").system()
    form = jaxnf.forced_form(system.field, system.equilibrium, system.params, drive=jaxnf.grid_drive(system, {BOTH: 1}))
    case_1(out, system, form)
    case_2(out, system, form)
    with out.figure("sinusoid", "Steady swing under a sustained sinusoid in mechanical power", columns=2) as panels:
        rows = sinusoid(panels[0], system, {BOTH: 0.25}, (0.5, 3.0), [0.8, 1.5, 1.65, 2.0, 2.8], 5)
        if not out.quick:
            stressed = jaxnf.load_case("two-area-stressed").with_parameters(NO_LIMITS).system()
            rows += sinusoid(panels[1], stressed, {"G1.machine.pm": 0.015}, (0.15, 0.45), [0.2, 0.29, 0.32, 0.4], 90)
    out.table("sinusoid", "Steady swing in rad: the curve against long simulations", rows)


def case_1(out: Output, system: jaxnf.System, form: Any) -> None:
    # The reduced model's ideal sources would hold their voltage through a fault. Instead no power reaches the grid.
    cut = jaxnf.Scenario(system, jaxnf.Disturbance(step={"branch?-3:1.x": 1e6})).run_to(0.19)
    cleared = cut.states[np.abs(cut.time - 0.19).argmin(), [cut.state_names.index(n) for n in system.state_names]]
    ts = np.linspace(0, 1.5, 1501)
    rising = solve(system.field, cleared, system.params, ts)
    start = rising[rising[:, system.angles[0]].argmax()]
    exact = solve(system.field, start, system.params, ts)
    found = {m: form.predict(None, ts, m, x_start=start) for m in ("LNM", "NF2", "NF3", "DNF3", "FDNF3", "coupled")}
    rows = [{"method": m, "angle error": p.reason or angle_error(system, p.states, exact)} for m, p in found.items()]
    out.table("case_1", f"Case I: from the largest angle, {start[system.angles[0]]:.3f} rad", rows)
    with out.figure("figures_2_and_3", "Case I: free swing", columns=3) as (whole, *parts):
        _plot_angle(whole, system, ts, exact, {method: found[method] for method in ("LNM", "NF2", "FDNF3")})
        for (mode, name), axes in zip(_modes(form), parts, strict=True):
            axes.plot(ts, found["FDNF3"].mode(mode)[:, system.angles[0]], "C2")
            axes.set(title=f"Sub{name}", xlabel="s", ylabel="rad")


def case_2(out: Output, system: jaxnf.System, form: Any) -> None:
    run = jaxnf.simulate(system, jaxnf.Disturbance(step={BOTH: 0.2}, at=0.5), 2.5, sample=0.002)
    exact = run.states[:, [run.state_names.index(name) for name in system.state_names]]
    found = {m: form.predict(jaxnf.Step(0.2, at=0.5), run.time, m) for m in ("LNM", "FDNF3", "coupled")}
    rows = [{"method": "simulation", "angle error": None, "largest angle": exact[:, system.angles[0]].max()}]
    for method, path in found.items():
        error, largest = angle_error(system, path.states, exact), path.states[:, system.angles[0]].max()
        rows.append({"method": method, "angle error": error, "largest angle": largest})
    out.table("case_2", "Case II: a step of 0.2 pu; errors relative to the move from the first equilibrium", rows)
    normal = 2 * np.asarray(found["FDNF3"].normal).real
    out.table("excited", "Figure 5: the largest |R|", [{f"R{n}": abs(normal[:, j]).max() for j, n in _modes(form)}])
    with out.figure("figures_4_and_5", "Case II: a step in both power references", columns=2) as (left, right):
        _plot_angle(left, system, run.time, exact, found)
        for mode, name in _modes(form):
            right.plot(run.time, normal[:, mode], "k")
            right.annotate(f"R{name}", (2.3, normal[-1, mode]), xytext=(0, 5), textcoords="offset points")
        right.set(title="Normal coordinates of FDNF3", xlabel="s")


def sinusoid(
    axes: Any, system: jaxnf.System, inputs: dict[str, float], band: Any, checked: list[float], seconds: float
) -> list[dict[str, Any]]:
    found = jaxnf.sweep(system, inputs, band)
    hertz, state, rows = found.curve.frequency_hz, system.state_names.index(found.observed), []
    for target in checked:
        place = int(np.where(found.curve.between_folds, np.inf, abs(hertz - target)).argmin())
        rows.append(
            {"case": system.case.name, "Hz": hertz[place], "linear": found.linear[place]}
            | {"curve": found.amplitude[place], "simulated": steady_swing(system, inputs, hertz[place], seconds)[state]}
        )
    axes.plot(hertz, found.linear, "C0", label="linear")
    axes.plot(hertz, np.where(found.curve.between_folds, np.nan, found.amplitude), "C1", label="nonlinear")
    axes.plot(hertz, found.amplitude, "C1:", label="unstable")
    axes.plot([row["Hz"] for row in rows], [row["simulated"] for row in rows], "ko", label="simulation")
    folds = ", ".join(f"{hertz[place]:.3f}" for place in found.curve.folds)
    axes.set(title=system.case.name + (f": folds at {folds} Hz" if folds else ""), xlabel="Hz", ylabel=found.observed)
    return rows


def _modes(form: Any) -> list[tuple[int, int]]:
    """Positions, with the paper's numbers: the slower mode is 1."""
    order = np.argsort(np.asarray(form.form.eigenvalues).imag[form.form.oscillatory])
    return [(int(mode), number) for number, mode in enumerate(order, 1)]


def _plot_angle(axes: Any, system: jaxnf.System, ts: np.ndarray, exact: np.ndarray, found: dict[str, Any]) -> None:
    axes.plot(ts, exact[:, system.angles[0]], color="0.7", linewidth=4, label="simulation")
    for number, (method, path) in enumerate(found.items()):
        if path.ok:
            axes.plot(ts, path.states[:, system.angles[0]], f"C{number}", linewidth=1, label=method)
    axes.set(title="Angle of VSC1", xlabel="s", ylabel="rad")
