"""The initial condition: solve `y = w + h(w)` on the branch through the origin."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnf.modal.monomials import Polynomial
from jaxnf.modal.status import Status, failure_if

_LONGEST_STRIDE = 0.5
_SHORTEST_STRIDE = 1e-3
_MAX_ITERATIONS = 200
_ON_THE_WAY = 1e-3
# Newton's method squares this in the step that it has just taken.
_AT_THE_END = 1e-8


class Inverse(eqx.Module):
    point: Float[Array, " m"]
    """The solution; `y` itself if there is none."""
    conditioning: Float[Array, ""]
    """The least eigenvalue of `I + Dh` in magnitude: 1 for a small disturbance, 0 where the branch ends."""
    status: Array


class _Walk(NamedTuple):
    reached: Array
    anchor: Array
    stride: Array
    point: Array
    last_step: Array
    iterations: Array


def _slope(h: Polynomial, point: Array) -> Array:
    return jnp.eye(len(point)) + jax.jacfwd(h)(point)


@jax.jit
def invert(h: Polynomial, target: Array) -> Inverse:
    point, found = _walk(*jax.lax.stop_gradient((h, target)))
    point = _as_root_of(h, target, jnp.where(found, point, 0))
    # Eigenvalues, unlike singular values, do not change with the units of the states.
    slope = jax.lax.stop_gradient(_slope(h, point))
    conditioning = jnp.abs(jnp.linalg.eigvals(jnp.nan_to_num(slope))).min()
    return Inverse(jnp.where(found, point, target), found * conditioning, failure_if(~found, Status.NO_INVERSE))


def _walk(h: Polynomial, target: Array) -> tuple[Array, Array]:
    """Newton steps towards `s * target`, as s goes from 0 to 1.

    A stride counts only if every step is at most half the one before and the determinant stays positive.
    Otherwise Newton's method may have crossed a fold to another branch, and the stride is halved.
    """
    size = jnp.linalg.norm(target)

    def unfinished(walk: _Walk) -> Array:
        return (walk.reached < 1) & (walk.stride > _SHORTEST_STRIDE) & (walk.iterations < _MAX_ITERATIONS)

    def advance(walk: _Walk) -> _Walk:
        goal = jnp.minimum(walk.reached + walk.stride, 1)
        slope = _slope(h, walk.point)
        step = jnp.linalg.solve(slope, goal * target - walk.point - h(walk.point))
        length, point = jnp.linalg.norm(step), walk.point + step
        sound = (length <= walk.last_step / 2) & (jnp.linalg.slogdet(slope)[0] > 0)
        arrived = sound & (length <= jnp.where(goal < 1, _ON_THE_WAY, _AT_THE_END) * size)
        longer = jnp.minimum(2 * walk.stride, _LONGEST_STRIDE)
        return _Walk(
            jnp.where(arrived, goal, walk.reached),
            jnp.where(arrived, point, walk.anchor),
            jnp.where(arrived, longer, jnp.where(sound, walk.stride, (goal - walk.reached) / 2)),
            jnp.where(sound, point, walk.anchor),
            jnp.where(sound & ~arrived, length, jnp.inf),
            walk.iterations + 1,
        )

    origin, zero = jnp.zeros_like(target), jnp.zeros(())
    start = _Walk(zero, origin, zero + _LONGEST_STRIDE, origin, zero + jnp.inf, jnp.zeros((), int))
    end = jax.lax.while_loop(unfinished, advance, start)
    return end.anchor, end.reached >= 1


@jax.custom_jvp
def _as_root_of(h: Polynomial, target: Array, point: Array) -> Array:
    """Attach the derivative that the implicit function theorem gives."""
    return point


@_as_root_of.defjvp
def _perturb(
    primals: tuple[Polynomial, Array, Array], tangents: tuple[Polynomial, Array, Array]
) -> tuple[Array, Array]:
    point = _as_root_of(*primals)
    h_change, target_change, _ = tangents
    return point, jnp.linalg.solve(_slope(primals[0], point), target_change - h_change(point))
