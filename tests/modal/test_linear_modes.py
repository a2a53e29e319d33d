import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxnf.modal import normal_form, spectrum
from tests.modal.fields import ORIGIN, rotation, smooth, with_blocks


@given(seed=st.integers(0, 10_000))
def test_modes_are_eigenvectors_least_damped_first_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    matrix, inner, outer = rng.normal(size=(3, 6, 6))
    units = 10 ** rng.uniform(-3, 3, 6)
    plain = spectrum(smooth, ORIGIN, (matrix, inner, outer))
    found = spectrum(smooth, ORIGIN, (units[:, None] * matrix / units, inner, outer))
    np.testing.assert_allclose(np.poly(found.eigenvalues), np.poly(matrix), atol=1e-8)
    np.testing.assert_allclose(matrix @ plain.right, plain.right * plain.modes, atol=1e-10)
    np.testing.assert_allclose(found.left @ found.right, np.eye(len(found.modes)), atol=1e-9)
    np.testing.assert_allclose(found.participation, plain.participation, atol=1e-9)
    assert np.all(np.diff(found.damping_ratio) >= 0)


def test_defective_and_nearly_defective_pairs_are_no_oscillations():
    args = with_blocks(rotation(-0.1014 + 0.0001j), [[0, 1], [0, 0]], rotation(-1 + 2j * np.pi))
    found = spectrum(smooth, ORIGIN, args)
    np.testing.assert_allclose(found.frequency_hz, [1])
    assert not found.defective.any()


def test_identical_units_form_a_cluster_with_shared_participation():
    units = np.kron(np.eye(2), rotation(-0.1 + 3j))
    args = with_blocks(units, -1, -1)
    found = spectrum(smooth, ORIGIN, args)
    assert [members.tolist() for members in found.clusters] == [[0, 1]]
    np.testing.assert_allclose(found.participation[:, 0], found.participation[:, 1])
    nf = normal_form(smooth, ORIGIN, args)
    right, left, eigenvalues = map(np.asarray, (nf.right, nf.left, nf.eigenvalues))
    np.testing.assert_allclose(right * eigenvalues @ left, args[0], atol=1e-10)
    assert np.isfinite(normal_form(smooth, ORIGIN, args, modes=[3j, 3j]).coupling).all()


def test_an_oscillatory_jordan_block_is_listed_and_marked():
    block = np.kron(np.eye(2), rotation(-0.1 + 3j)) + np.eye(4, k=2)
    found = spectrum(smooth, ORIGIN, with_blocks(block, rotation(-2 + 1j)))
    assert found.defective.tolist() == [True, True, False]
    assert np.isfinite(found.participation).all()


def test_a_real_value_keeps_a_real_mode():
    args = with_blocks(rotation(-0.1 + 2j), rotation(-0.3 + 5j), -0.7, -9)
    nf = normal_form(smooth, ORIGIN, args, modes=[-1, -5j])
    np.testing.assert_allclose(nf.eigenvalues, [-0.3 + 5j, -0.3 - 5j, -0.7])
    assert repr(nf) == "NormalForm(order 3, 6 states, 3 kept modes, 1 oscillatory)"
