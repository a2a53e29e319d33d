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
from jaxnf.modal.status import Status

_PADDING = 4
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
    """For each method, whether it gives a path from a state that returns."""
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
    form: NormalForm,
    starts: Any,
    ts: Any,
    methods: Sequence[str] = ("linear", "2-2-1", "series-2"),
    *,
    steps: int | None = None,
) -> ValidityMap:
    """Simulate from each initial state along the last axis of `starts`, and compare each method with that."""
    field, starts = form.linearization.field, np.asarray(starts, float)
    if starts.shape[-1:] != (field.size,) or not starts.size or not np.isfinite(starts).all():
        raise InputError(f"starts must hold finite states of {field.size} entries along its last axis.")
    times, x0, flat = as_samples(ts, ts, "ts")[0], np.asarray(field.x0), starts.reshape(-1, field.size)
    form.transient(flat[0], times, steps=steps)  # refuses bad times or steps before any simulation
    returns, solved = np.zeros(len(flat), bool), np.zeros((len(methods), len(flat)), bool)
    likeness = np.full(solved.shape, np.inf)
    for row, start in enumerate(flat):
        exact, transient = np.asarray(_simulate(field, start, times)) - x0, form.transient(start, times, steps=steps)
        largest = np.abs(exact).max()
        returns[row] = np.isfinite(largest) and np.abs(exact[-1]).max() <= _RETURNED * largest
        for number, method in enumerate(methods if returns[row] else ()):
            prediction = jax.device_get(transient.predict(method))
            solved[number, row] = prediction.status == Status.OK
            if solved[number, row]:
                likeness[number, row] = likeness_index(times, exact, prediction.states - x0)

    def by_method(table: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(methods, table.reshape(-1, *starts.shape[:-1]), strict=True))

    return ValidityMap(returns.reshape(starts.shape[:-1]), by_method(solved), by_method(likeness))


@jax.jit
def _simulate(field: Field, start: Array, times: Array) -> Array:
    """Infinite from where the path runs away."""
    bound = 1e4 * jnp.abs(start - field.x0).max() + 1e-6
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, x, __: field(x)),
        diffrax.Tsit5(scan_kind="lax"),
        0.0,
        times[-1],
        1e-4 * times[-1],
        start,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(1e-8, 1e-10),
        event=diffrax.Event(lambda t, y, args, **_: jnp.abs(y - field.x0).max() > bound),
        adjoint=diffrax.ForwardMode(),
        max_steps=100_000,
        throw=False,
    ).ys
