"""Linear systems solved with matrix exponentials, which stiffness and Jordan blocks do not trouble."""

from functools import lru_cache, partial
from math import factorial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxnf.modal.timegrid import LEVEL_ENDS, level_counts, unit_nodes

_MAX_DOUBLINGS = 40
# The series of the exponential reaches rounding error in this many terms, for a matrix of this norm.
_TERMS, _SMALL = 10, 0.125
# Above this many states, a forcing is interpolated by cubics instead of quintics, to save matrix products.
_LARGE = 400


def _doublings(jacobian: Array, time: Array) -> Array:
    """How often `time` must be halved for the series to converge, whatever the units of the states."""
    magnitudes = jax.lax.stop_gradient(jnp.abs(jacobian) * time)

    def power_step(vector: Array, _: None) -> tuple[Array, Array]:
        image = magnitudes @ vector + _SMALL / 2 * vector
        return image / image.max(), jnp.log2(image.max())

    # The spectral radius of |A| is the least norm that rescaling the states can give A.
    _, growth = jax.lax.scan(power_step, jnp.ones(len(jacobian)), length=16)
    return jnp.clip(jnp.ceil(growth.mean() - np.log2(_SMALL)), 0, _MAX_DOUBLINGS).astype(int)


@jax.jit
def free_response(jacobian: Array, start: Array, times: Array) -> Array:
    """`expm(A t) @ start` at any times, exact to rounding: one factor for each binary digit of t."""
    horizon = jax.lax.stop_gradient(jnp.maximum(times.max(), 1e-300))
    doublings = _doublings(jacobian, horizon)
    tick = horizon / 2.0**doublings
    ticks = jnp.minimum(jnp.floor(times / tick).astype(int), 2**doublings - 1)
    scaled, identity = tick * jacobian, jnp.eye(len(start))

    def next_term(term: Array, order: Array) -> tuple[Array, Array]:
        return scaled @ term / order, term

    _, terms = jax.lax.scan(next_term, start, np.arange(1.0, _TERMS + 2))
    remainders = times / tick - ticks
    states = jnp.stack([remainders**order for order in range(_TERMS + 1)], axis=1) @ terms
    # Carrying expm - I keeps the digits that adding I would round away.
    growth, _ = jax.lax.scan(
        lambda tail, order: (scaled @ (identity + tail) / order, None), 0 * identity, np.arange(_TERMS, 0.0, -1)
    )

    def apply_digit(states: Array, growth: Array, digit: Array) -> tuple[Array, Array]:
        moved = states + ((ticks >> digit) & 1)[:, None] * (states @ growth.T)
        return moved, 2 * growth + growth @ growth

    def step(carry: tuple[Array, Array], digit: Array) -> tuple[tuple[Array, Array], None]:
        return jax.lax.cond(digit < doublings, apply_digit, lambda *kept: kept[:2], *carry, digit), None

    return jax.lax.scan(jax.checkpoint(step), (states, growth), np.arange(_MAX_DOUBLINGS))[0][0]


class Propagator(eqx.Module):
    """Solves `dx/dt = A x + forcing(t)` on a time grid, exactly for a piecewise polynomial forcing."""

    phi: Float[Array, "levels orders n n"]
    """For the step h of each level: exp(hA), then phi_1(hA), phi_2(hA) and so on."""
    horizon: Float[Array, ""]
    steps: int = eqx.field(static=True)

    @property
    def nodes(self) -> int:
        return len(unit_nodes(self.steps))

    def solve(self, start: ArrayLike, forcing: ArrayLike) -> Array:
        """The states at the nodes, from the forcing at the nodes."""
        return _solve(self, start, forcing)


@partial(jax.jit, static_argnames="steps")
def propagator(jacobian: Array, horizon: Array, steps: int) -> Propagator:
    orders = 7 if len(jacobian) <= _LARGE else 5
    finest = horizon * unit_nodes(steps)[1]
    doublings = _doublings(jacobian, finest)
    scaled, identity = finest / 2.0**doublings * jacobian, jnp.eye(len(jacobian))

    def horner(tail: Array, coefficient: Array) -> tuple[Array, Array]:
        value = coefficient * identity + scaled @ tail
        return value, value

    coefficients = np.array([1 / factorial(order) for order in range(_TERMS + 2)])
    tail, _ = jax.lax.scan(horner, coefficients[-1] * identity, coefficients[orders:-1], reverse=True)
    _, phi = jax.lax.scan(horner, tail, coefficients[:orders], reverse=True)

    k, j = np.indices((orders, orders))
    mixing = np.where((j >= 1) & (j <= k), coefficients[np.abs(k - j)], 0)

    def double(phi: Array) -> Array:
        return (phi @ phi[0] + jnp.tensordot(mixing, phi, 1)) / 2.0 ** k[:, :1, None]

    def double_if_needed(phi: Array, count: Array) -> tuple[Array, None]:
        return jax.lax.cond(count < doublings, double, lambda same: same, phi), None

    def next_level(phi: Array, _: None) -> tuple[Array, Array]:
        coarser = double(double(phi))
        return coarser, coarser

    phi, _ = jax.lax.scan(jax.checkpoint(double_if_needed), phi, np.arange(_MAX_DOUBLINGS))
    _, coarser = jax.lax.scan(next_level, phi, length=len(LEVEL_ENDS) - 1)
    return Propagator(jnp.concatenate([phi[None], coarser]), horizon, steps)


@lru_cache(maxsize=16)
def _stencils(steps: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """For each step: the nodes around it, and the weights that give `h^(p+1)` times the p-th derivative."""
    nodes = unit_nodes(steps)
    widths = np.diff(nodes)
    first = np.clip(np.arange(len(widths)) + 1 - points // 2, 0, len(nodes) - points)
    around = first[:, None] + np.arange(points)
    offsets = (nodes[around] - nodes[:-1, None]) / widths[:, None]
    taylor = offsets[:, :, None] ** np.arange(points) / [factorial(order) for order in range(points)]
    return around, np.linalg.inv(taylor) * widths[:, None, None]


@jax.jit
def _solve(linear: Propagator, start: Array, forcing: Array) -> Array:
    around, weights = _stencils(linear.steps, linear.phi.shape[1] - 1)
    slopes = linear.horizon * jnp.einsum("kpq,kqn->kpn", weights, forcing[around])
    path = [start[None]]
    for phi, level in zip(linear.phi, jnp.split(slopes, np.cumsum(level_counts(linear.steps))[:-1]), strict=True):

        def advance(state: Array, push: Array, exponential: Array = phi[0]) -> tuple[Array, Array]:
            moved = exponential @ state + push
            return moved, moved

        path.append(jax.lax.scan(advance, path[-1][-1], jnp.einsum("pij,kpj->ki", phi[1:], level))[1])
    return jnp.concatenate(path)
