import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxnf.modal import Status, normal_form
from tests.modal.fields import ORIGIN, TIMES, direction, oscillator, random_system, smooth


def already_normal(x, args):
    """Two modes z = x[:2] + i x[2:4], and a slow state that shifts their eigenvalues."""
    eigenvalues, coupling, drift = args
    z = x[:2] + 1j * x[2:4]
    rate = (eigenvalues + coupling @ (x[:2] ** 2 + x[2:4] ** 2) + drift * x[4]) * z
    return jnp.concatenate([rate.real, rate.imag, -0.05 * x[4:]])


COUPLING = np.array([[-0.3 - 0.5j, 0.2 + 0.1j], [0.4 - 0.2j, -0.6 + 0.3j]])
START = np.array([0.3, 0.0, 0.1, 0.5, 0.0])
ENERGY = START[:2] ** 2 + START[2:4] ** 2


def normal_form_with(eigenvalues, coupling=COUPLING, drift=0j):
    return normal_form(already_normal, np.zeros(5), (np.array(eigenvalues), coupling, drift))


def test_stability_indices_follow_their_definitions():
    sigma = np.array([-0.1, -0.7])
    indices = normal_form_with(sigma + np.array([2j, 5j])).indices(START, horizon=4.0)
    sii, tr3 = COUPLING * ENERGY, np.abs(sigma[:, None] / (sigma[:, None] + 2 * sigma))
    np.testing.assert_allclose(indices.sii, sii)
    np.testing.assert_allclose(indices.tr3, tr3)
    np.testing.assert_allclose(indices.si, sigma + (sii.real * tr3).sum(axis=1))
    np.testing.assert_allclose(indices.si_horizon, sigma + sii.real @ (np.expm1(8 * sigma) / (8 * sigma)))
    np.testing.assert_allclose(indices.frequency_shift, sii.imag.sum(axis=1))


def test_si_horizon_of_growing_modes_is_their_mean_growth_to_the_limit_cycle():
    sigma = np.array([1.0, 0.5])
    indices = normal_form_with(sigma + np.array([2j, 5j])).indices(START)
    end = solve_ivp(lambda _, r: 2 * (sigma + COUPLING.real @ r) * r, (0, 10), ENERGY, rtol=1e-9).y[:, -1]
    np.testing.assert_allclose(indices.si_horizon, np.log(end / ENERGY) / 20, atol=0.01)


def test_si_horizon_stays_finite_at_the_pole_of_si():
    indices = normal_form_with([0.2 + 2j, -0.1 + 5j]).indices(START)
    assert 1e3 < abs(indices.si[0]) < np.inf
    assert np.abs(indices.si_horizon).max() < 1


def test_dobson_scalar_example_on_the_branch_through_the_origin():
    nf = normal_form(lambda x, _: x**2 - x, [0])
    indices, z = nf.indices([0.2]), 0.5 - np.sqrt(0.25 - 0.2)
    assert nf.h2[0, 0] == pytest.approx(-1)
    assert indices.interaction_raw[0, 0] == pytest.approx(-(z**2))
    assert indices.i1_raw[0] == pytest.approx(2 * z**2)
    assert (indices.i1[0], indices.i2[0]) == pytest.approx((2 * z, z))
    assert nf.indices([0.2], method="2-2-1").conditioning == pytest.approx(1 - 2 * z)
    beyond = nf.indices([0.26])
    assert beyond.second_order_status == Status.NO_INVERSE
    assert np.isfinite(beyond.i1).all()


def test_normalized_indices_do_not_depend_on_the_units():
    (matrix, inner, outer), _ = random_system(0)
    units, start = np.geomspace(0.01, 57.3, 6), 0.4 * direction(0)
    plain = normal_form(smooth, ORIGIN, (matrix, inner, outer)).indices(start)
    args = units[:, None] * matrix / units, inner / units, units[:, None] * outer
    scaled = normal_form(smooth, ORIGIN, args).indices(units * start)
    for name in "sii", "si", "si_horizon":
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), rtol=1e-7)
    for name in "i1", "i2", "mi3", "interaction":
        sizes = [np.sort(getattr(indices, name), axis=None) for indices in (scaled, plain)]
        np.testing.assert_allclose(*sizes, rtol=1e-7)
    assert not np.allclose(np.sort(scaled.i1_raw), np.sort(plain.i1_raw), rtol=0.1)


def test_mi3_is_each_cubic_term_over_its_mode():
    nf = normal_form(smooth, ORIGIN, random_system(0)[0])
    indices = nf.indices(0.2 * direction(0), method="3-3-3")
    w, h2, h3 = map(np.asarray, (indices.w, nf.h2, nf.h3))
    quadratic, cubic = (w[nf.monomials(degree)].prod(axis=1) for degree in (2, 3))
    np.testing.assert_allclose(nf.right @ (w + h2 @ quadratic + h3 @ cubic), 0.2 * direction(0), atol=1e-12)
    np.testing.assert_allclose(indices.mi3, np.abs(h3 * cubic) / np.abs(w)[:, None], atol=1e-12)


def test_large_swing_frequency_of_a_hardening_spring():
    swing = normal_form(oscillator, [0, 0], (0.0, 1.0, 0.0)).transient([0.2, 0], TIMES).swing()
    assert swing.eigenvalues[0].imag - 1 == pytest.approx(3 * 0.2**2 / 8, rel=0.02)
    assert swing.damping_ratio[0] == pytest.approx(0, abs=1e-9)


def test_a_displaced_slow_state_shifts_even_a_mode_that_is_not_excited():
    eigenvalues, drift = np.array([-0.1 + 4j, -0.7 + 9j]), 0.1 - 0.3j
    nf = normal_form_with(eigenvalues, 0 * COUPLING, drift)
    swing = nf.transient([0.3, 0, 0, 0, 1.0], TIMES).swing()
    np.testing.assert_allclose(swing.eigenvalues - eigenvalues, drift, rtol=0.1)
    assert swing.amplitudes[1] == 0
