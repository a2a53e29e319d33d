"""How far a result can be trusted, and which method to believe: from the simulation, or without one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from jaxnf.errors import some_of

Status = Literal["trusted", "doubtful", "outside"]

TRUSTED_ERROR = 0.10
DOUBTFUL_ERROR = 0.30

# The published normal forms are reported too, but are all but never better than these.
CANDIDATES = ("linear", "series-2", "series-3", "3-3-3R", "3-3-3R+")

# Without a simulation. docs/results.md shows how these were set, and how they do on other grids.
TRUSTED_ESTIMATE = 0.04
DOUBTFUL_ESTIMATE = 0.30
_TRUSTED_GAP = 0.25
_LARGEST_SWING = 2.0


@dataclass(frozen=True)
class Verdict:
    status: Status
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Evidence:
    """What the predictions say about themselves."""

    estimates: Mapping[str, float]  # each method's distance to its own correction; infinite if it failed
    gap: float  # between the corrected normal form and the series, which share no approximation
    swing: float  # the largest predicted deviation of a rotor angle
    limits: tuple[str, ...]  # that the predicted path reaches


def _cautious(estimates: Mapping[str, float], method: str) -> float:
    """Where a second correction moves the path more than the first, the first understates the error."""
    return max(estimates[method], estimates.get(f"{method}+", 0.0))


def best_estimated(estimates: Mapping[str, float]) -> str:
    """Where even the best is poor the estimates cannot rank the methods, and linear at least stays bounded."""
    best = min(
        (method for method in CANDIDATES if method in estimates), key=lambda method: _cautious(estimates, method)
    )
    return best if _cautious(estimates, best) < DOUBTFUL_ESTIMATE else "linear"


def estimated_verdict(method: str, evidence: Evidence) -> Verdict:
    estimate = _cautious(evidence.estimates, method)
    limits = some_of(evidence.limits, 4)
    reached = (f"The predicted swing reaches limits that no series can see: {limits}.",) if evidence.limits else ()
    if not estimate <= DOUBTFUL_ESTIMATE:
        reason = "No method agrees with its own correction: the swing is too large. Simulate it."
        return Verdict("outside", (reason, *reached))
    if evidence.swing > _LARGEST_SWING:
        reason = (
            f"A rotor angle is predicted to move by {evidence.swing:.1f} rad, which risks synchronism. Simulate it."
        )
        return Verdict("outside", (reason,))
    doubts = []
    if estimate > TRUSTED_ESTIMATE:
        doubts.append(f"That is above {TRUSTED_ESTIMATE:g}, the most that is trusted without a simulation.")
    if not evidence.gap <= _TRUSTED_GAP and estimate > TRUSTED_ESTIMATE / 4:
        doubts.append("The normal form and the series do not confirm each other.")
    if estimate > TRUSTED_ESTIMATE / 4:
        doubts += reached
    reason = f"The error of {method} is estimated at {estimate:.2g}, with no simulation of the swing."
    return Verdict("doubtful" if doubts else "trusted", (reason, *doubts))


def measured_verdict(method: str, error: float) -> Verdict:
    status: Status = "trusted" if error <= TRUSTED_ERROR else "doubtful" if error <= DOUBTFUL_ERROR else "outside"
    bounds = {
        "trusted": f"within {TRUSTED_ERROR:.2f}",
        "doubtful": f"above {TRUSTED_ERROR:.2f}: use it as a guide only",
        "outside": f"above {DOUBTFUL_ERROR:.2f}: rely on the simulation",
    }
    return Verdict(status, (f"The error of {method} against the simulation is {error:.3g}, {bounds[status]}.",))
