"""What the scripts share: where results go, and a reference solver that is not jaxnf's."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import jaxnf

# Limits too wide to reach. Unlike limiter="none", this shares the compiled programs of the case with limits.
NO_LIMITS = {"G*.exciter.efd_min": -1e6, "G*.exciter.efd_max": 1e6}


class Output:
    """Writes each table as CSV and into tables.md, and each figure as PNG."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.tables: dict[str, list[Mapping[str, Any]]] = {}
        folder.mkdir(parents=True, exist_ok=True)
        self._markdown = ""

    def table(self, name: str, title: str, rows: Iterable[Mapping[str, Any]]) -> None:
        self.tables[name] = list(rows)
        header = list(self.tables[name][0])
        cells = [[_text(row[column]) for column in header] for row in self.tables[name]]
        with (self.folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream).writerows([header, *cells])
        lines = [f"| {' | '.join(line)} |\n" for line in [header, ["---"] * len(header), *cells]]
        self._markdown += f"## {title}\n\n{''.join(lines)}\n"
        (self.folder / "tables.md").write_text(self._markdown, encoding="utf-8")

    @contextmanager
    def figure(self, name: str, title: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
        figure = Figure((max(7, 4.6 * columns), 0.6 + 3 * rows), layout="constrained")
        figure.suptitle(title)
        yield figure.subplots(rows, columns)
        labeled = [axes for axes in figure.axes if axes.get_legend_handles_labels()[0]]
        if labeled:
            figure.legend(*labeled[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9)
        figure.savefig(self.folder / f"{name}.png", dpi=50 if self.quick else 110)


def _text(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float | complex):
        return format(value, ".5g" if isinstance(value, float) else ".4g")
    return "-" if value is None else str(value)


_rate = jax.jit(lambda f, x, args: f(x, args), static_argnums=0)


def solve(f: Callable[[Any, Any], Any], start: Any, args: Any, ts: np.ndarray, rtol: float = 1e-9) -> np.ndarray:
    """The states at `ts`, by SciPy."""
    args = jax.device_put(args)
    return _solve(lambda _, x: _rate(f, x, args), start, ts, rtol)


def steady_swing(system: jaxnf.System, inputs: Mapping[str, float], seconds: float) -> Callable[[float], np.ndarray]:
    """A function from a frequency to half of each state's range, after `seconds` of a sinusoid from rest."""
    drive = jaxnf.grid_drive(system, inputs)
    rate = jax.jit(lambda x, u: system.field(x, drive(system.params, u)))

    def at(hertz: float) -> np.ndarray:
        ts = seconds + np.linspace(0, 1 / hertz, 200)
        path = _solve(lambda t, x: rate(x, np.sin(2 * np.pi * hertz * t)), system.equilibrium, ts, 1e-6)
        return np.ptp(path, axis=0) / 2

    return at


def _solve(rate: Callable[[float, Any], Any], start: Any, ts: np.ndarray, rtol: float) -> np.ndarray:
    found = solve_ivp(lambda t, x: np.asarray(rate(t, x)), (0, ts[-1]), start, "DOP853", ts, rtol=rtol, atol=rtol / 100)
    if not found.success:
        raise RuntimeError(found.message)
    return found.y.T


def swing(system: jaxnf.System, bus: int, clear: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and states after a fault, from when the limits have released."""
    scenario = jaxnf.Scenario(system, jaxnf.Disturbance(fault=bus, clear=clear))
    start = scenario.anchor().time
    run = scenario.run_to(start + seconds)
    chosen = (run.time >= start) & (run.time <= start + seconds + 1e-9)
    return run.time[chosen] - start, scenario.relative(run.states[chosen])


def outcome(system: jaxnf.System, disturbance: jaxnf.Disturbance, seconds: float = 10.0) -> str:
    run = jaxnf.Scenario(system, disturbance).run_to(seconds)
    if run.lost_synchronism is not None:
        return f"loses synchronism at {run.lost_synchronism:.2f} s"
    return f"collapses at {run.time[-1]:.2f} s" if run.stopped else "survives"


def angle_error(system: jaxnf.System, states: Any, exact: np.ndarray) -> float:
    """The L2 error in the rotor angles, over their L2 deviation from the system's equilibrium."""
    error, size = (np.asarray(path - exact)[:, system.angles] for path in (states, system.equilibrium))
    return float(np.linalg.norm(error) / np.linalg.norm(size))


def nearest(values: Any, target: complex) -> int:
    return int(np.abs(np.asarray(values) - target).argmin())


def plot_spectrum(axes: Any, spectrum: Any, highest_hz: float, **style: Any) -> None:
    shown = spectrum.frequency_hz <= highest_hz
    axes.semilogy(spectrum.frequency_hz[shown], spectrum.magnitude[shown], **style)
    axes.set(xlabel="Hz", ylabel="rad")


def label_peaks(axes: Any, spectrum: Any, highest_hz: float) -> None:
    for peak in spectrum.peaks[:6]:
        if peak.frequency_hz <= highest_hz:
            axes.annotate(peak.label, (peak.frequency_hz, 1.3 * peak.magnitude), fontsize=8, ha="center")
    axes.set_ylim(1e-4 * spectrum.magnitude.max(), 4 * spectrum.magnitude.max())
