"""One stretch of the reference simulation, between two switchings, in diffrax."""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnf.grid.frame import Field
from jaxnf.grid.point import Params

_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-9
# A solver that needs a shorter step has met equations with no solution.
_SHORTEST_STEP = 1e-14
MOST_STEPS = 8000


class Stretch(NamedTuple):
    states: Array  # absolute, at each time asked for; infinite from where the solver gave up
    finished: Array
    steps: Array


@partial(jax.jit, static_argnums=(0, 4))
def advance(field: Field, params: Params, start: Array, times: Array, stiff: bool) -> Stretch:
    """The absolute state at `times`, from `start` at time zero."""

    def rates(_: Any, x: Array, params: Params) -> Array:
        return field.dynamics.rates(field.frame.aligned(x, params), params)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
        0.0,
        times[-1],
        1e-4,
        start,
        params,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, pcoeff=0.3, icoeff=0.4, dtmin=_SHORTEST_STEP, force_dtmin=False),
        adjoint=diffrax.ForwardMode(),
        max_steps=MOST_STEPS,
        throw=False,  # raising needs a host callback, which would also defeat the compilation cache
    )
    return Stretch(solution.ys, solution.result == diffrax.RESULTS.successful, solution.stats["num_steps"])


@partial(jax.jit, static_argnums=0)
def observe_all(field: Field, params: Params, states: Array) -> Any:
    """`Dynamics.observe` for each row, with angles as they are in `states`."""
    anchor = np.max(field.frame.references)

    def observe(x: Array) -> Any:
        aligned = field.frame.aligned(x, params)
        seen = field.dynamics.observe(aligned, params)
        turn = jnp.exp(1j * (x - aligned)[anchor]) if anchor >= 0 else 1.0
        return seen._replace(states=seen.states + (x - aligned), voltage=seen.voltage * turn, rates=None)

    return jax.lax.map(observe, states)
