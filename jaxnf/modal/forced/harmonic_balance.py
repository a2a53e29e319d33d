"""Periodic responses to `amplitude * cos(omega t)`, as the first terms of their Fourier series.

Newton's method runs on the host. Its linear systems are solved by GMRES, with the resolvents of the linear system
as the preconditioner, so only the few resonant directions take iterations and no large matrix is formed.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Array
from scipy.sparse.linalg import LinearOperator, gmres

from jaxnf.modal.forced.inputs import Driven
from jaxnf.modal.linear.schur import Schur

_TOLERANCE = 1e-7
_NEWTON_STEPS, _KRYLOV_STEPS = 8, 60
# The preconditioner sees this much extra damping, so that it exists at an undamped mode's own frequency.
_DAMPING = 1e-4
_SMALL = 1e-3


class Orbit(NamedTuple):
    terms: np.ndarray
    """(harmonics + 1, n): the deviation is the real part of the sum of `terms[k] exp(i k omega t)`."""
    omega: float


class Balance:
    """`i k omega terms[k] = (the k-th Fourier term of f)` for each harmonic k."""

    def __init__(self, driven: Driven, schur: Schur, amplitude: np.ndarray, harmonics: int) -> None:
        self._driven, self._schur, self._orders = (
            driven,
            jax.tree.map(np.asarray, schur),
            np.arange(harmonics + 1)[:, None],
        )
        # With these samples no product of three harmonics is mistaken for one that is kept.
        phases = np.linspace(0, 2 * np.pi, 4 * harmonics + 1, endpoint=False)
        self._waves = np.exp(1j * self._orders * phases).T
        self._analysis = self._waves.conj().T * np.where(self._orders, 2, 1) / len(phases)
        self._inputs = np.multiply.outer(np.cos(phases), amplitude)
        self._shifted = np.asfortranarray(-self._schur.triangle)
        # A central difference over a small input spares tracing another derivative of f.
        small = _linearized(driven, np.zeros((len(phases), len(self._shifted))), _SMALL * self._inputs)[0]
        self._slope = (self._analysis[1] @ np.asarray(small)).real / _SMALL

    def linear(self, omega: float) -> Orbit:
        """The linear system's response."""
        terms = np.zeros((len(self._orders), len(self._slope)), complex)
        terms[1] = self._slope
        return Orbit(self._resolve(terms, omega, 1e-12), omega)

    def solve(self, guess: Orbit, scale: Orbit, normal: np.ndarray | None = None, share: float = 1.0) -> Orbit | None:
        """The orbit near `guess` under a `share` of the input, or None if Newton's method finds none.

        It lies in the plane through `guess` with this `normal` (see `flatten`), or else has the same frequency.
        """
        point = flatten(guess, scale)
        normal = np.eye(1, len(point), len(point) - 1)[0] if normal is None else normal
        last = np.inf
        for _ in range(_NEWTON_STEPS):
            step = self._newton_step(unflatten(point, scale), scale, normal, share)
            length = float(np.linalg.norm(step))
            if not length < min(last, 2.0):
                return None
            point, last = point - step, length
            # The step just taken has left about its own square, or the error of its linear solve.
            if length * max(length, 1e-4) < _TOLERANCE:
                return unflatten(point, scale)
        return None

    def _newton_step(self, orbit: Orbit, scale: Orbit, normal: np.ndarray, share: float) -> np.ndarray:
        rates, slope = _linearized(self._driven, (self._waves @ orbit.terms).real, share * self._inputs)
        if not np.isfinite(np.asarray(rates)).all():
            return np.full(len(normal), np.inf)

        def preconditioned(turning: np.ndarray, samples: Array, last: float) -> np.ndarray:
            mismatch = 1j * self._orders * turning - self._analysis @ np.asarray(samples)
            return flatten(Orbit(self._resolve(mismatch, orbit.omega), last * scale.omega), scale)

        def apply(vector: np.ndarray) -> np.ndarray:
            change = unflatten(vector, scale)
            turning = orbit.omega * change.terms + change.omega * orbit.terms
            return preconditioned(turning, _apply(slope, (self._waves @ change.terms).real), normal @ vector)

        operator = LinearOperator((len(normal),) * 2, apply, dtype=float)
        residual = preconditioned(orbit.omega * orbit.terms, rates, 0.0)
        step, unsolved = gmres(operator, residual, rtol=1e-4, atol=1e-12, restart=_KRYLOV_STEPS, maxiter=2)
        return step + (np.inf if unsolved else 0)

    def _resolve(self, terms: np.ndarray, omega: float, damping: float = _DAMPING) -> np.ndarray:
        """`(i k omega - A)^-1` on each harmonic."""
        rows = terms @ self._schur.inverse.T
        for order, row in enumerate(rows):
            np.fill_diagonal(self._shifted, omega * (damping + 1j * order) - self._schur.eigenvalues)
            row[:] = scipy.linalg.blas.ztrsv(self._shifted, row)
        return rows @ self._schur.vectors.T


def flatten(orbit: Orbit, scale: Orbit) -> np.ndarray:
    """One real vector, in units of `scale`, which holds a size for each state and a change of frequency."""
    terms = orbit.terms / scale.terms
    return np.concatenate([terms.real.ravel(), terms[1:].imag.ravel(), [orbit.omega / scale.omega]])


def unflatten(vector: np.ndarray, scale: Orbit) -> Orbit:
    rows = vector[:-1].reshape(-1, len(scale.terms))
    terms = rows[: len(rows) // 2 + 1] + 0j
    terms[1:] += 1j * rows[len(terms) :]
    return Orbit(terms * scale.terms, float(vector[-1] * scale.omega))


@jax.jit
def _linearized(driven: Driven, deviations: Array, inputs: Array) -> tuple[Array, Any]:
    return jax.linearize(lambda rows: jax.vmap(driven.__call__)(rows, inputs), deviations)


@jax.jit
def _apply(slope: Any, directions: Array) -> Array:
    return slope(directions)
