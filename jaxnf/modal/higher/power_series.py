"""Truncated power series in one real variable t, with arrays as coefficients."""

from collections.abc import Callable
from math import factorial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


class Series(NamedTuple):
    """`value + tail[0] t + tail[1] t^2 + ...`. Kept apart, the value is computed once for a batch of curves."""

    value: Array
    tail: Array

    def shortened(self) -> "Series | Array":
        """Without its last term. A series with no tail is a plain array."""
        return Series(self.value, self.tail[:-1]) if len(self.tail) > 1 else self.value

    def derivative(self) -> "Series | Array":
        terms = (self.tail.T * np.arange(1, len(self.tail) + 1)).T.astype(self.tail.dtype)
        return Series(terms[0], terms[1:]) if len(terms) > 1 else terms[0]


def value_of(operand: Any) -> Any:
    return operand.value if isinstance(operand, Series) else operand


def bilinear(operation: Callable[[Array, Array], Array], a: Series, b: Series) -> Series:
    """The Cauchy product, as one gather and one sum so that the graph does not grow with the order."""
    order = len(a.tail)
    lags = np.arange(1, order + 1)[:, None] - np.arange(order + 1)
    padded = jnp.concatenate([b.value[None], b.tail, jnp.zeros_like(b.tail[:1])])
    lagged = padded.at[np.where(lags < 0, order + 1, lags)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    terms = jax.vmap(jax.vmap(operation), (None, 0))(jnp.concatenate([a.value[None], a.tail]), lagged)
    return Series(operation(a.value, b.value), terms.sum(axis=1))


@jax.jit
def product(a: Series | Array, b: Series) -> Series:
    if isinstance(a, Series):
        return bilinear(jnp.multiply, a, b)
    return Series(a * b.value, jax.vmap(lambda term: a * term)(b.tail))


@jax.jit
def power(x: Series, exponent: Any) -> Series:
    degrees = np.arange(len(x.tail) + 1).reshape(-1, *[1] * max(x.value.ndim, jnp.ndim(exponent)))
    binomials = jnp.cumprod(jnp.where(degrees == 0, 1.0, (exponent - degrees + 1) / np.maximum(degrees, 1)), axis=0)
    # A whole power has a finite series, which holds at zero too.
    remaining = jnp.where(binomials == 0, 0, exponent - degrees)
    scales = jnp.where(remaining == 0, 1, jnp.where(remaining == 0, 1, x.value) ** remaining)
    return _compose(binomials * scales, x)


@jax.jit
def exponential(x: Series) -> Series:
    return _from_cycle([jnp.exp(x.value)], x)


@jax.jit
def sine(x: Series) -> Series:
    sin, cos = jnp.sin(x.value), jnp.cos(x.value)
    return _from_cycle([sin, cos, -sin, -cos], x)


@jax.jit
def cosine(x: Series) -> Series:
    sin, cos = jnp.sin(x.value), jnp.cos(x.value)
    return _from_cycle([cos, -sin, -cos, sin], x)


@jax.jit
def logarithm(x: Series) -> Series:
    return _compose(jnp.stack([jnp.log(x.value), *(-((-x.value) ** -k) / k for k in range(1, len(x.tail) + 1))]), x)


def _from_cycle(derivatives: list[Array], x: Series) -> Series:
    return _compose(jnp.stack([derivatives[k % len(derivatives)] / factorial(k) for k in range(len(x.tail) + 1)]), x)


def _compose(coefficients: Array, x: Series) -> Series:
    """`sum_k coefficients[k] (x - x.value)^k`, by Horner's rule."""
    coefficients = coefficients.astype(x.tail.dtype)
    move = Series(jnp.zeros_like(x.value), x.tail)

    def step(total: Series, coefficient: Array) -> tuple[Series, None]:
        return Series(coefficient, product(total, move).tail), None

    start = Series(coefficients[-1], jnp.zeros_like(coefficients[1:]))
    return jax.lax.scan(step, start, coefficients[:-1], reverse=True)[0]
