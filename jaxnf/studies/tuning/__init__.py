"""Better controller settings, by gradient descent on a prediction, and checked by simulation."""

from jaxnf.studies.tuning.goal import Objective, objective
from jaxnf.studies.tuning.result import Settings, Tuning
from jaxnf.studies.tuning.study import tune

__all__ = ["Objective", "Settings", "Tuning", "objective", "tune"]
