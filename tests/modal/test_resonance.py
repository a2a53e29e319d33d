import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxnf

DAMPING, BAND = 0.05, (0.5 / (2 * np.pi), 2 / (2 * np.pi))


def duffing(x, force):
    return jnp.array([x[1], force - x[0] - DAMPING * x[1] - x[0] ** 3])


def curve(force, **options):
    return jaxnf.resonance_curve(duffing, np.zeros(2), 0.0, force, options.pop("band", BAND), **options)


def test_one_harmonic_gives_duffings_equation_and_its_folds():
    found = curve(0.05, harmonics=1)
    omega, size = 2 * np.pi * found.frequency_hz, np.abs(found.harmonics[:, 1, 0])
    detuning = 1 - omega**2 + 0.75 * size**2
    np.testing.assert_allclose(size * np.hypot(detuning, DAMPING * omega), 0.05, rtol=1e-5)
    np.testing.assert_allclose(found.linear[:, 0], 0.05 / (1 - omega**2 + 1j * DAMPING * omega), rtol=1e-6)
    assert found.stopped is None
    assert found.frequency_hz[[0, -1]] == pytest.approx(BAND)

    # Between the folds the cubic in the squared amplitude has three real roots.
    grid = np.linspace(1, 1.5, 5001)
    cubics = [[0.5625, 1.5 * (1 - w**2), (1 - w**2) ** 2 + (DAMPING * w) ** 2, -(0.05**2)] for w in grid]
    three = grid[[np.isreal(np.roots(cubic)).all() for cubic in cubics]]
    assert omega[found.folds] == pytest.approx([three[-1], three[0]], abs=1e-3)
    inside = np.setdiff1d(np.arange(len(omega)), [*found.folds, *found.folds + 1])
    unstable = detuning * (detuning + 1.5 * size**2) + (DAMPING * omega) ** 2 < 0
    np.testing.assert_array_equal(found.between_folds[inside], unstable[inside])


def test_the_orbits_are_periodic_solutions():
    found = curve(0.05)
    for place in range(0, len(found.frequency_hz), 12):
        omega, orbit = 2 * np.pi * found.frequency_hz[place], found.orbits(64)[place]

        def rate(t, x, omega=omega):
            return [x[1], 0.05 * np.cos(omega * t) - x[0] - DAMPING * x[1] - x[0] ** 3]

        ts = np.arange(64) / 64 * 2 * np.pi / omega
        path = solve_ivp(rate, (0, ts[-1]), orbit[0], t_eval=ts, rtol=1e-10, atol=1e-12).y.T
        np.testing.assert_allclose(orbit, path, atol=2e-4)
        assert found.amplitude[place, 0] == pytest.approx(np.ptp(path[:, 0]) / 2, rel=3e-3)


def test_a_small_force_gives_no_fold():
    found = curve(1e-4)
    assert not len(found.folds)
    assert found.amplitude[:, 0].max() == pytest.approx(1e-4 / DAMPING, rel=0.01)


def test_a_curve_that_leaves_the_band_backwards_says_so():
    def softening(x, force):
        return duffing(x, force) + jnp.array([0, 2 * x[0] ** 3])

    found = jaxnf.resonance_curve(softening, np.zeros(2), 0.0, 0.05, (0.12, 0.2), harmonics=1)
    assert "lower frequency" in found.stopped
    assert len(found.folds) == 1


@pytest.mark.parametrize(
    ("force", "options", "words"),
    [(0.0, {}, "moves no state"), (1, {"band": (2, 1)}, "band"), (1, {"harmonics": 0}, "harmonics")],
)
def test_bad_input_is_named(force, options, words):
    with pytest.raises(jaxnf.InputError, match=words):
        curve(force, **options)
