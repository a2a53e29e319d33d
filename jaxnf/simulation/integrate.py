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
MOST_STEPS = 20_000


class Stretch(NamedTuple):
    states: Array  # absolute, at each time asked for; infinite from where the solver gave up
    finished: Array
    steps: Array


def integrate(
    field: Field,
    params: Params,
    start: Array,
    times: Array,
    stiff: bool = False,
    adjoint: Any = None,
    most_steps: int = MOST_STEPS,
) -> Stretch:
    """The absolute state at `times`, from `start` at time zero.

    Reverse-mode derivatives need `adjoint=diffrax.RecursiveCheckpointAdjoint()`, which traces more slowly.
    """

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
        stepsize_controller=diffrax.PIDController(_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, pcoeff=0.3, icoeff=0.4),
        adjoint=adjoint or diffrax.ForwardMode(),
        max_steps=most_steps,
        throw=False,  # raising needs a host callback, which would also defeat the compilation cache
    )
    return Stretch(solution.ys, solution.result == diffrax.RESULTS.successful, solution.stats["num_steps"])


@partial(jax.jit, static_argnums=(0, 4))
def advance(field: Field, params: Params, start: Array, times: Array, stiff: bool) -> Stretch:
    return integrate(field, params, start, times, stiff)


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
