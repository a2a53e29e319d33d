"""Magnetic saturation curves through two measured points."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnf.grid.devices.blocks import divide


def quadratic_saturation(e: Array, e1: ArrayLike, s1: Array, e2: ArrayLike, s2: Array) -> Array:
    """`S(e) e = B (e - A)^2` above the knee A, with `S(e1) = s1` and `S(e2) = s2`. Zero points give none."""
    root1, root2 = _root(s1 * e1), _root(s2 * e2)
    slope = divide(root2 - root1, jnp.subtract(e2, e1))
    excess = root1 + slope * (e - e1)
    return jnp.where((excess > 0) & (slope > 0) & jnp.greater(e1, 0) & jnp.greater(e2, 0), excess**2, 0.0)


def _root(value: Array) -> Array:
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1.0)), 0.0)
