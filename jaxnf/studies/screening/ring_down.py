"""The damping of a swing, read from its samples. Predicted and simulated swings are read alike."""

import numpy as np

from jaxnf.modal import Spectrum
from jaxnf.modal.selection import ELECTROMECHANICAL_BAND_HZ

# A mode with less than this share of the largest amplitude is mostly fed by others, and shows their decay.
_EXCITED = 0.25


def swing_modes(found: Spectrum) -> np.ndarray:
    """The numbers of the electromechanical modes, slowest to decay first."""
    low, high = ELECTROMECHANICAL_BAND_HZ
    modes = np.flatnonzero(~found.defective & (low <= found.frequency_hz) & (found.frequency_hz <= high))
    return modes[np.argsort(-found.modes[modes].real.round(9), kind="stable")]


def ring_down(coordinates: np.ndarray, sizes: np.ndarray, sample: float) -> tuple[int, complex]:
    """The least damped of the excited modes, and its mean growth rate and angular frequency.

    `coordinates` has one column of complex samples for each mode, and `sizes` scales them to a common unit.
    The means are over a Hann window, which hides the ripple from other modes. They are exact for a linear mode.
    """
    moves = np.diff(coordinates, axis=0)  # drops a lasting offset
    window = np.hanning(len(moves) + 1)[1:-1]
    earlier, later = (window @ np.abs(part) ** 2 + 1e-300 for part in (moves[:-1], moves[1:]))
    turn = np.abs(np.angle(window @ (moves[:-1].conj() * moves[1:])))
    rates = (np.log(later / earlier) / 2 + 1j * turn) / sample
    amplitudes = sizes * np.sqrt(earlier)
    damping = -rates.real / np.maximum(np.abs(rates), 1e-300)
    worst = int(np.where(amplitudes >= _EXCITED * amplitudes.max(), damping, np.inf).argmin())
    return worst, complex(rates[worst])
