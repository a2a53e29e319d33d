from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxnf
from experiments.ring_down import differences, inter_area, ring_down
from tests.grids import machine_on_infinite_bus, three_machines
from tests.modal.fields import simulate


def test_one_machine_matches_its_energy_integral_in_hz_degrees_and_mw():
    system = machine_on_infinite_bus(h=3.5, p=0.8).system()
    (curve,) = jaxnf.amplitude_curves(system).curves
    # The lossless machine obeys 2 H / w0 * delta'' = p - peak sin(delta).
    terminal = np.exp(1j * np.arcsin(0.8 * 0.25))
    emf = terminal + 0.3 * (terminal - 1) / 0.25
    rest, peak, inertia = np.angle(emf), abs(emf) / 0.55, 7 / (2 * np.pi * 60)

    def potential(angle):
        return -0.8 * angle - peak * np.cos(angle)

    place = np.searchsorted(curve.swing_deg, 30)
    swing = np.radians(curve.swing_deg[place])
    middle = brentq(lambda angle: potential(angle + swing) - potential(angle - swing), rest, rest + swing)

    def pace(phase):
        left = potential(middle + swing) - potential(middle + swing * np.sin(phase))
        return swing * np.cos(phase) / np.sqrt(2 * left / inertia)

    assert curve.frequency_hz[place] == pytest.approx(0.5 / quad(pace, -np.pi / 2, np.pi / 2)[0], rel=1e-4)
    assert curve.swing_mw[place] == pytest.approx(100 * peak * np.cos(middle) * np.sin(swing), rel=1e-3)
    assert set(curve.rotors) == {"G1", "the infinite bus"}


def test_the_inter_area_curves_match_a_ring_down_to_half_a_radian():
    system = jaxnf.load_case("two-area").system()
    curve, weights = inter_area(system)
    measured = ring_down(system, curve.orbits[np.searchsorted(curve.amplitude, 0.9), 0], weights)
    assert measured.amplitude.max() > 0.5
    frequency, damping = differences(curve, measured, 0.05, 0.6)
    assert frequency < 0.01
    assert damping < 0.10
    # The eigenvalue alone is within 10 % in damping, so the curve must also beat it clearly.
    flat = replace(curve, eigenvalues=np.full_like(curve.eigenvalues, curve.eigenvalues[0]))
    assert (3 * np.array([frequency, damping]) < differences(flat, measured, 0.05, 0.6)).all()


def test_wrong_orders_and_real_modes_are_refused():
    for options in ({"order": 3}, {"modes": [-0.5]}, {"modes": []}):
        with pytest.raises(jaxnf.InputError):
            jaxnf.amplitude_curves(three_machines(d=2.0), **options)


@pytest.mark.slow
def test_an_implicit_network_converges_at_order_seven():
    system = three_machines(d=2.0).with_load_mix(40, 30, 30).system()
    form = jaxnf.normal_form(system.field, system.equilibrium, system.params, order=7, modes=[6j])
    times, errors = np.linspace(0, 2, 41), []
    for size in (0.1, 0.05):
        start = form.state(size)
        errors.append(np.linalg.norm(form.response(start, times) - simulate(system.field, start, system.params, times)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(8, abs=0.5)
