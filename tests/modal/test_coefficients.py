from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.benchmarks.machines import field as machines
from experiments.benchmarks.machines import ring
from jaxnf.modal import normal_form, spectrum
from jaxnf.modal.terms.full_cubic import nonlinear_states
from tests.modal.fields import ORIGIN, classical, oscillator, random_system, rotation, smooth, with_blocks

RELATIVE_REST = np.array([0.5, 0.2, 0, 0, 0])


def scaled_coupling(a, b, mu):
    nf = normal_form(oscillator, [0, 0], (a, b, mu))
    return complex(nf.coupling[0, 0]) / abs(nf.right[0, 0]) ** 2


@given(a=st.floats(-2, 2), b=st.floats(-2, 2))
def test_undamped_oscillator_has_the_textbook_frequency_shift(a, b):
    assert scaled_coupling(a, b, 0.0) == pytest.approx(1.5j * b - 5j * a**2 / 3, abs=1e-9)


def test_van_der_pol_limit_cycle_has_amplitude_two():
    mu = 1e-5
    assert 2 * np.sqrt(-mu / 2 / scaled_coupling(0.0, 0.0, mu).real) == pytest.approx(2, abs=1e-9)


def by_monomial(tensor, monomials):
    return np.stack([sum(tensor[:, *order] for order in set(permutations(row))) for row in monomials], axis=1)


def test_h2_h3_and_coupling_follow_the_published_formulas():
    args, _ = random_system(0)
    nf = normal_form(smooth, ORIGIN, args)
    lam, u, v = map(np.asarray, (nf.eigenvalues, nf.right, nf.left))
    hessian = jax.jacfwd(jax.jacfwd(smooth))
    f2 = np.einsum("ji,ikl,kp,lq->jpq", v, jax.jit(hessian)(ORIGIN, args), u, u) / 2
    f3 = np.einsum("ji,iklm,kp,lq,mr->jpqr", v, jax.jit(jax.jacfwd(hessian))(ORIGIN, args), u, u, u) / 6
    h2 = f2 / np.add.outer(-lam, np.add.outer(lam, lam))
    cubic = by_monomial(f3 + 2 * np.einsum("jpl,lqr->jpqr", f2, h2), nf.monomials(3))
    h3 = cubic / (lam[nf.monomials(3)].sum(axis=1) - lam[:, None])
    column = {tuple(row): k for k, row in enumerate(nf.monomials(3))}
    for j in range(4):
        for l in range(2):
            h3[j, column[tuple(sorted((j, l, l + 2)))]] = 0
    coupling = [[cubic[j, column[tuple(sorted((j, l, l + 2)))]] for l in range(2)] for j in range(2)]

    np.testing.assert_allclose(v @ u, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(nf.h2, by_monomial(h2, nf.monomials(2)), atol=1e-11)
    np.testing.assert_allclose(nf.h3, h3, atol=1e-10)
    np.testing.assert_allclose(nf.coupling, coupling, atol=1e-11)


@given(seed=st.integers(0, 10_000))
def test_kept_coupling_equals_the_all_mode_one_in_the_order_asked_for(seed):
    args, modes = random_system(seed)
    full, kept = normal_form(smooth, ORIGIN, args), normal_form(smooth, ORIGIN, args, modes=modes)
    np.testing.assert_allclose(np.asarray(kept.eigenvalues)[kept.oscillatory], modes)
    order = [np.abs(np.asarray(full.eigenvalues) - mode).argmin() for mode in modes]
    np.testing.assert_allclose(kept.coupling, np.asarray(full.coupling)[np.ix_(order, order)], rtol=1e-8)


def test_h3_is_the_same_when_only_some_states_enter_nonlinearly():
    x0, args = ring(2)
    nf = normal_form(machines, x0, args)
    assert 0 < len(nonlinear_states(nf.linearization.field)) < len(x0) / 2
    along_every_mode = jax.jit(lambda form: form.h3)(nf)
    np.testing.assert_allclose(nf.h3, along_every_mode, atol=1e-11 * np.abs(along_every_mode).max())


def test_a_linear_field_has_no_h3():
    assert not np.asarray(normal_form(lambda x, _: jnp.array([x[1], -x[0] - 0.1 * x[1]]), [0, 0]).h3).any()


def test_kept_h2_and_h3_are_entries_of_the_all_mode_ones():
    args, _ = random_system(1)
    full = normal_form(smooth, ORIGIN, args)
    kept = normal_form(smooth, ORIGIN, args, modes=np.asarray(full.eigenvalues)[:2])
    for degree, whole, part in (2, full.h2, kept.h2), (3, full.h3, kept.h3):
        np.testing.assert_allclose(part, np.asarray(whole)[:4, full.monomials(degree).max(axis=1) < 4], atol=1e-10)


def test_coupling_is_continuous_into_a_jordan_block_among_the_other_modes():
    def coupling(gap, **keywords):
        args = with_blocks(rotation(-0.1 + 2j), rotation(-0.4 + 5j), [[-1, 1], [0, -1 - gap]])
        return np.asarray(normal_form(smooth, ORIGIN, args, **keywords).coupling)

    # The mean of the two sides is off by a multiple of gap^2, which two gaps cancel.
    near, far = ((coupling(gap) + coupling(-gap)) / 2 for gap in (2e-3, 4e-3))
    np.testing.assert_allclose(coupling(0, modes=[2j, 5j]), (4 * near - far) / 3, rtol=1e-6)


@pytest.mark.parametrize("damping", [0.0, 0.3])
def test_classical_machines_whose_common_speed_is_in_exact_resonance(damping):
    # With uniform damping the common speed has the eigenvalue 2 sigma; undamped, that is zero.
    full = normal_form(classical, RELATIVE_REST, damping)
    modes = np.asarray(full.eigenvalues)[:2]
    assert np.abs(np.asarray(full.eigenvalues) - 2 * modes[0].real).min() < 1e-12
    kept = normal_form(classical, RELATIVE_REST, damping, modes=modes)
    np.testing.assert_allclose(kept.coupling, full.coupling, rtol=1e-8)

    def without_common_speed(x, damping):
        rate = classical(jnp.append(x, 0), damping)
        return jnp.concatenate([rate[:2], rate[2:4] - rate[4]])

    reduced = normal_form(without_common_speed, RELATIVE_REST[:4], damping, modes=modes)
    per_angle = [np.asarray(nf.coupling) / np.abs(np.asarray(nf.right)[0, :2]) ** 2 for nf in (kept, reduced)]
    np.testing.assert_allclose(*per_angle, rtol=1e-8)


def test_absolute_angles_leave_a_jordan_block_at_zero_and_the_same_coupling():
    relative = normal_form(classical, RELATIVE_REST, 0.0)
    absolute = normal_form(classical, np.append(RELATIVE_REST, 0), 0.0, modes=relative.eigenvalues[:2])
    per_angle = np.abs(np.asarray(absolute.right)[0, :2] - np.asarray(absolute.right)[2, :2]) ** 2
    expected = np.asarray(relative.coupling) / np.abs(np.asarray(relative.right)[0, :2]) ** 2
    np.testing.assert_allclose(np.asarray(absolute.coupling) / per_angle, expected, rtol=1e-8)


def test_many_states_span_several_blocks_and_chunks():
    rng = np.random.default_rng(0)
    modes = -rng.uniform(0.1, 0.5, 12) + 1j * rng.uniform(1, 12, 12)
    args = with_blocks(*map(rotation, modes), *-np.geomspace(0.1, 1e4, 46))
    found = spectrum(smooth, np.zeros(70), args)
    full = normal_form(smooth, np.zeros(70), args, spectrum=found)
    kept = normal_form(smooth, np.zeros(70), args, modes=found.modes, spectrum=found)
    np.testing.assert_allclose(kept.coupling, full.coupling, rtol=1e-8)


def test_new_values_do_not_run_the_field_again():
    calls = []

    def counted(x, args):
        calls.append(1)
        return oscillator(x, (args["a"], args["b"], 0.0))

    normal_form(counted, [0, 0], {"a": 0.5, "b": np.float64(1), "name": "text"})
    before = len(calls)
    nf = normal_form(counted, [0, 0], {"a": 0.0, "b": np.float64(2), "name": "text"})
    assert len(calls) == before
    assert nf.coupling[0, 0] == pytest.approx(1.5j)


def test_a_field_with_a_limiter_and_an_inner_iteration():
    @jax.custom_jvp
    def root(value):
        return jax.lax.while_loop(lambda r: abs(r * r - value) > 1e-15, lambda r: (r + value / r) / 2, 1.0)

    root.defjvp(lambda primals, tangents: (root(*primals), tangents[0] / (2 * root(*primals))))

    class Spring:
        __hash__ = None

        def __call__(self, x, _):
            return jnp.array([x[1], jnp.clip(2 - 2 * root(1 + x[0]), -5, 5)])

    # 2 sqrt(1 + x) - 2 = x - x^2 / 4 + x^3 / 8
    coupling = normal_form(Spring(), [0, 0]).coupling[0, 0]
    assert 2 * coupling == pytest.approx(1.5j / 8 - 5j / 48, abs=1e-9)
