"""Disturbances, and the reference simulation of a grid through them."""

from jaxnf.simulation.disturbance import Disturbance
from jaxnf.simulation.scenario import Scenario
from jaxnf.simulation.trajectory import Trajectory, simulate

__all__ = ["Disturbance", "Scenario", "Trajectory", "simulate"]
