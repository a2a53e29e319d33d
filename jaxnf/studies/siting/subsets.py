"""The search for the smallest set of sites that damps a grid well enough."""

from collections.abc import Callable, Sequence
from math import comb
from typing import NamedTuple

Subset = tuple[str, ...]


class Score(NamedTuple):
    shortfall: float  # guides the search
    least_damping: float  # decides


class Found(NamedTuple):
    sets: list[Subset]  # all of one size, best damped first; empty if none is enough
    exhaustive: bool  # whether every smaller set was tried


def smallest_sets(names: Sequence[str], score: Callable[[Subset], Score], target: float, budget: int) -> Found:
    """Sets are tried by size: all of them while they number at most `budget`, then the best ones enlarged."""
    level: list[Subset] = [()]
    exhaustive = True
    for size in range(len(names) + 1):
        scores = {subset: score(subset) for subset in level}
        if enough := [subset for subset in level if scores[subset].least_damping > target]:
            return Found(sorted(enough, key=lambda subset: -scores[subset].least_damping), exhaustive)
        exhaustive = exhaustive and len(level) == comb(len(names), size)
        if comb(len(names), size + 1) > budget:
            level = sorted(level, key=scores.__getitem__)[: max(budget // (len(names) - size), 1)]
        larger = (
            tuple(name for name in names if name in subset or name == added)
            for subset in level
            for added in names
            if added not in subset
        )
        level = list(dict.fromkeys(larger))
    return Found([], exhaustive)
