"""What the scripts share: where results go, and a reference solver that is not jaxnf's."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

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


@partial(jax.jit, static_argnums=0)
def _runge_kutta(f: Any, start: Any, args: Any, ts: Any, longest: float, drive: Any = None, omega: float = 0) -> Any:
    def interval(x: Any, ends: Any) -> tuple[Any, Any]:
        count = jnp.ceil((ends[1] - ends[0]) / longest - 1e-9).astype(int)
        h = (ends[1] - ends[0]) / count

        def step(number: Any, x: Any) -> Any:
            def stage(rate: Any, share: Any) -> tuple[Any, Any]:
                now = args if drive is None else drive(args, jnp.sin(omega * (ends[0] + (number + share) * h)))
                return (f(x + share * h * rate, now),) * 2

            return x + h / 6 * np.array([1, 2, 2, 1]) @ jax.lax.scan(stage, 0 * x, np.array([0, 0.5, 0.5, 1]))[1]

        return (jax.lax.fori_loop(0, count, step, x),) * 2

    return jax.lax.scan(interval, start, jnp.column_stack([jnp.append(0, ts[:-1]), ts]))[1]


def solve(f: Callable[[Any, Any], Any], start: Any, args: Any, ts: np.ndarray, longest: float = 1e-3) -> np.ndarray:
    """The states at `ts`, by the classical Runge-Kutta method with steps up to `longest`."""
    return np.asarray(_runge_kutta(f, np.asarray(start, float), args, ts, longest))


def steady_swing(system: jaxnf.System, inputs: Mapping[str, float], hertz: float, seconds: float) -> np.ndarray:
    """Half of each state's range, after `seconds` of a sinusoid from rest."""
    ts, drive = seconds + np.linspace(0, 1 / hertz, 200), jaxnf.grid_drive(system, inputs)
    path = _runge_kutta(system.field, system.equilibrium, system.params, ts, 4e-3, drive, 2 * np.pi * hertz)
    return np.ptp(np.asarray(path), axis=0) / 2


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
            axes.annotate(peak.label, (peak.frequency_hz, 1.3 * peak.magnitude), fontsize=8, ha="center", rotation=90)
    axes.set_ylim(1e-4 * spectrum.magnitude.max(), 8 * spectrum.magnitude.max())
