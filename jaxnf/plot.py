"""The report's plots, for your own figures.

Each function draws on the matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.
"""

from jaxnf.report.plots.design import before_and_after, limits, moved_eigenvalues, search, sites, transfer
from jaxnf.report.plots.modes import eigenvalues, interactions, mode_shape
from jaxnf.report.plots.swings import damping, frequency, response, spectrum

__all__ = [
    "before_and_after",
    "damping",
    "eigenvalues",
    "frequency",
    "interactions",
    "limits",
    "mode_shape",
    "moved_eigenvalues",
    "response",
    "search",
    "sites",
    "spectrum",
    "transfer",
]
