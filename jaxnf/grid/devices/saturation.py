"""Magnetic saturation curves through two measured points. Each returns `S(e) e`, the extra excitation."""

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


def exponential_saturation(e: Array, e1: Array, s1: Array, e2: Array, s2: Array) -> Array:
    """`S(e) = A exp(B e)`."""
    return s1 * jnp.exp(divide(_log_ratio(s2, s1), e2 - e1) * (e - e1)) * e * (s2 > 0)


def power_saturation(e: Array, s10: Array, s12: Array) -> Array:
    """`S(e) = S(1) e^x`, for positive `e`."""
    return s10 * jnp.exp(_log_ratio(s12, s10) / jnp.log(1.2) * jnp.log(e)) * e * (s12 > 0)


def _log_ratio(high: Array, low: Array) -> Array:
    known = (high > 0) & (low > 0)
    return jnp.log(jnp.where(known, high, 1.0) / jnp.where(known, low, 1.0))


def _root(value: Array) -> Array:
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1.0)), 0.0)
