import numpy as np
import pytest

from jaxnf.simulation.energy import inertias
from jaxnf.studies.swing_modes import relative_inertias
from tests.grids import three_machines


def test_the_energy_counts_a_reference_speed_that_the_state_leaves_out():
    system = three_machines().system()
    assert system.frame.speeds
    absolute = np.random.default_rng(0).normal(size=len(system.model.state_names))
    speeds, h = absolute[system.model.rotor_states("omega")], np.array([8.0, 4.0, 3.0])
    expected = h @ (speeds - h @ speeds / h.sum()) ** 2
    assert inertias(system, system.switching).spread(absolute) == pytest.approx(expected)
    relative = np.asarray(system.frame.relative(absolute, system.params))
    assert relative_inertias(system).spread(relative) == pytest.approx(expected)
