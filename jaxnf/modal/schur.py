"""The Schur form of the Jacobian, on the host. It exists whether or not the Jacobian is diagonalizable."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

_BLOCK = 64
_ROUNDING = 1e-14
# Eigenvalues this close, as a fraction of their size, are one repeated eigenvalue.
_REPEATED = 1e-9
_CLUSTERED = 1e-5
# Beyond this condition number of an eigenvalue, cubic coefficients in its coordinates are rounding noise.
_DEFECTIVE = 1e6


class Eigenvectors(NamedTuple):
    right: np.ndarray
    left: np.ndarray
    defective: np.ndarray


class Schur(NamedTuple):
    """`A = vectors @ triangle @ inverse`. The vectors are unitary but for the balancing `scale`."""

    triangle: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray
    scale: np.ndarray
    eigenvalues: np.ndarray

    def eigenvectors(self, positions: np.ndarray) -> Eigenvectors:
        """Right and left vectors of some eigenvalues, with `left @ right = I`."""
        size = len(self.triangle)
        right, right_defect = _back_substitute(self.triangle, positions)
        flipped, left_defect = _back_substitute(self.triangle.T[::-1, ::-1].copy(), size - 1 - positions)
        left = flipped[::-1].T.copy()
        for members in clusters(self.eigenvalues[positions]):
            left[members] = np.linalg.pinv(left[members] @ right[:, members]) @ left[members]
        condition = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=0)
        defective = right_defect | left_defect | ~(condition < _DEFECTIVE)
        right, left = self.vectors @ right, left @ self.inverse
        largest = right[np.abs(right).argmax(axis=0), np.arange(len(positions))]
        factor = np.linalg.norm(right, axis=0) * largest / np.abs(largest)
        return Eigenvectors(right / factor, left * factor[:, None], defective)

    def subspace(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Right and left bases of the invariant subspace of the eigenvalues where `chosen` is true."""
        triangle, rotation, _, count, *_ = scipy.linalg.lapack.ztrsen(
            chosen, self.triangle, np.eye(len(chosen), dtype=complex), job="N"
        )
        left = rotation[:, :count].conj().T
        if count < len(chosen):
            coupling, scale, _ = scipy.linalg.lapack.ztrsyl(
                triangle[:count, :count], triangle[count:, count:], triangle[:count, count:], isgn=-1
            )
            left = left + coupling / scale @ rotation[:, count:].conj().T
        return self.vectors @ rotation[:, :count], left @ self.inverse


def factorize(jacobian: np.ndarray) -> Schur:
    balanced, (scale, _) = scipy.linalg.matrix_balance(jacobian, permute=False, separate=True)
    # The real form costs a third of the complex one, and tells real eigenvalues from complex ones exactly.
    real, vectors = scipy.linalg.schur(balanced)
    below = np.diag(real, -1)
    first = np.flatnonzero(np.abs(below) > _ROUNDING * np.abs(real).max())
    second = first + 1
    frequency = np.sqrt(np.abs(real[first, second] * below[first]))
    eigenvalues = np.diag(real).astype(complex)
    eigenvalues[first] += 1j * frequency
    eigenvalues[second] -= 1j * frequency

    length = np.hypot(frequency, below[first])
    cosine, sine = 1j * frequency / length, below[first] / length

    def rotate(matrix: np.ndarray) -> np.ndarray:
        rotated = matrix.astype(complex)
        rotated[:, first] = matrix[:, first] * cosine + matrix[:, second] * sine
        rotated[:, second] = matrix[:, second] * cosine.conj() - matrix[:, first] * sine
        return rotated

    triangle = np.triu(rotate(rotate(real).conj().T).conj().T)
    np.fill_diagonal(triangle, eigenvalues)
    unitary = rotate(vectors)
    return Schur(triangle, scale[:, None] * unitary, unitary.conj().T / scale, scale, eigenvalues)


def clusters(eigenvalues: np.ndarray) -> list[np.ndarray]:
    """Groups of two or more positions whose eigenvalues all but coincide."""
    close = np.abs(eigenvalues[:, None] - eigenvalues) <= _CLUSTERED * np.abs(eigenvalues) + _ROUNDING
    if close.sum() == len(eigenvalues):
        return []
    _, labels = connected_components(close, directed=False)
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _back_substitute(triangle: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvectors of a triangular matrix, and which of them a Jordan block rules out."""
    diagonal, rounding = np.diag(triangle), _ROUNDING * np.abs(triangle).max()
    values = diagonal[positions]
    tolerance = _REPEATED * np.abs(values) + rounding
    vectors = np.zeros((len(triangle), len(positions)), complex)
    unsolved = np.zeros(len(positions))
    for end in range(positions.max(initial=-1) + 1, 0, -_BLOCK):
        start = max(end - _BLOCK, 0)
        known = triangle[start:end, end:] @ vectors[end:]
        for row in range(end - 1, start - 1, -1):
            total = known[row - start] + triangle[row, row + 1 : end] @ vectors[row + 1 : end]
            gap = values - diagonal[row]
            repeated = np.abs(gap) <= tolerance
            vectors[row] = np.where(repeated, positions == row, total / np.where(repeated, 1, gap))
            unsolved = np.maximum(unsolved, np.abs(total) * repeated)
    return vectors, unsolved > 10 * tolerance * np.linalg.norm(vectors, axis=0)
