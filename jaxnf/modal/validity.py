"""How far a method can be trusted: the spectral indices and validity regions of Naghshbandy et al."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnf.errors import InputError
from jaxnf.modal.field import Field
from jaxnf.modal.form import NormalForm
from jaxnf.modal.samples import as_samples, evenly_spaced

_PADDING = 4
_BATCH = 64
# A path has returned if it ends within this fraction of its largest deviation.
_RETURNED = 0.1


def likeness_index(ts: Any, reference: Any, approximation: Any) -> float:
    """Index (32): the area between two paths' Fourier magnitudes, over rad/s, summed over the states.

    Both are deviations from the equilibrium, one row a time, and should have died out by the last.
    """
    return float(_areas(ts, reference, approximation)[0].sum())


def error_index(ts: Any, reference: Any, approximation: Any) -> np.ndarray:
    """Index (34): for each state, that area as a fraction of the area under the reference's magnitude."""
    between, under = _areas(ts, reference, approximation)
    return np.divide(between, under, out=np.where(between > 0, np.inf, 0.0), where=under > 0)


def _areas(ts: Any, reference: Any, approximation: Any) -> tuple[np.ndarray, np.ndarray]:
    (times, exact), (_, rough) = as_samples(ts, reference, "reference"), as_samples(ts, approximation, "approximation")
    if exact.shape != rough.shape:
        raise InputError(f"reference has shape {exact.shape} and approximation {rough.shape}. They must agree.")
    times, paths = evenly_spaced(times, np.stack([exact, rough], axis=1))
    paths[[0, -1]] /= 2  # the trapezoidal rule
    length = _PADDING * len(times)
    magnitudes = np.abs(np.fft.rfft(paths, length, axis=0))
    # The time step multiplies the transform and divides the step in frequency.
    area = partial(np.trapezoid, dx=2 * np.pi / length, axis=0)
    return area(np.abs(magnitudes[:, 0] - magnitudes[:, 1])), area(magnitudes[:, 0])


@dataclass(frozen=True, eq=False, repr=False)
class ValidityMap:
    """Each array has the shape of the grid of initial states."""

    returns: np.ndarray
    """Whether the simulation comes back to the equilibrium: the region of stability."""
    solved: dict[str, np.ndarray]
    """For each method, whether it gives a path at all."""
    likeness: dict[str, np.ndarray]
    """For each method, index (32). Infinite where the method fails or the simulation does not return."""

    def region(self, method: str, limit: float) -> np.ndarray:
        """Where the method's likeness index is at most `limit`."""
        if method not in self.likeness:
            raise InputError(f"The map has no method {method!r}. It holds {', '.join(self.likeness)}.")
        return self.likeness[method] <= limit

    def __repr__(self) -> str:
        return f"ValidityMap({self.returns.size} initial states, methods {', '.join(self.likeness)})"


def validity_map(
    form: NormalForm, starts: Any, ts: Any, methods: Sequence[str] = ("linear", "2-2-1", "series-2")
) -> ValidityMap:
    """Simulate from each initial state along the last axis of `starts`, and compare each method with that."""
    field, starts = form.linearization.field, np.asarray(starts, float)
    if starts.shape[-1:] != (field.size,) or not starts.size or not np.isfinite(starts).all():
        raise InputError(f"starts must hold finite states of {field.size} entries along its last axis.")
    times, x0, flat = as_samples(ts, ts, "ts")[0], np.asarray(field.x0), starts.reshape(-1, field.size)
    if times[0] < 0:
        raise InputError(f"ts contains {times[0]:g}. Times count from the initial state, so none may be negative.")
    prepared = form.prepare()
    # With the times as constants, each method picks its time grid as it would outside jit.
    predict = jax.jit(jax.vmap(lambda x: [prepared.predict(x, times, method) for method in methods]))
    returns, solved, likeness = np.zeros(len(flat), bool), np.zeros((len(methods), len(flat)), bool), []
    for first in range(0, len(flat), _BATCH):
        rows = np.minimum(np.arange(first, first + _BATCH), len(flat) - 1)
        exact, predictions = np.asarray(_simulate(field, flat[rows], times)) - x0, jax.device_get(predict(flat[rows]))
        largest = np.abs(exact).max(axis=(1, 2))
        returns[rows] = np.isfinite(largest) & (np.abs(exact[:, -1]).max(axis=1) <= _RETURNED * largest)
        solved[:, rows] = [prediction.status == 0 for prediction in predictions]
        likeness += [
            [
                likeness_index(times, exact[place], prediction.states[place] - x0) if returns[row] and ok else np.inf
                for prediction, ok in zip(predictions, solved[:, row], strict=True)
            ]
            for place, row in enumerate(np.unique(rows))
        ]

    def by_method(table: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(methods, table.reshape(-1, *starts.shape[:-1]), strict=True))

    return ValidityMap(returns.reshape(starts.shape[:-1]), by_method(solved), by_method(np.transpose(likeness)))


@jax.jit
def _simulate(field: Field, starts: Array, times: Array) -> Array:
    """Infinite from where a path runs away."""

    def one(start: Array) -> Array:
        bound = 1e4 * jnp.abs(start - field.x0).max() + 1e-6
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, x, __: field(x)),
            diffrax.Tsit5(),
            0.0,
            times[-1],
            None,
            start,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(1e-8, 1e-10),
            event=diffrax.Event(lambda t, y, args, **_: jnp.abs(y - field.x0).max() > bound),
            adjoint=diffrax.ForwardMode(),
            max_steps=100_000,
            throw=False,
        ).ys

    return jax.vmap(one)(starts)
