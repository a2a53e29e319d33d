"""The spectrum of a response, with each peak put down to a mode or to a combination of modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from jaxnf.errors import InputError
from jaxnf.modal.samples import as_samples, evenly_spaced
from jaxnf.tabular import Tabular

_PADDING = 16
# A slower peak than this many cycles in the record is a trend, not an oscillation.
_FEWEST_CYCLES = 1.6
# A peak must stand this far above the side lobes of the larger ones, which damping can double.
_ABOVE_SIDE_LOBES = 3.0
# Only the strongest modes combine. Among many, some combination would fit any frequency by chance.
_PARENTS = 6
# A combination is expected to be this much smaller for each further factor.
_WEAKER = 0.3
_FREQUENCY_DRIFT = 0.02
# A term whose expected height is below this fraction of a peak does not explain it.
_LEAST_SHARE = 0.01

Combination = tuple[tuple[int, int], ...]


class Peak(NamedTuple):
    frequency_hz: float
    magnitude: float
    combination: Combination
    """Pairs of a mode's position and its multiple: `((0, 2), (3, -1))` is `2 f0 - f3`. Empty if none fits."""
    label: str
    alternatives: tuple[str, ...]
    """Other labels that fit nearly as well. A spectrum cannot tell them apart."""

    @property
    def order(self) -> int:
        """1 for a mode, 2 or 3 for a combination, 0 for a peak that nothing explains."""
        return sum(abs(multiple) for _, multiple in self.combination)


@dataclass(frozen=True, eq=False, repr=False)
class LabeledSpectrum(Tabular):
    frequency_hz: np.ndarray
    magnitude: np.ndarray
    """In the signal's units: a steady sinusoid peaks at its amplitude."""
    peaks: tuple[Peak, ...]
    """Largest first."""

    def __repr__(self) -> str:
        return f"LabeledSpectrum({', '.join(f'{p.frequency_hz:.2f} Hz: {p.label}' for p in self.peaks[:4])})"

    def rows(self) -> list[dict[str, Any]]:
        return [peak._asdict() for peak in self.peaks]


def labeled_spectrum(
    ts: Any,
    signal: Any,
    eigenvalues: Any,
    *,
    names: Sequence[str] | None = None,
    amplitudes: Any = None,
    floor: float = 2e-3,
) -> LabeledSpectrum:
    """The Hann-windowed spectrum of one `signal`, and its peaks above `floor` times the largest.

    `eigenvalues` has one of each oscillatory pair; after a large disturbance pass the shifted ones. `names`
    default to f1, f2... `amplitudes`, each mode's size in this signal at the start, settle close calls.
    """
    times, values = as_samples(ts, signal, "signal")
    modes = np.asarray(eigenvalues, complex)
    if values.ndim != 1 or modes.ndim != 1 or not np.isfinite(modes).all():
        raise InputError("labeled_spectrum takes one signal and a vector of finite eigenvalues.")
    names = [f"f{place + 1}" for place in range(len(modes))] if names is None else list(names)
    if len(names) != len(modes) or (amplitudes is not None and np.shape(amplitudes) != modes.shape):
        raise InputError(f"names and amplitudes need one entry for each of the {len(modes)} eigenvalues.")
    times, values = evenly_spaced(times - times[0], values)
    window = np.hanning(len(times))
    window /= window.sum()
    swing = values - window @ values
    hertz = np.fft.rfftfreq(_PADDING * len(times), times[1])
    magnitude = 2 * np.abs(np.fft.rfft(window * swing, _PADDING * len(times)))
    scale = np.abs(swing).max()
    if scale <= 1e-13 * np.abs(values).max():
        return LabeledSpectrum(hertz, magnitude, ())

    def visibility(growth: np.ndarray) -> np.ndarray:
        """The height of the peak of a term that starts at 1. One that grows must soon level off."""
        return np.exp(np.minimum(growth, 0)[:, None] * times) @ window + 1e-300

    modes = modes.real + 1j * np.abs(modes.imag)
    if amplitudes is None:
        amplitudes = np.minimum(np.interp(modes.imag / (2 * np.pi), hertz, magnitude) / visibility(modes.real), scale)
    sizes = np.abs(amplitudes) / scale
    combinations = list(_combinations(modes.imag, np.argsort(-sizes * visibility(modes.real))[:_PARENTS]))
    multiples = np.zeros((len(combinations), len(modes)))
    for row, combination in enumerate(combinations):
        multiples[row, [mode for mode, _ in combination]] = [multiple for _, multiple in combination]
    counts = np.abs(multiples)
    growth, centers, extra = counts @ modes.real, multiples @ modes.imag / (2 * np.pi), counts.sum(axis=1) - 1
    expected = scale * _WEAKER**extra * (sizes**counts).prod(axis=1) * visibility(growth)
    widths = 0.4 / times[-1] + (0.3 * np.abs(growth) + _FREQUENCY_DRIFT * counts @ modes.imag) / (2 * np.pi)

    def explain(place: int) -> Peak:
        misses = np.abs(hertz[place] - centers) / widths
        plausible = (misses < 2) & (expected > _LEAST_SHARE * magnitude[place])
        scores = np.minimum(expected / magnitude[place], 0.7**extra) * np.exp(-(misses**2)) * plausible
        best = [row for row in np.argsort(-scores)[:3] if scores[row] > scores.max() / 3]
        labels = [_label(combinations[row], names) for row in best] or ["unexplained"]
        found = combinations[best[0]] if best else ()
        return Peak(float(hertz[place]), float(magnitude[place]), found, labels[0], tuple(labels[1:]))

    peaks = {place: explain(place) for place in _peaks(hertz * times[-1], magnitude, floor)}
    kept = (peak for place, peak in peaks.items() if peak.combination or not _is_ripple(magnitude, place))
    return LabeledSpectrum(hertz, magnitude, tuple(kept))


def _is_ripple(magnitude: np.ndarray, place: int) -> bool:
    """A peak falls on both sides within two cycles a record. A ripple on the flank of another does not."""
    sides = magnitude[max(place - 2 * _PADDING, 0) : place + 1], magnitude[place : place + 2 * _PADDING + 1]
    return bool(max(side.min() for side in sides) > 0.7 * magnitude[place])


def _peaks(cycles: np.ndarray, magnitude: np.ndarray, floor: float) -> list[int]:
    rising = np.diff(magnitude, prepend=0, append=0) > 0
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    least = floor * magnitude[cycles >= _FEWEST_CYCLES].max(initial=0)
    found: list[int] = []
    for top in sorted(tops[magnitude[tops] > least], key=lambda top: -magnitude[top]):
        apart = np.maximum(np.abs(cycles[top] - cycles[found]), 1.01)
        side_lobes = magnitude[found] * np.minimum(1 / (np.pi * apart * (apart**2 - 1)), 0.03)
        if magnitude[top] > _ABOVE_SIDE_LOBES * side_lobes.sum():
            found.append(top)
    return [top for top in found if cycles[top] >= _FEWEST_CYCLES]


def _combinations(frequencies: np.ndarray, parents: np.ndarray) -> Iterator[Combination]:
    """Each mode alone, then the sums and differences of two or three parents that have a positive frequency."""
    yield from (((mode, 1),) for mode in range(len(frequencies)))
    for order in (2, 3):
        for factors in combinations_with_replacement(sorted(parents.tolist()), order):
            modes = sorted(set(factors))
            for signs in product((1, -1), repeat=len(modes)):
                terms = [(mode, sign * factors.count(mode)) for mode, sign in zip(modes, signs, strict=True)]
                if sum(frequencies[mode] * multiple for mode, multiple in terms) > 0:
                    yield tuple(sorted(terms, key=lambda term: term[1] < 0))


def _label(combination: Combination, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if multiple < 0 else '+'} {f'{abs(multiple)} ' if abs(multiple) > 1 else ''}{names[mode]}"
        for mode, multiple in combination
    ]
    return " ".join(terms).removeprefix("+ ")
