"""What a disturbance leaves for modal analysis: a system at rest, and a state to start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnf.errors import NumericalError
from jaxnf.grid.system import KINK, System, margins
from jaxnf.simulation.disturbance import Disturbance, faulted, resolve_steps, tripped
from jaxnf.simulation.integrate import integrate
from jaxnf.simulation.trajectory import SAMPLE_SECONDS, Progress, Simulator, Trajectory

HORIZON = 10.0
# Limits that are still reached later than this after clearing are part of the swing itself.
_LATEST_ANCHOR = 10.0
_GRADIENT_STEPS = 4096


class Anchor(NamedTuple):
    """Where every approximation starts."""

    time: float
    state: np.ndarray  # relative, as the post-disturbance system names it
    lasting_limits: tuple[str, ...]  # corners that the swing still crosses afterwards


@dataclass(frozen=True, eq=False)
class Scenario:
    """A disturbance applied to a system. Each part is computed when first asked for."""

    before: System
    disturbance: Disturbance
    progress: Progress | None = None

    @cached_property
    def after(self) -> System:
        """The system at rest once the disturbance has passed."""
        steps = resolve_steps(self.before, self.disturbance)
        if not steps and not self.disturbance.trip:
            return self.before
        return self.before.after(tripped(self.before, self.disturbance), steps)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.before, self.disturbance, progress=self.progress)

    def anchor(self, quiet: float = HORIZON) -> Anchor:
        """The first instant after clearing from which no limit is active for `quiet` seconds.

        A Taylor series cannot see a limiter, so the simulation has to carry the state that far.
        """
        cleared = time = self.disturbance.end
        while True:
            run = self.run_to(time + quiet)
            crossed = self.crossed_corners(run.margins) & (run.time >= cleared)[:, None]
            if run.time.size == 0 or run.time[-1] < cleared:
                raise NumericalError(f"The simulation does not reach the end of the fault: {self._why(run)}.")
            active = np.flatnonzero(crossed.any(axis=1))
            last = active[-1] + 1 if active.size else np.searchsorted(run.time, cleared)
            ended = run.stopped or run.lost_synchronism is not None
            if last < len(run.time) and run.time[last] <= time:
                break
            if (
                ended
                or last == len(run.time)
                and run.time[-1] >= cleared + _LATEST_ANCHOR
                or time > cleared + _LATEST_ANCHOR
            ):
                last = np.searchsorted(run.time, cleared)
                break
            time = float(run.time[min(last, len(run.time) - 1)])
        lasting = tuple(np.array(self.after.corner_names)[crossed[last:].any(axis=0)].tolist())
        return Anchor(float(run.time[last]), self.relative(run.states[last]), lasting)

    def run_to(self, end: float) -> Trajectory:
        """The simulation up to `end` at least, or until a machine slips a pole."""
        self.simulator.run_to(self.disturbance.end)
        self.simulator.run_to(np.ceil(end / SAMPLE_SECONDS - 1e-6) * SAMPLE_SECONDS, stop_on_slip=True)
        return self.simulator.trajectory()

    def relative(self, absolute: np.ndarray) -> np.ndarray:
        """Simulated states as `after.state_names` names them."""
        return self.after.frame.relative(absolute, jax.device_get(self.after.params))

    def crossed_corners(self, margins_along: np.ndarray) -> np.ndarray:
        """Where a corner is on the other side than at the equilibrium. One that it sits on has no other side."""
        at_rest = margins(self.after.at_rest.margins)
        return ((margins_along > 0) != (at_rest > 0)) & (np.abs(at_rest) >= KINK)

    def start_at(self, changes: Mapping[str, Any], time: float | Array) -> tuple[System, Array, Array]:
        """Under new parameter values: the system afterwards, its state at `time`, and whether all converged.

        `jit`, `vmap` and `grad` pass through the power flow, initialisation, simulation and equilibrium.
        """
        before = self.before.at(changes)
        after = before if self.after is self.before else self.after.at(changes)
        state, converged = before.absolute(before.equilibrium), before.converged & after.converged
        stages = [(after.params, time - self.disturbance.end)]
        if self.disturbance.clear is not None:
            during = before.params_for(faulted(self.before, self.disturbance), self.after.steps)
            stages.insert(0, (during, self.disturbance.clear))

        # Under a scan the solver is compiled once for both stages.
        def stage(state: Array, inputs: tuple[Any, Array]) -> tuple[Array, Array]:
            adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=256)
            stretch = integrate(after.field, inputs[0], state, inputs[1][None], False, adjoint, _GRADIENT_STEPS)
            return jnp.where(stretch.finished, stretch.states[0], state), stretch.finished

        state, finished = jax.lax.scan(stage, state, jax.tree.map(lambda *leaves: jnp.stack(leaves), *stages))
        return after, after.frame.relative(state, after.params), converged & finished.all()

    @staticmethod
    def _why(run: Trajectory) -> str:
        return run.stopped or f"a machine slips a pole at {run.lost_synchronism:g} s"
