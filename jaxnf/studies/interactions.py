"""The strongest couplings between modes, ranked by measures that do not depend on the states' units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxnf.modal import Indices, NormalForm
from jaxnf.studies.linear import Mode

_MOST = 10
# A mode with less of the largest mode's swing is too small to matter, and its normalised indices are noise.
_EXCITED = 0.05
# A combination that dies in less than this fraction of the mode's own time is gone before it can be seen.
_PERSISTENT = 0.1
_WEAKEST = 1e-3


@dataclass(frozen=True)
class Interaction:
    """At second order `strength` is Dobson's normalised interaction coefficient: the size of the sources' product
    in the mode, over the mode's own. At third order it is SII over the size of the mode's eigenvalue.
    """

    order: int
    mode: Mode
    sources: tuple[Mode, ...]
    strength: float
    persistence: float  # the interaction's time constant over the mode's
    shift: complex | None = None  # SII: what it adds to the eigenvalue

    @property
    def words(self) -> str:
        mode, first, last = self.mode, self.sources[0], self.sources[-1]
        if self.shift is not None:
            source = "its own swing" if first is mode else f"the swing of {first.label}"
            return (
                f"{mode.label}: {source} moves its frequency by {self.shift.imag / (2 * np.pi):+.2g} Hz "
                f"and its decay rate by {-self.shift.real:+.2g}/s"
            )
        names = ["itself" if source is mode else source.label for source in (first, last)]
        product = f"the square of {names[0]}" if first is last else " times ".join(names)
        share = f"{self.strength:.0%}" if self.strength >= 0.01 else "under 1%"
        return f"{mode.label} takes {share} of its size from {product}"


def strongest_interactions(
    form: NormalForm, indices: Indices, swings: np.ndarray, mode_at: Callable[[int], Mode]
) -> tuple[Interaction, ...]:
    """`swings` has an entry for each oscillatory mode; `mode_at` names a position in `form.eigenvalues`."""
    excited = np.flatnonzero(swings > _EXCITED * swings.max(initial=0))
    decay = np.abs(np.asarray(form.eigenvalues).real) + 1e-9  # so that undamped modes compare as equals
    pairs = form.monomials(2)
    persistence = decay[excited, None] / decay[pairs].sum(axis=1)
    strength = np.asarray(indices.interaction)[excited] * (persistence > _PERSISTENT)
    found: dict[tuple[str, ...], Interaction] = {}
    for row, column in _largest(strength, 4 * _MOST):
        mode, sources = mode_at(excited[row]), tuple(sorted(map(mode_at, pairs[column]), key=lambda m: -m.frequency_hz))
        second = Interaction(2, mode, sources, float(strength[row, column]), float(persistence[row, column]))
        found.setdefault(tuple(one.label for one in (mode, *sources)), second)  # a mode and its conjugate have one name
    interactions = list(found.values())[:_MOST]
    if int(indices.status):
        return tuple(interactions)
    sii, tr3 = np.asarray(indices.sii)[excited], np.asarray(indices.tr3)[excited]
    strength = np.abs(sii) / np.abs(np.asarray(form.eigenvalues))[excited, None] * (tr3 > _PERSISTENT)
    return (
        *interactions,
        *(
            Interaction(
                3, mode_at(excited[j]), (mode_at(l),), float(strength[j, l]), float(tr3[j, l]), complex(sii[j, l])
            )
            for j, l in _largest(strength, _MOST)
        ),
    )


def _largest(table: np.ndarray, count: int) -> list[tuple[int, int]]:
    order = np.argsort(-np.nan_to_num(table), axis=None, kind="stable")[:count]
    return [divmod(int(place), table.shape[1]) for place in order if table.flat[place] > _WEAKEST]
