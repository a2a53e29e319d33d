"""Outcomes as integers, so that each element of a batch can have its own."""

from enum import IntEnum
from functools import reduce

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array


class Status(IntEnum):
    OK = 0
    NOT_AN_EQUILIBRIUM = 1
    NO_SUCH_MODES = 2
    RESONANT = 3
    NO_INVERSE = 4
    DIVERGED = 5
    TOO_FEW_STEPS = 6

    @property
    def reason(self) -> str:
        """The cause and the remedy in words; empty for OK."""
        return _REASONS[self]


_REASONS = {
    Status.OK: "",
    Status.NOT_AN_EQUILIBRIUM: "x0 is not an equilibrium of a finite field; solve f(x0, args) = 0 first",
    Status.NO_SUCH_MODES: "the modes asked for are missing or defective; choose others from the spectrum",
    Status.RESONANT: ("the eigenvalues are in exact resonance, which this method cannot take; use 3-3-3R or series-3"),
    Status.NO_INVERSE: (
        "the transformation has no inverse at this initial state; use a smaller disturbance or series-3"
    ),
    Status.DIVERGED: "the path grows without bound or is not finite; use a smaller disturbance or less time",
    Status.TOO_FEW_STEPS: "the time grid is too coarse for this motion; raise `steps` or use less time",
}


@jax.jit(static_argnums=1)
def failure_if(failed: ArrayLike, status: Status) -> Array:
    return jnp.where(failed, jnp.int32(status), jnp.int32(Status.OK))


@jax.jit
def first_failure(*statuses: ArrayLike) -> Array:
    codes = [jnp.asarray(status, jnp.int32) for status in statuses]
    return reduce(lambda first, second: jnp.where(first != Status.OK, first, second), codes)
