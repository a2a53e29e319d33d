"""Signals given as samples in time, on the host."""

from typing import Any

import numpy as np

from jaxnf.errors import InputError

_FEWEST = 4


def as_samples(ts: Any, values: Any, name: str, fewest: int = _FEWEST) -> tuple[np.ndarray, np.ndarray]:
    """Rising times, and finite values with one row for each."""
    try:
        times, rows = np.asarray(ts, float), np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The times and {name} must be arrays of real numbers: {error}") from None
    if times.ndim != 1 or len(times) < fewest or not np.isfinite(times).all() or np.any(np.diff(times) <= 0):
        raise InputError(f"The times of {name} must be a vector of {fewest} or more finite numbers that rise.")
    if rows.shape[:1] != times.shape:
        raise InputError(f"{name} has shape {rows.shape}, but needs one row for each of the {len(times)} times.")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} contains NaN or infinity. Give finite numbers.")
    return times, rows


def evenly_spaced(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As many samples over the same span, by cubic interpolation between the nearest four."""
    even = np.linspace(times[0], times[-1], len(times))
    stencil = np.clip(np.searchsorted(times, even) - 2, 0, len(times) - 4)[:, None] + np.arange(4)
    at, same = times[stencil], np.eye(4, dtype=bool)
    gaps = np.where(same, 1, at[:, :, None] - at[:, None, :])
    weights = np.where(same, 1, (even[:, None] - at)[:, None, :] / gaps).prod(axis=2)
    return even, np.einsum("ts,ts...->t...", weights, values[stencil])
