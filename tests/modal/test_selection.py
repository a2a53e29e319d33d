import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnf.errors import InputError
from jaxnf.modal import normal_form, normal_form_for
from tests.modal.fields import (
    ORIGIN,
    TIMES,
    direction,
    random_system,
    relative_error,
    rotation,
    simulate,
    smooth,
    with_blocks,
)

SIZE = 70
REST = np.zeros(SIZE)
MODES = -(0.02 + 0.01 * np.arange(12)) * np.linspace(3, 14, 12) + 1j * np.linspace(3, 14, 12)
# Thirty slow modes in Jordan blocks, with only three distinct eigenvalues, and some fast ones.
SLOW = [[[-rate, 0.1], [0, -rate]] for rate in (0.1, 0.2, 0.5) for _ in range(5)]
ARGS = with_blocks(*map(rotation, MODES), *SLOW, *-np.geomspace(10, 300, 16))


def mode_shape(eigenvalue):
    values, vectors = np.linalg.eig(ARGS[0])
    return vectors[:, np.abs(values - eigenvalue).argmin()].real


def test_a_small_system_keeps_every_mode_unless_it_is_defective():
    args, _ = random_system(0)
    assert len(normal_form_for(smooth, ORIGIN, args, direction(0)).eigenvalues) == 6
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.3 + 5.3j), [[-0.2, 1], [0, -0.2]])
    nf, start = normal_form_for(smooth, ORIGIN, args, direction(0)), 0.1 * direction(0)
    assert relative_error(nf.response(start, TIMES), simulate(smooth, start, args)) < 1e-3


def test_the_least_damped_and_the_most_excited_modes_are_kept():
    starts = np.array([mode_shape(MODES[11]), 1e-3 * mode_shape(MODES[10])])
    nf = normal_form_for(smooth, REST, ARGS, starts)
    assert len(nf.modes) == 8
    np.testing.assert_allclose(np.asarray(nf.modes)[[0, 1, 2, -2, -1]], MODES[[0, 1, 2, 10, 11]])
    np.testing.assert_allclose(nf.left @ nf.right, np.eye(len(nf.eigenvalues)), atol=1e-8)
    np.testing.assert_allclose(nf.coupling, normal_form(smooth, REST, ARGS, modes=nf.modes).coupling)


def drifting(x, slow):
    """An oscillator whose stiffness follows the other states."""
    return jnp.concatenate([jnp.array([x[1], -(16 + x[2:].sum()) * x[0] - 0.1 * x[1]]), slow @ x[2:]])


def test_slow_directions_stand_in_for_many_defective_modes():
    slow, start = with_blocks(*SLOW)[0], np.concatenate([[1, 0], np.full(30, 0.2)])
    reference = simulate(drifting, start, slow)[:, 0]
    nf = normal_form_for(drifting, np.zeros(32), slow, start)
    alone = normal_form(drifting, np.zeros(32), slow, modes=nf.modes)
    with_slow, without = (relative_error(form.response(start, TIMES)[:, 0], reference) for form in (nf, alone))
    assert with_slow < 0.01
    assert without > 0.3


def test_there_need_be_no_slow_mode():
    nf = normal_form_for(drifting, np.zeros(32), -50 * np.eye(30), np.ones(32))
    assert len(nf.eigenvalues) == 2


def test_identical_units_are_kept_together():
    args = with_blocks(*map(rotation, [*MODES[:7], *3 * [-2 + 9.5j]]), *-np.geomspace(0.1, 300, 50))
    modes = np.asarray(normal_form_for(smooth, REST, args, direction(1, SIZE), band_hz=(1.2, 2)).modes)
    assert np.isclose(modes, -2 + 9.5j).sum() == 3


def test_at_follows_the_same_modes_and_directions():
    start = direction(0, SIZE)
    nf = normal_form_for(smooth, REST, ARGS, start, modes=[3j, 5j])
    np.testing.assert_allclose(nf.at(smooth, REST, ARGS).indices(start).si, nf.indices(start).si, rtol=1e-9)
    moved = nf.at(smooth, REST, (1.01 * ARGS[0], *ARGS[1:]))
    np.testing.assert_allclose(moved.eigenvalues, 1.01 * nf.eigenvalues, rtol=1e-9)
    slope = jax.jit(jax.grad(lambda gain: nf.at(smooth, REST, (gain * ARGS[0], *ARGS[1:])).eigenvalues.real.sum()))
    np.testing.assert_allclose(slope(1.0), nf.eigenvalues.real.sum())


def test_at_keeps_pairs_that_do_not_oscillate():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.1014 + 0.001j), -1, -9)
    nf = normal_form(smooth, ORIGIN, args)
    np.testing.assert_allclose(nf.at(smooth, ORIGIN, args).eigenvalues, nf.eigenvalues)


def test_bad_input():
    with pytest.raises(InputError, match="observed must list"):
        normal_form_for(smooth, REST, ARGS, REST, observed=[SIZE])
    with pytest.raises(InputError, match="no oscillatory mode"):
        normal_form_for(smooth, REST, with_blocks(*-np.arange(1.0, SIZE + 1)), REST)
