"""Linear modal analysis, on the host."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxnf.errors import InputError
from jaxnf.modal.field import VectorField
from jaxnf.modal.linearization import Linearization, linearize
from jaxnf.modal.schur import Schur, clusters, factorize
from jaxnf.modal.tracing import is_traced, remembered

# Rounding splits a repeated real eigenvalue into a complex pair. A frequency below these fractions of the
# eigenvalue, or of the largest eigenvalue, is such a split or dies out long before its first swing.
_SLOWEST_RELATIVE = 1e-2
_SLOWEST_ABSOLUTE = 2e-7


def oscillatory_positions(eigenvalues: np.ndarray) -> np.ndarray:
    """The oscillatory eigenvalues with positive frequency: least damped first, then slowest first."""
    size = np.abs(eigenvalues)
    found = np.flatnonzero(eigenvalues.imag > _SLOWEST_RELATIVE * size + _SLOWEST_ABSOLUTE * size.max())
    damping = np.round(-eigenvalues[found].real / size[found], 9)
    return found[np.lexsort((size[found], damping))]


class Spectrum(eqx.Module):
    """Every eigenvalue, and the vectors of the M oscillatory modes, as NumPy arrays."""

    linearization: Linearization
    schur: Schur
    oscillatory: np.ndarray
    """(M,) positions in `eigenvalues` of the modes with positive frequency, least damped first."""
    right: np.ndarray
    """(n, M), each of length 1."""
    left: np.ndarray
    """(M, n), with `left @ right = I`."""
    defective: np.ndarray
    """(M,) true for a mode in or near a Jordan block, which a normal form cannot keep."""

    @property
    def jacobian(self) -> np.ndarray:
        return np.asarray(self.linearization.jacobian)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.schur.eigenvalues

    @property
    def modes(self) -> np.ndarray:
        """(M,) the eigenvalues of the oscillatory modes."""
        return self.eigenvalues[self.oscillatory]

    @property
    def frequency_hz(self) -> np.ndarray:
        return self.modes.imag / (2 * np.pi)

    @property
    def damping_ratio(self) -> np.ndarray:
        return -self.modes.real / np.abs(self.modes)

    @property
    def clusters(self) -> list[np.ndarray]:
        """Groups of oscillatory modes (numbered 0 to M - 1) that share one eigenvalue."""
        return clusters(self.modes)

    @property
    @remembered
    def participation(self) -> np.ndarray:
        """(n, M) magnitudes of the participation factors, scaled so that each mode's sum to 1."""
        factors = self.right * self.left.T
        for members in self.clusters:
            # Any mixture of repeated modes is a mode too. Only their sum is determined.
            factors[:, members] = factors[:, members].sum(axis=1, keepdims=True)
        return np.abs(factors) / np.maximum(np.abs(factors).sum(axis=0), np.finfo(float).tiny)

    def __repr__(self) -> str:
        return (
            f"Spectrum({len(self.eigenvalues)} states, {len(self.oscillatory)} oscillatory modes, "
            f"largest real part {self.eigenvalues.real.max():.4g})"
        )


def spectrum(f: VectorField, x0: Any, args: Any = None) -> Spectrum:
    """The linear modes of `dx/dt = f(x, args)` at the equilibrium `x0`.

    Pass the result as `spectrum=` to `normal_form` or `modal_series` to spare them the factorization.
    """
    linearization = linearize(f, x0, args)
    if is_traced(linearization):
        raise InputError(
            "The number of oscillatory modes depends on the values, so it cannot be found under jit, vmap "
            "or grad. Call spectrum() outside, and pass modes=[...] to normal_form inside."
        )
    schur = factorize(np.asarray(linearization.jacobian))
    oscillatory = oscillatory_positions(schur.eigenvalues)
    return Spectrum(linearization, schur, oscillatory, *schur.eigenvectors(oscillatory))


def linearization_of(f: VectorField, x0: Any, args: Any, known: Spectrum | None) -> Linearization:
    """Linearize, and refuse a spectrum that belongs to another system."""
    linearization = linearize(f, x0, args)
    if known is None or is_traced(linearization):
        return linearization
    jacobian = np.asarray(linearization.jacobian)
    if jacobian.shape != known.jacobian.shape or not np.allclose(jacobian, known.jacobian, 1e-9, 1e-12):
        raise InputError("`spectrum` was computed for another f, x0 or args. Leave it out, or recompute it.")
    return linearization
