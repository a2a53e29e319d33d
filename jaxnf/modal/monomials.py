"""Polynomials stored as one row for each distinct monomial, in lexicographic order."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_CHUNK_ENTRIES = 2**19


@lru_cache(maxsize=16)
def monomials(size: int, degree: int) -> np.ndarray:
    """The sorted index tuples of a degree, one a row."""
    tuples = np.arange(size, dtype=np.int32)[:, None]
    for _ in range(degree - 1):
        parent, last = np.nonzero(tuples[:, -1:] <= np.arange(size))
        tuples = np.column_stack([tuples[parent], last.astype(np.int32)])
    tuples.flags.writeable = False
    return tuples


def monomial_count(size: int, degree: int) -> int:
    return comb(size + degree - 1, degree)


def position(size: int, factors: Sequence[Any]) -> Any:
    """The rows of the monomials with these two or three factors, in any order. NumPy in, NumPy out."""
    xp = jnp if any(isinstance(factor, jax.Array) for factor in factors) else np
    low = xp.minimum(xp.minimum(factors[0], factors[1]), factors[-1])
    high = xp.maximum(xp.maximum(factors[0], factors[1]), factors[-1])
    if len(factors) == 2:
        return low * size - low * (low - 1) // 2 + high - low
    rest, middle = size - low, sum(factors) - high - 2 * low
    before = monomial_count(size, 3) - rest * (rest + 1) * (rest + 2) // 6
    return before + middle * rest - middle * (middle - 1) // 2 + high - low - middle


def repeats(size: int, degree: int) -> np.ndarray:
    """The product of the factorials of the exponents: a derivative over this is a Taylor coefficient."""
    equal = (np.diff(monomials(size, degree), axis=1) == 0).sum(axis=1)
    return np.array([1.0, 2.0, 6.0])[equal]


def powers(values: Array, degree: int) -> Array:
    """Every monomial of the first axis of `values`."""
    factors = monomials(len(values), degree).T
    product = values[factors[0]]
    for factor in factors[1:]:
        product = product * values[factor]
    return product


def sums(values: Array, degree: int) -> Array:
    """The sum over the factors of each monomial: given eigenvalues, the rate at which it evolves."""
    return values[monomials(len(values), degree)].sum(axis=1)


def hessian(quadratic: Array, size: int) -> Array:
    """The symmetric (size, size, outputs) second derivative of a quadratic."""
    return (quadratic * repeats(size, 2)[:, None])[position(size, tuple(np.indices((size, size))))]


def chain(outer: Sequence[Array], inner: Sequence[Array]) -> Array:
    """The cubic sum of `D outer[k](w) @ inner[k](w)` over pairs of quadratic maps."""
    size = inner[0].shape[1]
    slopes = jnp.concatenate([hessian(quadratic, size) for quadratic in outer])
    products = jnp.tensordot(jnp.concatenate(inner, axis=1), slopes, 1)
    a, b, c = monomials(size, 3).T
    return (
        products[position(size, (b, c)), a]
        + products[position(size, (a, c)), b] * (b != a)[:, None]
        + products[position(size, (a, b)), c] * (c != b)[:, None]
    )


class Polynomial(eqx.Module):
    """A real map with quadratic and cubic terms only."""

    quadratic: Float[Array, "pairs m"]
    cubic: Float[Array, "triples m"]

    def __call__(self, point: Array) -> Array:
        return powers(point, 2) @ self.quadratic + powers(point, 3) @ self.cubic


def on_path(coefficients: Array, degree: int, path: Array) -> Array:
    """A homogeneous polynomial at each row of `path`, in chunks that stay in the cache."""
    count, size = path.shape
    chunk = int(np.clip(_CHUNK_ENTRIES // len(coefficients), 16, 256))
    chunks = jnp.pad(path, ((0, -count % chunk), (0, 0))).reshape(-1, chunk, size)
    evaluate = jax.checkpoint(lambda points: powers(points.T, degree).T @ coefficients)
    return jax.lax.map(evaluate, chunks).reshape(-1, coefficients.shape[1])[:count]
