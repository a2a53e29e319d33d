"""Solves with `shift I - A` for the modes that are not kept. One Schur form serves every shift."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxnf.modal.basis import Basis

# A divisor below this fraction of the eigenvalues in it is an exact resonance.
EXACT_RESONANCE = 1e-6
_BLOCK = 32


class Factors(eqx.Module):
    """The Schur form of the Jacobian with its kept eigenvalues moved to `parked`, clear of every shift."""

    triangle: Complex[Array, "n n"]
    vectors: Complex[Array, "n n"]
    inverse: Complex[Array, "n n"]
    parked: Float[Array, ""]
    resonant: Float[Array, "n n"] | None
    """The projector onto the other modes that are in exact resonance with a pair of kept ones."""

    def transposed(self) -> "Factors":
        resonant = None if self.resonant is None else self.resonant.T
        return Factors(
            self.triangle.T[::-1, ::-1], self.inverse.T[:, ::-1], self.vectors.T[::-1], self.parked, resonant
        )

    def solve(self, shifts: Array, tolerances: Array, columns: Array) -> Array:
        """Column k of the result solves for `shifts[k]`, leaving out what is in exact resonance with it."""
        gaps = shifts - jnp.diag(self.triangle)[:, None]
        singular = jnp.abs(gaps) <= tolerances

        def without_resonant(vectors: Array) -> Array:
            if self.resonant is None:
                return vectors
            along = jax.lax.complex(self.resonant @ vectors.real, self.resonant @ vectors.imag)
            return vectors - singular.any(axis=0) * along

        reciprocals = jnp.where(singular, 0, 1 / jnp.where(singular, 1, gaps))
        solved = _back_substitute(self.triangle, reciprocals, self.inverse @ without_resonant(columns))
        return without_resonant(self.vectors @ solved)


def solve_rest(
    jacobian: Array,
    basis: Basis,
    factors: Factors,
    shifts: Array,
    tolerances: Array,
    columns: Array,
    *,
    transpose: bool = False,
) -> Array:
    """`(shift - A)^-1` on the part of each column outside the kept modes. Differentiable, implicitly."""
    right, left = basis.right, basis.left
    if transpose:
        jacobian, right, left, factors = jacobian.T, left.T, right.T, factors.transposed()
    moves = (factors.parked - basis.eigenvalues)[:, None]

    def apply(vectors: Array) -> Array:
        moved = jax.lax.complex(jacobian @ vectors.real, jacobian @ vectors.imag)
        return shifts * vectors - moved - right @ (moves * (left @ vectors))

    fixed = jax.lax.stop_gradient((shifts, tolerances))
    solved = jax.lax.custom_linear_solve(
        apply,
        columns - right @ (left @ columns),
        lambda _, vectors: factors.solve(*fixed, vectors),
        lambda _, vectors: factors.transposed().solve(*fixed, vectors),
    )
    return solved - right @ (left @ solved)


def _back_substitute(triangle: Array, reciprocals: Array, columns: Array) -> Array:
    """All shifts at once and in blocks of rows, so that most of the work is matrix multiplication."""
    size, count = columns.shape
    padding = -size % _BLOCK
    upper = jnp.pad(jnp.triu(triangle, 1), (0, padding))

    def in_blocks(rows: Array) -> Array:
        return jnp.pad(rows, ((0, padding), (0, 0))).reshape(-1, _BLOCK, count)

    def solve_block(solved: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
        start, rows, scales, known = block
        corner = jax.lax.dynamic_slice_in_dim(rows, start, _BLOCK, axis=1)

        def solve_row(step: int, part: Array) -> Array:
            row = _BLOCK - 1 - step
            return part.at[row].set((part[row] + corner[row] @ part) * scales[row])

        part = jax.lax.fori_loop(0, _BLOCK, solve_row, known + rows @ solved)
        return jax.lax.dynamic_update_slice_in_dim(solved, part, start, axis=0), None

    starts = jnp.arange(0, size, _BLOCK)
    blocks = starts, upper.reshape(len(starts), _BLOCK, -1), in_blocks(reciprocals), in_blocks(columns)
    solved, _ = jax.lax.scan(solve_block, jnp.zeros((size + padding, count), complex), blocks, reverse=True)
    return solved[:size]
