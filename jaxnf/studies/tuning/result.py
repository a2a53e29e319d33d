"""What tuning returns, and the judgment of whether the simulation bears it out."""

from dataclasses import dataclass
from typing import Any

from jaxnf.grid.case import Case
from jaxnf.studies.damping import UNDAMPED
from jaxnf.studies.responses import Response
from jaxnf.studies.tuning.variables import Variable
from jaxnf.tabular import Tabular

# A smaller cut in the swing energy is no reason to change a setting.
_LEAST_GAIN = 1e-3


@dataclass(frozen=True)
class Step:
    """An accepted point of the search. `stage` is `stabilize` while the objective is the damping."""

    stage: str
    values: dict[str, float]  # by variable
    objective: float
    least_damping: float


@dataclass(frozen=True, eq=False)
class Settings:
    """Parameter values, with what the objective predicts for them and what the simulation shows."""

    parameters: dict[str, float]
    objective: float | None  # None where the prediction does not exist
    responses: tuple[Response, ...]  # for each operating point, each disturbance

    @property
    def objective_reason(self) -> str:
        """Why there is no objective; empty if there is one."""
        missing = "the approximation does not exist for this swing, or the search was interrupted"
        return missing if self.objective is None else ""

    @property
    def simulated_swing_energy(self) -> float:
        """Summed over the responses; infinite if synchronism is lost in one."""
        return sum(response.energy for response in self.responses)

    @property
    def least_damping(self) -> float:
        return min(response.least_damping for response in self.responses)

    @property
    def stable(self) -> bool:
        return self.least_damping > UNDAMPED


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Tabular):
    """`after` is `before` unless the simulation confirmed a gain; `rejected` is then what the search found."""

    case: Case
    objective: str
    variables: tuple[Variable, ...]
    before: Settings
    after: Settings
    rejected: Settings | None
    verdict: str
    history: tuple[Step, ...]
    interrupted: bool
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Tuning({self.case.name!r} on {self.objective}: {self.verdict})"

    @property
    def confirmed(self) -> bool:
        return self.after is not self.before

    @property
    def tuned_case(self) -> Case:
        return self.case.with_parameters(self.after.parameters)

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "parameter": name,
                "before": self.before.parameters[name],
                "after": self.after.parameters[name],
                "low": variable.low,
                "high": variable.high,
            }
            for variable in self.variables
            for name in variable.members
        ]


def judge(before: Settings, found: Settings) -> tuple[bool, str]:
    """Whether to adopt the settings found, and why."""
    pairs = list(zip(before.responses, found.responses, strict=True))
    if not found.stable:
        return False, "No settings within the bounds were found that make the grid stable."
    if lost := [new.label for old, new in pairs if old.in_step and not new.in_step]:
        return False, f"With the settings found, the simulation loses synchronism after the {lost[0]}."
    kept = [(old.energy, new.energy) for old, new in pairs if old.in_step]
    if len(kept) < sum(new.in_step for _, new in pairs):
        return True, "The simulation now stays in step where it did not before."
    if not kept:
        return False, "The simulation loses synchronism with the settings found, as it did before."
    old_energy, new_energy = map(sum, zip(*kept, strict=True))
    change = new_energy / old_energy - 1 if old_energy else 0.0
    words = f"simulated swing energy {'falls' if change < 0 else 'rises'} by {100 * abs(change):.1f} %"
    if not before.stable:
        return True, f"The grid was unstable and is now stable; the {words}."
    if change < -_LEAST_GAIN:
        return True, f"The {words}."
    return False, f"The simulation does not confirm a gain: the {words}."
