"""Every bus fault and branch trip of a grid, ranked by the damping of the swing that it leaves."""

from jaxnf.studies.screening.result import Contingency, Screening
from jaxnf.studies.screening.study import screen

__all__ = ["Contingency", "Screening", "screen"]
