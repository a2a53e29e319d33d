"""Tian, Kestelyn, Thomas, Amano and Messina (2018) on the two-area system: Tables II to VII and IX, Figures 2 to 4."""

from typing import Any

import numpy as np

import jaxnf
from experiments.papers.common import (
    NO_LIMITS,
    Output,
    angle_error,
    label_peaks,
    nearest,
    outcome,
    plot_spectrum,
    solve,
    swing,
)

NUMBERS = (5, 7, 9, 11, 13, 15, 17)
TABLE_2 = [-3.46 + 93.2j, -5.94 + 88.3j, -18.1 + 62.8j, -17.3 + 64.5j, -1.51 + 6.73j, -1.69 + 6.51j, -0.135 + 2.28j]
TABLE_3 = [3.61 + 107.9j, 1.73 + 104.1j, -11.4 + 77.8j, -10.3 + 79.9j, -1.56 + 6.64j, -1.72 + 6.44j, -0.132 + 2.23j]
TABLE_4_Y = [5.14 + 2.93j, -6.36 - 2.73j, -1.35 - 1.39j, -9.84 - 4.25j, -0.25 - 0.21j, 0.32 + 0.1j, 0.87 + 2.52j]
TABLE_4_W = [0.3105 + 0.3263j, -0.36 - 2.49j, 0.75 - 1.59j, -0.54 - 3.84j, -0.2 - 0.22j, 0.072 - 0.05j, 1.7 + 1.31j]
TABLE_6_SII = [-1.3 - 2.59j, 0.48 + 0.96j, 0.0117 + 0.17j, -0.51 - 1.52j, 0.074 - 0.25j, 0.89 + 0.532j, 0.12 - 0.678j]
TABLE_6_TR3 = [0.93, 0.96, 0.98, 0.98, 0.85, 0.86, 0.33]
# For modes 5 and 7: SII and Tr3 with modes 5, 9, 13, 15 and 17, and then SI.
TABLE_7 = {
    5: (
        [-53.54 - 109.77j, -3.37 - 6.34j, -3.06 - 7.56j, -6.5 - 11.7j, -1.6 - 4.15j],
        [0.33, -0.18, 7.5, 22.5, 1.08],
        -185.6,
    ),
    7: (
        [-105.3 - 221.7j, -5 - 8.94j, -3.21 - 8.81j, -4.57 - 8.67j, 0.29 + 1.31j],
        [0.2, 0.0821, 1.24, 1.01, 1.18],
        -28.01,
    ),
}
TABLE_9 = {"2-2-1": (3, 6), "3-3-1": (7, 11), "3-3-3": (12, 17)}
METHODS = ("linear", "2-2-1", "3-2-3S", "3-3-1", "3-3-3", "3-3-3R")
CLEAR = 0.02


def run(out: Output) -> None:
    case = jaxnf.load_case("two-area-stressed")
    system = case.system()
    if not out.quick:
        paper = jaxnf.Disturbance(fault=7, clear=0.41, trip=["7-8", "8-9"])
        runs = [(jaxnf.load_case("two-area").system(), paper)]
        runs += [(system, jaxnf.Disturbance(fault=7, clear=clear)) for clear in (0.05, CLEAR)]
        rows = [{"case": grid.case.name, "event": str(event), "outcome": outcome(grid, event)} for grid, event in runs]
        out.table("faults", "Which faults the reconstructed system survives", rows)
    first = case_1(out, system)
    second = case_2(out, case.with_parameters({"G*.exciter.ka": 240} | NO_LIMITS).system(), first[1])
    rows = []
    for method, published in TABLE_9.items():
        for number, (form, start) in enumerate((first, second)):
            branch = form.indices(start, method=method).reason.partition(";")[0] or "found"
            rows.append({"method": method, "case": number + 1, "published iterations": published[number]})
            rows[-1] |= _newton(form, method, start) | {"branch through the origin": branch}
    out.table("table_9", "Table IX: Newton's method from y0", rows)
    cycles(out, case)


def _form(out: Output, name: str, system: jaxnf.System, published: list[complex]) -> tuple[Any, np.ndarray]:
    """The normal form, and the positions of the paper's seven modes, paired in order of frequency."""
    form = jaxnf.normal_form(system.field, system.equilibrium, system.params)
    values = np.asarray(form.eigenvalues)
    modes = np.argsort(values.imag)[-7:][np.argsort(np.argsort(np.imag(published)))]
    rows = [
        {"mode": n, "published": p, "computed": values[j]} for n, p, j in zip(NUMBERS, published, modes, strict=True)
    ]
    out.table(name, f"{'Table II' if name == 'table_2' else 'Table III'}: oscillatory modes", rows)
    return form, modes


def case_1(out: Output, system: jaxnf.System) -> tuple[Any, np.ndarray]:
    form, modes = _form(out, "table_2", system, TABLE_2)
    ts, exact = swing(system, 7, CLEAR, 10 if out.quick else 30)
    start, angle, early = exact[0], system.angles[0], ts <= 10
    transient = form.transient(start, ts)
    found = {method: transient.predict(method) for method in (*METHODS, "3-3-3R+", "series-2", "series-3")}
    errors = {m: p.reason or angle_error(system, p.states[early], exact[early]) for m, p in found.items()}
    out.table(
        "errors", f"Figure 2: angle errors, {CLEAR} s fault", [{"method": m, "error": e} for m, e in errors.items()]
    )
    names = [f"f{NUMBERS[list(modes).index(j)]}" if j in modes else "slow" for j in form.oscillatory]
    shifted = transient.swing().eigenvalues
    with out.figure("figures_2_and_3", f"Case 1: G1 against G4 after a {CLEAR} s fault", columns=2) as (left, right):
        paths = {"simulation": exact} | {method: found[method].states for method in METHODS if found[method].ok}
        for name, path in paths.items():
            style = {"color": "0.7", "linewidth": 4} if name == "simulation" else {"linewidth": 1}
            left.plot(ts[ts <= 15], path[ts <= 15, angle], label=name, **style)
            plot_spectrum(right, jaxnf.labeled_spectrum(ts, path[:, angle], shifted), 1.4, **style)
        left.set(xlabel="s", ylabel="rad")
        label_peaks(right, spectrum := jaxnf.labeled_spectrum(ts, exact[:, angle], shifted, names=names), 1.4)
    out.table("peaks", "Figure 3: peaks of the simulated spectrum", spectrum.rows())

    y, indices = np.asarray(form.left @ (start - system.equilibrium)), form.indices(start)
    inverses = {method: form.indices(start, method=method) for method in (*TABLE_9, "3-3-3R")}
    rows = [
        {"mode": number, "published y": abs(theirs), "y": abs(y[j]), "published y / 3-3-3": abs(theirs / normal)}
        | {f"y / {m}": None if one.reason else abs(y[j] / one.w[j]) for m, one in inverses.items()}
        for number, j, theirs, normal in zip(NUMBERS, modes, TABLE_4_Y, TABLE_4_W, strict=True)
    ]
    out.table("table_4", "Table IV: magnitudes of the initial conditions", rows)

    j = modes[-1]
    cube = int(np.flatnonzero((form.monomials(3) == j).all(axis=1))[0])
    f3, total = form.model.f3[cube, j], form.h3[j, cube] * 2 * form.eigenvalues[j]
    pairs = {
        "abs(DF2 h2 / F3)": (abs((0.046 - 0.118j) / (0.029 + 0.034j)), abs(total / f3 - 1)),
        "MI3": (0.122, indices.mi3[j, cube]),
        "MI3 from F3 alone": (0.056, indices.mi3[j, cube] * abs(f3 / total)),
        "Tr3": (0.33, indices.tr3[j, j]),
    }
    rows = [{"quantity": name, "published": theirs, "computed": ours} for name, (theirs, ours) in pairs.items()]
    out.table("table_5", "Table V: the term (17, 17, 17) of mode 17", rows)
    rows = [
        {"mode": n, "published SII": sii, "SII": indices.sii[l, j], "published Tr3": tr3, "Tr3": indices.tr3[l, j]}
        for n, l, sii, tr3 in zip(NUMBERS, modes, TABLE_6_SII, TABLE_6_TR3, strict=True)
    ]
    out.table("table_6", "Table VI: resonant terms with the inter-area mode", rows)
    return form, start


def case_2(out: Output, system: jaxnf.System, start: np.ndarray) -> tuple[Any, np.ndarray]:
    """With limits they never release. So this starts where case 1 does, and goes on without them."""
    form, modes = _form(out, "table_3", system, TABLE_3)
    start = start.copy()
    leads = [place for place, name in enumerate(system.state_names) if name.endswith("lead_lag")]
    start[leads] *= 150 / 240  # the same field voltage order under the higher gain
    indices, place, rows = form.indices(start), dict(zip(NUMBERS, modes, strict=True)), []
    for number, (sii, tr3, si) in TABLE_7.items():
        j = place[number]
        for other, theirs, ratio in zip((5, 9, 13, 15, 17), sii, tr3, strict=True):
            rows.append({"mode": number, "with": other, "published SII": theirs, "SII": indices.sii[j, place[other]]})
            rows[-1] |= {"published Tr3": ratio, "Tr3": indices.tr3[j, place[other]]}
            rows[-1] |= {"published SI": si, "SI": indices.si[j], "SI over 10 s": indices.si_horizon[j]}
    out.table("table_7", f"Table VII: stability indices {indices.reason}", rows)
    ts, efd = np.linspace(0, 3, 3001), system.state_names.index("G1.exciter.efd")
    exact, transient, rows = solve(system.field, start, system.params, ts), form.transient(start, ts), []
    with out.figure("figure_4", "Case 2 without limits: the envelope of G1's field voltage") as axes:
        found = {method: transient.predict(method) for method in METHODS}
        for name, path in ({"simulation": exact} | {m: p.states for m, p in found.items() if p.ok}).items():
            envelope = np.ptp(np.asarray(path)[1:, efd].reshape(-1, 100), axis=1) / 2
            axes.semilogy(
                ts[50::100], envelope, label=name, **({"color": "0.7", "linewidth": 4} if path is exact else {})
            )
            rows.append({"method": name, "amplitude at 3 s": envelope[-1]})
        axes.set(xlabel="s", ylabel="pu")
    rows += [{"method": m, "amplitude at 3 s": p.reason} for m, p in found.items() if p.reason]
    out.table("case_2", "Figure 4: G1's field voltage, in pu", rows)
    return form, start


def _newton(form: Any, method: str, start: np.ndarray) -> dict[str, Any]:
    """The paper's search, which may end on any branch."""
    y = w = np.asarray(form.left @ (start - form.linearization.field.x0))
    values, terms = np.asarray(form.eigenvalues), [(np.asarray(form.h2), form.monomials(2))]
    if method != "2-2-1":
        divisors = values[form.monomials(3)].sum(axis=1) - values[:, None]
        h3 = np.asarray(form.h3 if method == "3-3-3" else form.model.f3.T / divisors)
        terms.append((h3, form.monomials(3)))
    for iteration in range(51):
        residual = w - y + sum(h @ w[factors].prod(axis=1) for h, factors in terms)
        if abs(residual).max() < 1e-9:
            return {"iterations": iteration, "residual": abs(residual).max()}
        slope = np.eye(len(w), dtype=complex)
        for h, factors in terms:
            for place, variable in enumerate(factors.T):
                slope += (h * w[np.delete(factors, place, axis=1)].prod(axis=1)) @ np.eye(len(w))[variable]
        w = w - np.linalg.solve(slope, residual)
    return {"iterations": "over 50", "residual": abs(residual).max()}


def cycles(out: Output, case: jaxnf.Case) -> None:
    """Each run starts on the predicted cycle. That jolts the slow modes, which take a minute to settle."""
    gains = (196.3, 197, 210) if out.quick else (196, 196.3, 196.6, 196.8, 197, 200, 210)
    runs = [("none", gain) for gain in gains] + [("smooth", gain) for gain in (() if out.quick else (197, 240))]
    rows = []
    for limiter, gain in runs:
        tuned = case.with_parameters({"G*.exciter.ka": gain})
        system = tuned.system(limiter="smooth") if limiter == "smooth" else tuned.with_parameters(NO_LIMITS).system()
        values = [mode.eigenvalue for mode in jaxnf.linear_modes(system).modes]
        kept = [max(values, key=np.real), values[nearest(values, 2j)]]
        form = jaxnf.normal_form(system.field, system.equilibrium, system.params, modes=kept)
        cycle = jaxnf.limit_cycles(form)[0]
        start, efd = system.equilibrium + 2 * cycle.radius * form.right[:, 0].real, cycle.amplitudes.argmax()
        ts = np.arange(1, 40_001 if out.quick else 90_001) / 1000
        path = solve(system.field, start, system.params, ts)
        slipped = (np.abs(path - system.equilibrium)[:, system.angles] > np.pi).any(axis=1)
        envelope = np.ptp(path[:, efd].reshape(-1, 100), axis=1) / 2
        simulated = np.median(envelope[: slipped.argmax() // 100] if slipped.any() else envelope[-30:])
        rows.append({"limiter": limiter, "Ka": gain, "growth rate": kept[0].real, "state": system.state_names[efd]})
        rows[-1] |= {"predicted": cycle.amplitudes[efd], "simulated": simulated}
        rows[-1] |= {"gap": cycle.amplitudes[efd] / simulated - 1}
        rows[-1] |= {"synchronism lost at": ts[slipped.argmax()] if slipped.any() else None}
        rows[-1] |= {"inter-area mode on the cycle": kept[1] + form.coupling[1, 0] * cycle.radius**2}
    out.table("cycles", "Limit cycles past the exciter instability: amplitudes in pu", rows)
