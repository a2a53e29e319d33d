"""The closed-form series, participation, limit cycles, spectral indices, labeled peaks and strong resonance."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxnf
from tests.modal.fields import ORIGIN, TIMES, direction, oscillator, random_system, rotation, smooth, with_blocks

# Seeds have no simpler form to shrink to.
FEW = settings(max_examples=5, phases=[Phase.generate])
LONG = np.linspace(0, 40, 2001)


@FEW
@given(st.integers(0, 1000))
def test_the_closed_form_equals_the_cascade_of_linear_systems(seed):
    args, start = random_system(seed)[0], 0.2 * direction(seed)
    terms = jaxnf.series_terms(jaxnf.normal_form(smooth, ORIGIN, args), start, quasi_resonance=0)
    cascade = jaxnf.modal_series(smooth, ORIGIN, args, order=2).response(start, TIMES)
    np.testing.assert_allclose(terms.response(TIMES), cascade, atol=1e-7)
    assert not np.any(terms.secular)


def test_exact_resonance_gives_secular_terms():
    args, start = with_blocks(rotation(-0.1 + 1j), rotation(-0.2 + 2j), -0.7, -9.0), 0.2 * direction(0)
    terms = jaxnf.series_terms(jaxnf.normal_form(smooth, ORIGIN, args), start)
    cascade = jaxnf.modal_series(smooth, ORIGIN, args, order=2).response(start, TIMES)
    np.testing.assert_allclose(terms.response(TIMES), cascade, atol=1e-7)
    np.testing.assert_allclose(np.abs(terms.eigenvalues[np.any(terms.secular, axis=0)].imag), [2, 2])


def test_participation_splits_a_states_response_to_itself():
    form, changes = jaxnf.normal_form(smooth, ORIGIN, random_system(1)[0]), np.linspace(0.1, 0.6, 6)
    found = jaxnf.second_order_participation(form, changes)
    np.testing.assert_allclose(found.single.sum(axis=1) + found.pairs.sum(axis=1), 1, atol=1e-10)
    np.testing.assert_allclose(found.linear.sum(axis=1), 1, atol=1e-10)
    terms = jaxnf.series_terms(form, changes[2] * np.eye(6)[2])
    np.testing.assert_allclose(changes[2] * found.single[2], terms.single[2], atol=1e-12)
    np.testing.assert_allclose(changes[2] * found.pairs[2], terms.pairs[2], atol=1e-12)


def test_the_closed_form_needs_every_mode():
    args, modes = random_system(1)
    with pytest.raises(jaxnf.InputError, match="without modes="):
        jaxnf.series_terms(jaxnf.normal_form(smooth, ORIGIN, args, modes=modes), direction(1))


@FEW
@given(st.integers(0, 1000))
def test_only_the_normalized_indices_survive_a_change_of_coordinates(seed):
    (matrix, inner, outer), start = random_system(seed)[0], 0.02 * direction(seed)
    rng = np.random.default_rng(seed)
    change = np.linalg.qr(rng.normal(size=(6, 6)))[0] * 10 ** rng.uniform(-1, 1, 6)
    inverse = np.linalg.inv(change)
    one = jaxnf.normal_form(smooth, ORIGIN, (matrix, inner, outer))
    other = jaxnf.normal_form(smooth, ORIGIN, (inverse @ matrix @ change, inner @ change, inverse @ outer))
    twins = np.abs(np.asarray(one.eigenvalues)[:, None] - np.asarray(other.eigenvalues)).argmin(axis=1)
    before, after = as_arrays(one.indices(start)), as_arrays(other.indices(inverse @ start))
    for name in ("i1", "i2"):
        np.testing.assert_allclose(after[name][twins], before[name], rtol=1e-8)
    np.testing.assert_allclose(np.sort(after["interaction"][twins]), np.sort(before["interaction"]), rtol=1e-8)
    # Equation (29): the raw index changes with the length that each eigenvector has in the new coordinates.
    lengths = np.linalg.norm(inverse @ np.asarray(one.right), axis=0)
    np.testing.assert_allclose(after["i1_raw"][twins], lengths * before["i1_raw"], rtol=1e-8)
    assert np.abs(lengths - 1).max() > 0.01


def as_arrays(indices):
    return {name: np.asarray(getattr(indices, name)) for name in ("i1", "i2", "i1_raw", "interaction")}


@pytest.mark.parametrize("mu", [0.01, -0.01])
def test_van_der_pols_cycle_has_amplitude_two_and_reverses_into_a_stability_radius(mu):
    (cycle,) = jaxnf.limit_cycles(jaxnf.normal_form(oscillator, np.zeros(2), (0.0, 0.0, mu)))
    assert cycle.amplitudes == pytest.approx([2, 2], rel=1e-3)
    assert cycle.frequency_hz == pytest.approx(1 / (2 * np.pi), rel=1e-3)
    assert cycle.stable == cycle.attracting == (mu > 0)


def test_a_conservative_oscillator_has_no_cycle():
    assert jaxnf.limit_cycles(jaxnf.normal_form(oscillator, np.zeros(2), (0.3, 1.0, 0.0))) == ()


def test_the_spectral_indices_match_their_integrals():
    # The magnitudes are 1 / sqrt(a^2 + w^2), and the area between those of a = 1 and a = 2 is log 2.
    slow, fast = np.exp(-LONG), np.exp(-2 * LONG)
    assert jaxnf.likeness_index(LONG, slow, fast) == pytest.approx(np.log(2), rel=0.01)
    both = np.column_stack([slow, fast, 0 * fast])
    assert jaxnf.error_index(LONG, both, both * [0.9, 1.25, 1]) == pytest.approx([0.1, 0.25, 0])


@given(st.floats(0.3, 0.45), st.floats(2.33, 2.45), st.floats(0, 6))
def test_peaks_are_put_down_to_modes_and_their_combinations(slow, ratio, phase):
    modes = np.array([-0.02 + 2j * np.pi * slow, -0.03 + 2j * np.pi * slow * ratio, -0.1 + 30j])
    one, other = np.exp(modes[0] * LONG + 1j * phase), 0.5 * np.exp(modes[1] * LONG)
    signal = 3 + (one + other + 0.2 * one**2 + 0.2 * one * other + 0.03 * np.exp(50j * LONG)).real
    found = jaxnf.labeled_spectrum(LONG, signal, modes, names=["a", "b", "c"])
    assert {peak.label: peak.order for peak in found.peaks} == {"a": 1, "b": 1, "2 a": 2, "a + b": 2, "unexplained": 0}
    assert found.peaks[0].frequency_hz == pytest.approx(slow, abs=0.002)


def test_a_steady_sinusoid_has_one_peak_of_its_own_amplitude_even_with_uneven_times():
    ts = np.append(0, 0.004 + np.arange(1000) / 100)
    (peak,) = jaxnf.labeled_spectrum(ts, 0.7 * np.sin(4 * ts), [4j]).peaks
    assert (peak.label, peak.magnitude) == ("f1", pytest.approx(0.7, rel=0.01))
    assert jaxnf.labeled_spectrum(ts, np.ones(len(ts)), [4j]).peaks == ()
    assert jaxnf.labeled_spectrum(ts, np.sin(4 * ts), []).peaks[0].label == "unexplained"


def test_amplitudes_tell_a_harmonic_from_a_mode_of_the_same_frequency():
    signal, modes = np.sin(2 * LONG) + 0.1 * np.sin(4 * LONG), [2j, 4j]
    labels = [jaxnf.labeled_spectrum(LONG, signal, modes, amplitudes=[1, size]).peaks[1].label for size in (0.1, 0)]
    assert labels == ["f2", "2 f1"]


def test_strong_resonance_needs_close_eigenvalues_and_close_shapes():
    values, parallel = [-1 + 5j, -1.01 + 5j], np.array([[1, 1], [0.01, -0.01]])
    (pair,) = jaxnf.strong_resonances(values, parallel)
    assert pair.amplification == pytest.approx(50, rel=1e-3)
    assert "strong resonance" in pair.warning
    assert jaxnf.strong_resonances(values, np.eye(2)) == jaxnf.strong_resonances([5j, 7j], parallel) == ()


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxnf.labeled_spectrum(LONG, LONG[1:], [1j]),
        lambda: jaxnf.labeled_spectrum(LONG, LONG, [1j], names=["a", "b"]),
        lambda: jaxnf.likeness_index(LONG[::-1], LONG, LONG),
        lambda: jaxnf.error_index(LONG, LONG, np.nan * LONG),
        lambda: jaxnf.strong_resonances([1j], np.eye(2)),
    ],
)
def test_bad_samples_are_refused(call):
    with pytest.raises(jaxnf.InputError):
        call()
