"""Pairs of modes that are about to merge into a Jordan block (Dobson and Barocio 2004, section V)."""

from typing import Any, NamedTuple

import numpy as np

from jaxnf.errors import InputError


class StrongResonance(NamedTuple):
    first: int
    second: int
    eigenvalues: tuple[complex, complex]
    amplification: float
    """One over the sine of the angle between the mode shapes: about how much their coefficients are inflated."""

    @property
    def warning(self) -> str:
        one, other = (f"{value if value.imag else value.real:.4g}" for value in self.eigenvalues)
        return (
            f"The modes {one} and {other} are near strong resonance. That inflates their interaction coefficients "
            f"about {self.amplification:.3g} times, so large values there are no evidence of a nonlinear system."
        )


def strong_resonances(
    eigenvalues: Any, right: Any, *, gap: float = 0.05, amplification: float = 4.0
) -> tuple[StrongResonance, ...]:
    """The pairs whose eigenvalues differ by under `gap` of their size and whose shapes nearly coincide, worst first.

    `right` has one column for each eigenvalue. Identical units have equal eigenvalues but distinct shapes, and are
    not listed. The angle between two shapes is measured in the units of the states, as the paper's coefficients are.
    """
    values, shapes = np.asarray(eigenvalues, complex), np.asarray(right, complex)
    if values.ndim != 1 or shapes.ndim != 2 or shapes.shape[1] != len(values):
        raise InputError(f"right has shape {shapes.shape}, but needs one column for each of {values.size} eigenvalues.")
    shapes = shapes / np.linalg.norm(shapes, axis=0)
    close = np.abs(values[:, None] - values) <= gap * np.maximum.outer(np.abs(values), np.abs(values))
    # Each pair has a mirror image among the conjugates.
    first, second = np.nonzero(np.triu(close, 1) & (np.add.outer(values.imag, values.imag) >= 0))
    overlap = (shapes[:, first].conj() * shapes[:, second]).sum(axis=0)
    sines = np.maximum(np.linalg.norm(shapes[:, second] - overlap * shapes[:, first], axis=0), np.finfo(float).eps)
    return tuple(
        StrongResonance(int(j), int(l), (complex(values[j]), complex(values[l])), float(1 / sine))
        for sine, j, l in sorted(zip(sines, first, second, strict=True))
        if sine * amplification <= 1
    )
