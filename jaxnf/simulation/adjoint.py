"""The simulation as a differentiable function of the parameters.

diffrax chooses the steps, and the derivative walks back over them. Its own adjoints are not used because they
miss what a non-windup limit does: a state that hits one forgets where it came from.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnf.grid.frame import Field, Frame
from jaxnf.grid.point import Params
from jaxnf.grid.system import KINK, System
from jaxnf.simulation.disturbance import Disturbance, faulted
from jaxnf.simulation.energy import Inertias, inertias

_TOLERANCE = 1e-10
_CORNER_JUMP = 1e-2
_MOST_STEPS = 2**14

_SOLVER = diffrax.Tsit5()
_STAGES = len(_SOLVER.tableau.b_sol) - 1  # the last one only serves the error estimate
_MIXING = np.array([np.pad(row, (0, _STAGES - len(row))) for row in [[], *_SOLVER.tableau.a_lower]])


class Start(NamedTuple):
    state: Array  # as the system afterwards names it; NaN if the solver gave up
    energy: Array  # the swing energy so far


def start_at(before: System, after: System, disturbance: Disturbance, time: float) -> Start:
    """Where a disturbance has taken the grid by `time`, which is not before it clears.

    The systems are those of a `Scenario`, or their `at(changes)`: `jit`, `vmap` and `grad` pass through.
    """
    stages = [(after.params, time - disturbance.end)]
    if disturbance.clear is not None:
        stages.insert(0, (before.params_for(faulted(before, disturbance), after.steps), disturbance.clear))
    field = Field(after.model.dynamics, after.model.frame(after.switching))
    rotors = inertias(after, after.switching)
    state = jnp.append(before.absolute(before.equilibrium), np.zeros(2))
    for params, seconds in stages:
        state = _carry(field, rotors, replace(params, drift=None), state, np.float64(seconds))
    return _start(after.frame, after.params, state)


@partial(jax.jit, static_argnums=0)
def _start(frame: Frame, params: Params, state: Array) -> Start:
    return Start(frame.relative(state[:-2], params), state[-2])


def _motion(field: Field, rotors: Inertias, params: Params, state: Array) -> tuple[Array, Array]:
    """The rates, and how far each state is beyond its limit.

    Two integrals follow the absolute state. One is the swing energy. The other's rate jumps at every corner,
    which makes the solver close in on it: across a corner the derivative is only as good as the step is short.
    """
    x = field.frame.aligned(state[:-2], params)
    seen = field.dynamics.observe(x, params)
    crossed = sum(jnp.sum(margin < -KINK) for margin in jax.tree.leaves(seen.margins))
    integrands = jnp.stack([rotors.spread(x), _CORNER_JUMP * crossed])
    return jnp.append(seen.rates, integrands), jnp.append(x - seen.states, np.zeros(2))


def _forward(field: Field, rotors: Inertias, params: Params, start: Array, seconds: Array) -> tuple[Array, Any]:
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, state, params: _motion(field, rotors, params, state)[0]),
        _SOLVER,
        0.0,
        seconds,
        1e-4,
        start,
        params,
        saveat=diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=diffrax.PIDController(_TOLERANCE, _TOLERANCE / 10, pcoeff=0.3, icoeff=0.4),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    finished = solution.result == diffrax.RESULTS.successful
    count = solution.stats["num_accepted_steps"] * finished
    return jnp.where(finished, solution.ys[count], jnp.nan), (rotors, params, solution.ts, solution.ys, count)


def _step(field: Field, rotors: Inertias, previous: Array, width: Array, params: Params, state: Array) -> Array:
    """One step of the solver again, with the jump in the derivative of each state that has just hit a limit."""

    def stage(slopes: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        number, mixing = inputs
        rate, excess = _motion(field, rotors, params, state + width * (mixing @ slopes))
        return slopes.at[number].set(rate), excess

    slopes, excesses = jax.lax.scan(stage, jnp.zeros((_STAGES, len(state))), (np.arange(_STAGES), _MIXING[:-1]))
    approach, earlier_excess = _motion(field, rotors, *jax.lax.stop_gradient((params, previous)))
    hit = (excesses[0] != 0) & (earlier_excess == 0) & (approach * slopes[0] > 0)
    forgotten = jax.lax.stop_gradient(jnp.where(hit, 1 - slopes[0] / jnp.where(hit, approach, 1), 0))
    jump = forgotten * (excesses[0] - jax.lax.stop_gradient(excesses[0]))
    return state - jump + width * (_MIXING[-1] @ slopes)


def _backward(field: Field, saved: Any, cotangent: Array) -> tuple[None, Params, Array, None]:
    rotors, params, times, states, count = saved

    def back(done: Array, carry: tuple[Params, Array]) -> tuple[Params, Array]:
        k = count - 1 - done
        step = partial(_step, field, rotors, states[jnp.maximum(k - 1, 0)], times[k + 1] - times[k])
        by_params, by_state = jax.vjp(step, params, states[k])[1](carry[1])
        return jax.tree.map(jnp.add, carry[0], by_params), by_state

    start = (jax.tree.map(jnp.zeros_like, params), cotangent)
    by_params, by_start = jax.lax.fori_loop(0, count * cotangent.any(), back, start)
    return None, by_params, by_start, None


_jitted_forward = jax.jit(_forward, static_argnums=0)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _carry(field: Field, rotors: Inertias, params: Params, start: Array, seconds: Any) -> Array:
    """The state after `seconds`; NaN if the solver gives up."""
    return _jitted_forward(field, rotors, params, start, seconds)[0]


_carry.defvjp(_jitted_forward, jax.jit(_backward, static_argnums=0))
