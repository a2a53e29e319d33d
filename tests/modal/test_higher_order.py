import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ellipk

from jaxnf import InputError, NumericalError, normal_form
from tests.modal.fields import (
    ORIGIN,
    TIMES,
    classical,
    direction,
    oscillator,
    random_system,
    relative_error,
    rotation,
    simulate,
    smooth,
    with_blocks,
)


def pendulum(x, gravity):
    return jnp.array([x[1], -gravity * jnp.sin(x[0])])


def pendulum_form(order, gravity=1.0):
    return normal_form(pendulum, np.zeros(2), gravity, order=order, modes=[1j])


@pytest.mark.parametrize("order", [5, 7])
def test_the_pendulum_has_its_known_frequency_series(order):
    manifold, Polynomial = pendulum_form(order).manifold, np.polynomial.Polynomial
    degrees = manifold.exponents.sum(axis=1)
    # With w real the pendulum is at the end of its swing, since the angle's eigenvector entry has one phase.
    turn = np.exp(-1j * np.angle(manifold.transformation[0, 0]) * (manifold.exponents @ [1, -1]))
    amplitude = Polynomial(np.bincount(degrees, (manifold.transformation[0] * turn).real))
    frequency = Polynomial(np.bincount(degrees - 1, manifold.dynamics[0].imag))
    known = Polynomial([1, 0, -1 / 16, 0, 1 / 3072, 0, -23 / 737280])(amplitude)
    np.testing.assert_allclose(frequency.coef, known.coef[:order], atol=1e-13)


def test_the_pendulum_curve_holds_as_far_as_it_says():
    curves = [pendulum_form(order).backbone(observed=0) for order in (5, 7)]
    for curve in curves:
        exact = np.pi / 2 / ellipk(np.sin(curve.amplitude / 2) ** 2)
        np.testing.assert_allclose(2 * np.pi * curve.frequency_hz, exact, rtol=0.01)
        np.testing.assert_allclose(curve.damping_ratio, 0, atol=1e-12)
    assert 1 < curves[0].holds_to < curves[1].holds_to < np.pi


def test_a_form_followed_to_other_values_keeps_its_order():
    curve = pendulum_form(7).at(pendulum, np.zeros(2), 1.21).backbone(observed=0, up_to=1.0)
    exact = 1.1 * np.pi / 2 / ellipk(np.sin(curve.amplitude / 2) ** 2)
    np.testing.assert_allclose(2 * np.pi * curve.frequency_hz, exact, rtol=1e-4)


def test_van_der_pol_stops_growing_at_amplitude_two():
    curve = normal_form(oscillator, np.zeros(2), (0.0, 0.0, 0.1), order=7).backbone(observed=0)
    assert np.interp(0, curve.damping_ratio, curve.amplitude) == pytest.approx(2, abs=2e-3)


def test_a_limit_that_the_series_cannot_see_ends_the_curve():
    def limited(x, _):
        return jnp.array([x[1], -jnp.clip(x[0], -0.3, 0.3) - 0.1 * x[1]])

    curve = normal_form(limited, np.zeros(2), order=5).backbone(observed=0)
    assert 0.3 <= curve.holds_to < 0.33
    assert "no longer satisfies" in curve.beyond


def observed_order(args, modes, order, size):
    form = normal_form(smooth, ORIGIN, args, order=order, modes=modes)
    errors = []
    for scale in (size, size / 2):
        start = form.state(scale * np.array([1, 0.8j])[: len(modes)])
        errors.append(np.linalg.norm(form.response(start, TIMES) - simulate(smooth, start, args)))
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("pairs", [1, 2])
@pytest.mark.parametrize("order", [5, 7])
def test_the_error_falls_at_the_order(order, pairs, seed):
    args, modes = random_system(seed)
    size = {5: 0.16, 7: 0.32}[order]  # large enough that the error is above the reference solver's
    assert observed_order(args, modes[:pairs], order, size / pairs) == pytest.approx(order + 1, abs=0.4)


def test_two_modes_in_exact_resonance_still_converge():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.2 + 4j), -1.3, -7.0)
    assert observed_order(args, [2j, 4j], 5, 0.02) == pytest.approx(6, abs=0.4)
    alone = normal_form(smooth, ORIGIN, args, order=5, modes=[2j])
    with pytest.raises(NumericalError, match="exact resonance"):
        alone.response(0.01 * direction(0), TIMES)
    assert alone.backbone().holds_to < np.inf


def test_a_resonance_that_does_not_act_back_leaves_the_curve():
    rest = np.array([0.5, 0.2, 0, 0, 0])
    equal, unequal = (
        normal_form(classical, rest, damping, order=5, modes=[3j]).backbone(observed=0)
        for damping in (np.full(3, 0.2), np.zeros(3))
    )
    assert equal.holds_to > 0.8 * unequal.holds_to > 0.3


def test_the_cubic_terms_are_the_published_coupling():
    args, modes = random_system(0)
    form = normal_form(smooth, ORIGIN, args, order=5, modes=modes, threshold=1e-3)
    column = {tuple(row): place for place, row in enumerate(form.manifold.exponents)}
    found = [form.manifold.dynamics[0, column[term]] for term in [(2, 0, 1, 0), (1, 1, 0, 1)]]
    np.testing.assert_allclose(found, form.coupling[0], rtol=1e-9)


def test_a_start_off_the_manifold_is_met_and_the_error_is_estimated():
    args, modes = random_system(1)
    form, start = normal_form(smooth, ORIGIN, args, order=5, modes=modes), 0.05 * direction(1)
    transient = form.transient(start, TIMES)
    states, truth = transient.response("manifold"), simulate(smooth, start, args)
    np.testing.assert_allclose(states[0], start, atol=1e-12)
    assert transient.error_estimate("manifold") == pytest.approx(relative_error(states, truth), rel=0.2)


@pytest.mark.slow
def test_jit_and_grad_pass_through():
    def angle(gravity):
        return pendulum_form(5, gravity).response(np.array([0.5, 0.0]), np.array([2.0]), steps=64)[0, 0]

    value, slope = jax.jit(jax.value_and_grad(angle))(1.0)
    assert float(value) == pytest.approx(float(angle(1.0)), rel=1e-10)
    assert float(slope) == pytest.approx(float(angle(1 + 1e-5) - angle(1 - 1e-5)) / 2e-5, rel=1e-6)


def test_bad_input_is_refused_in_words():
    args, modes = random_system(0)
    for wrong in (None, [modes[0], -0.7]):
        with pytest.raises(InputError, match="one or two oscillatory modes"):
            normal_form(smooth, ORIGIN, args, order=5, modes=wrong)
    with pytest.raises(InputError, match="up to order 5 is NaN"):
        normal_form(lambda x, _: jnp.array([x[1], -x[0] + x[0] ** 4.5]), np.zeros(2), order=5)
    form = pendulum_form(5)
    for options in ({"mode": 1}, {"observed": 2}, {"observed": [0.0, 0.0]}, {"observed": "angle"}, {"up_to": -1}):
        with pytest.raises(InputError):
            form.backbone(**options)
