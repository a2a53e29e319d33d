import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from jaxnf.studies.damping import all_eigenvalues, damping, least_damping


@given(st.floats(-50, -1e-3), st.floats(0.1, 100))
def test_a_decaying_mode_has_its_damping_ratio(sigma, omega):
    assert least_damping(np.array([complex(sigma, omega)])) == pytest.approx(-sigma / np.hypot(sigma, omega))


@given(st.floats(1e-3, 50), st.floats(0, 100))
def test_faster_growth_is_always_worse(sigma, omega):
    slower, faster = damping(np.array([sigma, 2 * sigma]) + 1j * omega)
    assert faster < slower < 0


def test_a_conserved_quantity_does_not_count():
    assert least_damping(np.array([1e-9, -0.3 + 4j])) == pytest.approx(0.3 / np.hypot(0.3, 4))


def test_the_derivative_is_exact_beside_repeated_and_defective_eigenvalues():
    base = block_diag([[0, 1], [-4, 0]], [[-3, 1], [0, -3]], -np.eye(2))
    friction = np.zeros((6, 6))
    friction[1, 1], friction[2:, :2] = -1, 1

    def oscillation(d):
        values = all_eigenvalues(base + d * friction)
        return values[values.imag.argmax()].real

    assert jax.jit(jax.grad(oscillation))(0.4) == pytest.approx(-0.5)
