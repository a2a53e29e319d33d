import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxnf
from jaxnf import InputError, NumericalError, Ramp, Sampled, Sinusoid, Step

TS = np.linspace(0, 8, 81)
REST = np.zeros(4)


def pendulums(x, args):
    """Two coupled, lopsided oscillators. The first input is a force; the second changes a stiffness as well."""
    force, stiffness = args
    tie = 2 * (x[0] - x[1])
    pulls = jnp.array([3.0, 4.0]) * (jnp.sin(x[:2] + 0.4) - np.sin(0.4)) + jnp.array([tie, -tie])
    return jnp.concatenate([x[2:], jnp.array([force, stiffness * (1 + x[1])]) - pulls - 0.4 * x[2:]])


RATE = jax.jit(pendulums)


def simulated(inputs, start=REST):
    def rate(t, x):
        return np.asarray(RATE(x, np.array(inputs(t), float)))

    return solve_ivp(rate, (0, TS[-1]), start, "DOP853", TS, rtol=1e-11, atol=1e-13).y.T


def error(states, exact):
    return np.linalg.norm(states - exact) / np.linalg.norm(exact)


@pytest.fixture(scope="module")
def form():
    return jaxnf.forced_form(pendulums, REST, np.zeros(2))


@pytest.mark.parametrize(("method", "order"), [("LNM", 1), ("coupled", 3)])
@pytest.mark.parametrize("direction", [(1.0, 0.0), (0.0, 1.0)])
def test_a_step_converges_at_the_order_of_the_method(form, method, order, direction):
    sizes = np.outer([0.08, 0.04], direction)
    errors = [error(form.response(Step(u), TS, method), simulated(lambda _, u=u: u)) for u in sizes]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (Step([0.1, 0], at=1.23), lambda t: [0.1 * (t >= 1.23), 0]),
        (Ramp([0.1, -0.1], 2.0, at=0.5), lambda t: np.clip((t - 0.5) / 2, 0, 1) * np.array([0.1, -0.1])),
        (Sinusoid([0.05, 0], 0.3, at=1.0), lambda t: [0.05 * np.sin(0.6 * np.pi * (t - 1)) * (t > 1), 0]),
        (Sampled([0, 1, 3], [[0, 0], [0.1, 0], [-0.1, 0]]), lambda t: [np.interp(t, [0, 1, 3], [0, 0.1, -0.1]), 0]),
        (Step([0.1, 0]) + Step([-0.1, 0], at=2), lambda t: [0.1 * (t < 2), 0]),
    ],
    ids=["step", "ramp", "sinusoid", "sampled", "pulse"],
)
def test_each_signal_follows_the_simulation(form, signal, values):
    exact = simulated(values)
    assert error(form.response(signal, TS), exact) < 3e-4 < error(form.response(signal, TS, "LNM"), exact)


def test_a_free_swing_ranks_the_papers_methods(form):
    start = np.array([0.15, 0.05, 0, 0])
    exact = simulated(lambda _: [0, 0], start)
    paths = {m: form.response(None, TS, m, x_start=start) for m in ("LNM", "NF2", "DNF3", "FDNF3", "NF3")}
    errors = [error(paths[method], exact) for method in ("LNM", "NF2", "DNF3", "NF3")]
    assert errors == sorted(errors, reverse=True)
    np.testing.assert_allclose(paths["FDNF3"], paths["DNF3"], atol=1e-14)


def test_nf3_is_of_third_order(form):
    starts = np.outer([0.04, 0.02], [1, 0.3, 0, 0.5])
    errors = [error(form.response(None, TS, "NF3", x_start=x), simulated(lambda _: [0, 0], x)) for x in starts]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.3)


def test_the_modes_add_up_but_for_their_products(form):
    linear, found = (form.predict(Step([0.1, 0]), TS, method) for method in ("LNM", "FDNF3"))
    np.testing.assert_allclose(linear.mode(0) + linear.mode(1), linear.states, atol=1e-12)
    np.testing.assert_array_equal(found.mode(0), found.mode(2))
    assert 1e-6 < error(found.mode(0) + found.mode(1), found.states) < 5e-3


def test_a_mode_that_is_not_kept_still_counts():
    kept = jaxnf.forced_form(pendulums, REST, np.zeros(2), modes=[1.8j])
    assert error(kept.response(Step([0.1, 0.05]), TS), simulated(lambda _: [0.1, 0.05])) < 3e-4


@pytest.mark.slow
def test_the_gradient_in_the_size_matches_finite_differences(form):
    def last_angle(size):
        return form.response(Step(size * np.array([1.0, 0.5])), TS)[-1, 0]

    slope = (last_angle(0.301) - last_angle(0.299)) / 0.002
    assert jax.grad(last_angle)(0.3) == pytest.approx(float(slope), rel=1e-4)


def test_an_input_that_tips_the_system_over_is_a_reported_failure(form):
    found = form.predict(Step([30.0, 0]), TS)
    assert "smaller input" in found.reason
    assert np.isfinite(found.states).all()
    with pytest.raises(NumericalError, match="coupled failed"):
        form.response(Step([30.0, 0]), TS)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda form: form.predict(Step(0.1), TS, "NF2"), "free swings only"),
        (lambda form: form.predict(Step(0.1), TS, "3-3-3"), "no forced method"),
        (lambda form: form.predict(0.1, TS), "signal must be"),
        (lambda form: form.predict(Step([1, 2, 3]), TS), "drive="),
        (lambda form: form.predict(Step(0.1), -TS), "negative"),
        (lambda form: form.predict(Step([1, 2]) + Step([1, 2, 3]), TS), "cannot be added"),
        (lambda form: form.predict(Step([0.1, 0]), TS).mode(9), "no mode 9"),
        (lambda _: Step(np.nan), "finite"),
        (lambda _: Step(1, at=-1), "from 0 on"),
        (lambda _: Sinusoid(1, 0), "above 0"),
        (lambda _: Sampled([0, 0], [1, 2]), "rise"),
    ],
)
def test_bad_input_is_named(form, call, words):
    with pytest.raises(InputError, match=words):
        call(form)
