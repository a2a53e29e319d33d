"""Every method's prediction of one swing, and the evidence on it that needs no reference simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxnf.modal import NormalForm, Spectrum, normal_form_for
from jaxnf.modal.paths.normal_transient import NormalTransient
from jaxnf.simulation.scenario import HORIZON, LATEST_ANCHOR, Anchor, Scenario
from jaxnf.simulation.trajectory import SAMPLE_SECONDS
from jaxnf.studies.verdict import CANDIDATES, Evidence, best_estimated

TIMES = np.arange(round(HORIZON / SAMPLE_SECONDS) + 1) * SAMPLE_SECONDS
# Without a reference simulation, the solver stops once the limits have been idle for this long.
_QUIET_SECONDS = 0.5
_MOST_ANCHORS = 3
# A swing smaller than this, in radians, is the solver's noise.
STILL = 1e-6


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each part is computed when first asked for."""

    scenario: Scenario
    spectrum: Spectrum
    anchor: Anchor
    modes: Sequence[complex] | None

    @cached_property
    def observed(self) -> np.ndarray:
        """The states that errors are measured on: the rotor angles, or all if the grid has no rotor."""
        system = self.scenario.after
        return system.angles if system.angles.size else np.arange(len(system.state_names))

    @cached_property
    def form(self) -> NormalForm:
        system = self.scenario.after
        return normal_form_for(
            system.field,
            system.equilibrium,
            system.params,
            self.anchor.state,
            observed=self.observed,
            modes=self.modes,
            spectrum=self.spectrum,
        )

    @cached_property
    def transient(self) -> NormalTransient:
        return self.form.transient(self.anchor.state, TIMES)

    def outcome(self, method: str) -> np.ndarray | str:
        """The method's states, or why it has none."""
        if self.scenario.progress:
            self.scenario.progress(f"Predicting the swing: {method}")
        prediction = self.transient.predict(method)
        return prediction.reason or np.asarray(prediction.states)

    def estimate(self, method: str) -> float:
        return (
            float(self.transient.error_estimate(method, self.observed)) if self.transient.predict(method).ok else np.inf
        )

    @cached_property
    def paths(self) -> dict[str, np.ndarray]:
        """Of the methods that can be recommended without a simulation."""
        outcomes = {method: self.outcome(method) for method in CANDIDATES}
        return {method: states for method, states in outcomes.items() if not isinstance(states, str)}

    @cached_property
    def estimates(self) -> dict[str, float]:
        return {method: self.estimate(method) for method in CANDIDATES}

    @cached_property
    def method(self) -> str:
        return best_estimated(self.estimates)

    @cached_property
    def crossed(self) -> np.ndarray:
        """Which corners the recommended path is beyond, at each time."""
        return self.scenario.corners_crossed_by(self.paths.get(self.method, self.anchor.state[None]))

    @cached_property
    def evidence(self) -> Evidence:
        angles = {method: self.deviation(states) for method, states in self.paths.items()}
        gap = np.inf
        if "3-3-3R+" in angles and "series-3" in angles:
            gap = relative_error(angles["series-3"], angles["3-3-3R+"])
        swing = float(np.abs(angles[self.method]).max()) if self.method in angles else np.inf
        return Evidence(self.estimates, gap, swing, self.scenario.after.corners(self.crossed.any(axis=0)))

    def deviation(self, states: np.ndarray) -> np.ndarray:
        return (states - np.asarray(self.scenario.after.equilibrium))[:, self.observed]


def relative_error(angles: np.ndarray, reference: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.linalg.norm(angles - reference) / max(float(np.linalg.norm(reference)), 1e-300))


def forecast_without_simulation(scenario: Scenario, found: Spectrum, modes: Sequence[complex] | None) -> Forecast:
    """Simulate only while limits are active. If the prediction then reaches one again, simulate that far too."""
    forecast = Forecast(scenario, found, scenario.anchor(_QUIET_SECONDS), modes)
    for _ in range(_MOST_ANCHORS - 1):
        reached = np.flatnonzero(forecast.crossed.any(axis=1))
        last = forecast.anchor.time + TIMES[reached[-1]] if reached.size else np.inf
        if last > scenario.disturbance.end + LATEST_ANCHOR - _QUIET_SECONDS or forecast.estimates[forecast.method] > 1:
            break
        scenario.run_to(last + _QUIET_SECONDS)
        if (anchor := scenario.anchor(_QUIET_SECONDS)).time == forecast.anchor.time:
            break
        forecast = Forecast(scenario, found, anchor, modes)
    return forecast
