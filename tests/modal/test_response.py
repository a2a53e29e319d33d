import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from jaxnf.errors import NumericalError
from jaxnf.modal import Status, modal_series, normal_form
from jaxnf.modal.form import METHODS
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

ORDERS = dict(zip(METHODS, [2, 3, 3, 3, 4, 4, 5, 3, 4], strict=True))


def observed_orders(nf, args, seed, methods, size=0.06):
    errors = []
    for start in size * direction(seed), size / 2 * direction(seed):
        reference, transient = simulate(smooth, start, args), nf.transient(start, TIMES)
        errors.append([np.linalg.norm(transient.response(method) - reference) for method in methods])
    return np.log2(np.divide(*errors))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("keep_all", [True, False])
def test_every_method_has_its_order_of_accuracy(seed, keep_all):
    args, modes = random_system(seed)
    nf = normal_form(smooth, ORIGIN, args, modes=None if keep_all else modes)
    np.testing.assert_allclose(observed_orders(nf, args, seed, METHODS), list(ORDERS.values()), atol=0.25)


def test_order_holds_with_a_jordan_block_among_the_other_modes():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.3 + 5.3j), [[-0.2, 1], [0, -0.2]])
    nf = normal_form(smooth, ORIGIN, args, modes=[2j, 5j])
    np.testing.assert_allclose(observed_orders(nf, args, 0, ["3-3-3R", "series-3"]), 4, atol=0.25)


def test_exact_resonance_is_refused_by_the_published_methods_only():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.2 + 4j), -0.75, -9)
    nf = normal_form(smooth, ORIGIN, args)
    for method in "2-2-1", "3-2-3S", "3-3-1", "3-3-3":
        prediction = nf.predict(0.03 * direction(0), TIMES, method)
        assert prediction.status == Status.RESONANT
        assert np.isfinite(prediction.states).all()
        with pytest.raises(NumericalError, match=rf"{method}.*exact resonance.*3-3-3R"):
            nf.response(0.03 * direction(0), TIMES, method)
    np.testing.assert_allclose(observed_orders(nf, args, 0, ["3-3-3R", "series-3"]), 4, atol=0.25)


def test_a_resonance_with_no_coefficient_is_harmless():
    linear, duffing = (normal_form(oscillator, [0, 0], (0.0, b, 0.0)) for b in (0.0, 1.0))
    np.testing.assert_allclose(linear.response([1, 0], TIMES, "3-3-1")[:, 0], np.cos(TIMES), atol=1e-12)
    assert duffing.predict([0.1, 0], TIMES, "3-3-1").status == Status.RESONANT
    assert duffing.predict([0.1, 0], TIMES, "3-3-3").ok


def test_undamped_machines_with_a_zero_eigenvalue():
    rest = np.array([0.5, 0.2, 0, 0, 0])
    start = rest + np.array([0.3, -0.1, 0, 0, 0])
    reference, nf = simulate(classical, start, 0.0), normal_form(classical, rest, 0.0)
    assert relative_error(nf.response(start, TIMES, "linear"), reference, rest) > 0.1
    assert relative_error(nf.response(start, TIMES), reference, rest) < 0.02
    indices = nf.indices(start)
    assert indices.status == Status.OK
    np.testing.assert_allclose([indices.si, indices.si_horizon], 0, atol=1e-9)


def test_a_missing_inverse_is_reported_while_other_methods_go_on():
    transient = normal_form(oscillator, [0, 0], (1.0, 0.0, -0.5)).transient([3.0, 0], TIMES)
    failed = transient.predict("2-2-1")
    assert failed.status == Status.NO_INVERSE
    assert "no inverse" in failed.reason
    assert np.isfinite(failed.states).all()
    assert transient.conditioning("2-2-1") == 0
    assert transient.error_estimate("2-2-1") == np.inf
    assert transient.predict("series-3").ok


def test_a_finite_time_escape_is_reported():
    nf = normal_form(oscillator, [0, 0], (0.0, 0.0, -0.1))
    assert nf.predict([3.0, 0], 10 * TIMES).status == Status.DIVERGED


def test_a_long_response_settles_on_the_limit_cycle():
    states = normal_form(oscillator, [0, 0], (0.0, 0.0, 0.1)).response([0.1, 0], 200 + TIMES)
    assert np.abs(states[:, 0]).max() == pytest.approx(2, rel=0.01)


@given(ts=st.lists(st.floats(0, 30) | st.floats(0, 1e-3), min_size=5, max_size=5))
def test_linear_response_is_the_matrix_exponential_at_any_times(ts):
    args = with_blocks(rotation(-0.1 + 90j), [[0, 1], [0, 0]], -1e4, -3)
    expected = [scipy.linalg.expm(args[0] * t) @ direction(0) for t in ts]
    states = modal_series(smooth, ORIGIN, args, order=1).response(direction(0), ts)
    np.testing.assert_allclose(states, expected, rtol=1e-7, atol=1e-7)


def test_stiff_responses_hold_at_uneven_times():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-6 + 80j), -0.7, -1e3)
    ts, start = np.append(0, np.geomspace(1e-5, 3, 60)), 0.02 * direction(1)
    reference = simulate(smooth, start, args, ts)
    assert relative_error(modal_series(smooth, ORIGIN, args).response(start, ts), reference) < 1e-6
    assert relative_error(normal_form(smooth, ORIGIN, args).response(start, ts), reference) < 1e-6


def test_a_grid_too_coarse_is_reported():
    args, _ = random_system(0)
    prediction = modal_series(smooth, ORIGIN, args).predict(0.1 * direction(0), 100 * TIMES / 6, steps=64)
    assert prediction.status == Status.TOO_FEW_STEPS


def test_no_disturbance_and_no_time():
    args, modes = random_system(0)
    for nf in normal_form(smooth, ORIGIN, args), normal_form(smooth, ORIGIN, args, modes=modes):
        at_rest, at_once = nf.transient(ORIGIN, TIMES), nf.transient(0.1 * direction(0), 0 * TIMES)
        for method in METHODS:
            np.testing.assert_array_equal(at_rest.response(method), 0)
            np.testing.assert_allclose(at_once.response(method)[0], 0.1 * direction(0), atol=1e-5)
        assert at_rest.error_estimate("3-3-3R") == 0
        np.testing.assert_allclose(at_rest.swing().eigenvalues, np.asarray(nf.eigenvalues)[:2])


@pytest.mark.parametrize("method", METHODS)
def test_the_error_estimate_matches_the_true_error(method):
    args, _ = random_system(2)
    start, observed = 0.3 * direction(2), [0, 3]
    transient = normal_form(smooth, ORIGIN, args).transient(start, TIMES)
    error = relative_error(transient.response(method)[:, observed], simulate(smooth, start, args)[:, observed])
    assert transient.error_estimate(method, observed) == pytest.approx(error, rel=0.3)
