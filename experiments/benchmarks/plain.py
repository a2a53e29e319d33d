"""The plain way to the coefficients: three nested `jacfwd`, then einsums, all jitted."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxnf.modal.field import VectorField


def _cubic_terms(f: VectorField, x0: jax.Array, args: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
    first = jax.jacfwd(f)
    second = jax.jacfwd(first)
    eigenvalues, right = jnp.linalg.eig(first(x0, args))
    left = jnp.linalg.inv(right)
    f2 = jnp.einsum("ji,ikl,kp,lq->jpq", left, second(x0, args), right, right) / 2
    f3 = jnp.einsum("ji,iklm,kp,lq,mr->jpqr", left, jax.jacfwd(second)(x0, args), right, right, right) / 6
    pairs = eigenvalues[:, None] + eigenvalues
    h2 = f2 / (pairs - eigenvalues[:, None, None])
    divisors = pairs[:, :, None] + eigenvalues - eigenvalues[:, None, None, None]
    return eigenvalues, f3 + 2 * jnp.einsum("jpl,lqr->jpqr", f2, h2), divisors


@partial(jax.jit, static_argnums=0)
def h3(f: VectorField, x0: jax.Array, args: Any) -> jax.Array:
    _, cubic, divisors = _cubic_terms(f, x0, args)
    return cubic / divisors


@partial(jax.jit, static_argnums=0)
def coupling(f: VectorField, x0: jax.Array, args: Any, modes: jax.Array) -> jax.Array:
    eigenvalues, cubic, _ = _cubic_terms(f, x0, args)
    l, conjugate = (jnp.abs(values[:, None] - eigenvalues).argmin(axis=1) for values in (modes, modes.conj()))
    j = l[:, None]
    # The terms are symmetric in their last two indices already.
    total = cubic[j, j, l, conjugate] + cubic[j, l, j, conjugate] + cubic[j, conjugate, j, l]
    return 2 * total / (1 + np.eye(len(modes)))
