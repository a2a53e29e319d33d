"""Tian et al. (2018) on the 68-bus system: the stabilizer studies, Table VIII, and Figures 6 and 7."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

import jaxnf
from experiments.papers.common import Output, label_peaks, outcome, plot_spectrum, swing

# Hz, damping ratio, and the participation of G13.
TABLE_8 = [(0.7788, 0.0335, 0.0075), (0.6073, 0.0055, 0.7997), (0.5226, 0.0158, 0.0214), (0.3929, 0.0276, 0.6871)]
ALL = range(1, 13)
SHOWN = ("G6", "G9", "G13", "G14", "G15")


def with_stabilizers(machines: Collection[int]) -> jaxnf.System:
    # A negligible gain, unlike none, keeps the states, so that every set shares the compiled programs.
    off = {f"G{number}.stabilizer.k": 1e-9 for number in ALL if number not in machines}
    # The default reference is G13, whose own swing the paper discusses.
    return replace(jaxnf.load_case("ieee68"), reference="G16").with_parameters(off).system()


def run(out: Output) -> None:
    rows = []
    for machines in [(9,), (6, 9)] if out.quick else [(), (9,), (3, 9), (9, 10), (9, 11), (9, 12), (6, 9), ALL]:
        found = jaxnf.linear_modes(with_stabilizers(machines))
        names = " ".join(f"G{number}" for number in machines) or "none"
        rows.append({"stabilizers": names, "stable": not found.unstable, "least damping": found.modes[0].damping_ratio})
        if machines == (6, 9):
            modes = _inter_area(found)
    out.table("stabilizers", "Which sets of stabilizers are enough", rows)
    rows = [
        {"mode": number, "published Hz": hertz, "Hz": mode.frequency_hz}
        | {"published damping": damping, "damping": mode.damping_ratio}
        for number, ((hertz, damping, _), mode) in enumerate(zip(TABLE_8, modes, strict=True), 1)
    ]
    out.table("table_8", "Table VIII: inter-area modes with stabilizers on G6 and G9", rows)
    if not out.quick:
        spectra(out, "figure_6", "Figure 6: stabilizers on G1 to G12", with_stabilizers(ALL), 0.1)
        spectra(out, "figure_7", "Figure 7: stabilizers on G6 and G9", with_stabilizers((6, 9)), 0.05)


def _inter_area(found: Any) -> list[Any]:
    """The four slowest rotor swings, fastest first as the paper numbers them."""
    swings = [mode for mode in found.modes if mode.description.kind == "inter-area" and mode.damping_ratio < 0.5]
    return sorted(swings, key=lambda mode: mode.frequency_hz)[3::-1]


def spectra(out: Output, name: str, title: str, system: jaxnf.System, clear: float) -> None:
    rows = [{"seconds": t, "outcome": outcome(system, jaxnf.Disturbance(fault=13, clear=t), 5)} for t in (0.25, clear)]
    out.table(f"{name}_faults", f"{title}: a solid fault at bus 13", rows)
    ts, exact = swing(system, 13, clear, 40)
    found = jaxnf.linear_modes(system)
    slow = _inter_area(found)
    local = [mode for mode in found.modes if mode.description.kind == "local" and mode.damping_ratio < 0.3]
    names = [f"f{number}" for number in range(1, 5)] + [f"local {mode.frequency_hz:.2f}" for mode in local]
    values, rows = [mode.eigenvalue for mode in slow + local], []
    shown = [machine for machine in SHOWN if f"{machine}.delta" in system.state_names]
    with out.figure(name, f"{title}, {clear} s fault at bus 13", 2, 3) as panels:
        for machine, axes in zip(shown, panels.flat, strict=False):
            spectrum = jaxnf.labeled_spectrum(
                ts, exact[:, system.state_names.index(f"{machine}.delta")], values, names=names
            )
            plot_spectrum(axes, spectrum, 2.0, linewidth=1)
            label_peaks(axes, spectrum, 2.0)
            axes.set_title(machine)
            rows += [{"machine": machine} | row for row in spectrum.rows()[:6]]
        for axes in panels.flat[len(shown) :]:
            axes.set_visible(False)
    out.table(f"{name}_peaks", f"{title}: peaks in the rotor angles", rows)

    form = jaxnf.normal_form(system.field, system.equilibrium, system.params, modes=values[:4])
    indices, factors = form.indices(exact[0]), abs(np.asarray(form.right * form.left.T))
    own = [place for place, state in enumerate(system.state_names) if state in ("G13.delta", "G13.omega")]
    rows = [
        {"mode": j + 1, "eigenvalue": values[j], "published G13 participation": TABLE_8[j][2] if clear < 0.1 else None}
        | {"G13 participation": factors[own, j].max() / factors[:, j].max(), "SI": indices.si[j]}
        | {"frequency shift": indices.frequency_shift[j], "largest MI3": indices.mi3[j].max()}
        for j in range(4)
    ]
    out.table(f"{name}_indices", f"{title}: indices of the inter-area modes {indices.reason}", rows)
