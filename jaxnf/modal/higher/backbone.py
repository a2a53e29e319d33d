"""A mode's damping and frequency against its amplitude, and how far they hold. On the host."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxnf.errors import InputError
from jaxnf.modal import derivatives
from jaxnf.modal.field import Field
from jaxnf.modal.higher.manifold import Manifold, invariant_manifold
from jaxnf.modal.linear.kept import KeptModes
from jaxnf.modal.linear.linearization import Linearization
from jaxnf.modal.status import Status
from jaxnf.tabular import Tabular

FREQUENCY_TOLERANCE = 0.01
DAMPING_TOLERANCE = 0.10
# The damping tolerance is relative, but to no less than this damping ratio.
_LIGHT_DAMPING = 0.01
_POINTS = 101
_RESONANT_CYCLES = 10
_PHASES = 2 * np.pi * np.arange(32) / 32
_FINE_PHASES = 2 * np.pi * np.arange(2048) / 2048

ORDERS_DIFFER = "the last two orders disagree"
LEAVES_THE_FIELD = "the series no longer satisfies the equations"
IN_RESONANCE = "an exact resonance with another mode takes hold"
END_OF_RANGE = "the range asked for ends"


@dataclass(frozen=True, eq=False, repr=False)
class Backbone(Tabular):
    """What a free decay of this mode alone would show. The arrays run from rest to `holds_to`, and no further."""

    amplitude: np.ndarray
    """Half the peak-to-peak swing of the observed quantity."""
    eigenvalues: np.ndarray
    """The growth rate of that amplitude, and the angular frequency."""
    orbits: np.ndarray
    """(amplitudes, phases, n) states around one cycle. Any of them starts a decay of this mode alone."""
    beyond: str
    """Why the curve ends."""

    @property
    def holds_to(self) -> float:
        return float(self.amplitude[-1])

    @property
    def frequency_hz(self) -> np.ndarray:
        return self.eigenvalues.imag / (2 * np.pi)

    @property
    def damping_ratio(self) -> np.ndarray:
        return _damping(self.eigenvalues)

    def rows(self) -> list[dict[str, Any]]:
        columns = np.column_stack([self.amplitude, self.frequency_hz, self.damping_ratio]).tolist()
        return [dict(zip(("amplitude", "frequency_hz", "damping_ratio"), row, strict=True)) for row in columns]

    def __repr__(self) -> str:
        hz, damping = self.frequency_hz, 100 * self.damping_ratio
        return (
            f"Backbone({hz[0]:.4g} to {hz[-1]:.4g} Hz and {damping[0]:z.2f} to {damping[-1]:z.2f} % "
            f"up to amplitude {self.holds_to:.3g}, where {self.beyond})"
        )


class _Polar(NamedTuple):
    """One mode's terms, with `w = radius exp(i phase)`."""

    degrees: np.ndarray
    harmonics: np.ndarray
    shape: np.ndarray  # (n, terms)
    rates: np.ndarray  # (terms,), of the terms that turn with the mode

    def up_to(self, order: int) -> "_Polar":
        return _Polar(*(part[..., self.degrees <= order] for part in self))

    def rate(self, radii: np.ndarray) -> np.ndarray:
        """`(dw/dt) / w`."""
        return radii[:, None] ** (self.degrees - 1) @ self.rates

    def terms(self, radii: np.ndarray) -> np.ndarray:
        """(radii, phases, terms)."""
        return radii[:, None, None] ** self.degrees * np.exp(1j * _PHASES[:, None] * self.harmonics)

    def seen_in(self, weights: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The amplitude of `weights @ x`, its eigenvalue, and d log(amplitude) / d log(radius)."""
        sizes = radii[:, None] ** (self.degrees - 1) * (weights @ self.shape)
        turns = np.exp(1j * _FINE_PHASES[:, None] * self.harmonics)
        cycle = (sizes @ turns.T).real
        spans = (sizes * (turns[cycle.argmax(axis=1)] - turns[cycle.argmin(axis=1)])).real / 2
        stretch = spans @ self.degrees / spans.sum(axis=1)
        fundamental, rate = sizes * (self.harmonics == 1), self.rate(radii)
        twist = (fundamental @ self.degrees / fundamental.sum(axis=1)).imag
        return radii * spans.sum(axis=1), rate.real * stretch + 1j * (rate.imag + rate.real * twist), stretch


def backbone(
    linearization: Linearization,
    kept: KeptModes,
    manifold: Manifold,
    mode: int,
    weights: np.ndarray,
    up_to: float | None,
) -> Backbone:
    """The curve of `mode`, in the amplitude of `weights @ x`."""
    field, left, polar = linearization.field, np.asarray(kept.basis.left)[mode], _polar(manifold, mode)
    rivals = {ORDERS_DIFFER: polar.up_to(manifold.order - 2)}
    if int(manifold.status) == Status.RESONANT:
        # The mode that it drives may never act back, like the common speed of equally damped machines.
        elapsed = _RESONANT_CYCLES * 2 * np.pi / polar.rates[0].imag
        rivals[IN_RESONANCE] = _polar(
            invariant_manifold(linearization, kept, None, elapsed, order=manifold.order), mode
        )
    reach = 2 * abs(weights @ polar.shape[:, 0])
    if not reach > 1e-9 * np.abs(weights).max():
        raise InputError(f"Mode {mode} does not move the observed quantity. Observe a state that takes part in it.")

    def first_fault(radii: np.ndarray) -> tuple[int, str]:
        """How many of the rising `radii` the curve holds for, and why not for the next."""
        amplitude, eigenvalues, stretch = polar.seen_in(weights, radii)
        checks = {END_OF_RANGE: amplitude <= (up_to or np.inf)}
        for fault, rival in rivals.items():
            checks[fault] = _agree(eigenvalues, rival.seen_in(weights, radii)[1]) & (stretch > 0)
        count, reason = len(radii), END_OF_RANGE
        for fault, sound in checks.items():
            if not sound[:count].all():
                count, reason = int(sound.argmin()), fault
        # Far outside its range a field may be slow or undefined, so it is asked no further than needed.
        errors = _rate_error(field, polar, left, np.minimum(radii, radii[max(count - 1, 0)]))
        sound = _agree(eigenvalues, eigenvalues + 2 * errors)[:count]
        return (count, reason) if sound.all() else (int(sound.argmin()), LEAVES_THE_FIELD)

    with np.errstate(all="ignore"):
        scan = (np.geomspace(1e-5, 4, _POINTS) * up_to if up_to else np.geomspace(1e-6, 1e6, _POINTS)) / reach
        radii = np.linspace(0, scan[min(first_fault(scan)[0], _POINTS - 1)], _POINTS + 1)
        count, reason = first_fault(radii[1:])
    radii = radii[: count + 1]
    amplitude, eigenvalues, _ = polar.seen_in(weights, radii)
    return Backbone(amplitude, eigenvalues, np.asarray(field.x0) + (polar.terms(radii) @ polar.shape.T).real, reason)


def _polar(manifold: Manifold, mode: int) -> _Polar:
    exponents = manifold.exponents
    own, conjugate = exponents[:, mode], exponents[:, mode + exponents.shape[1] // 2]
    alone = own + conjugate == exponents.sum(axis=1)
    rates = np.asarray(manifold.dynamics)[mode] * (own - conjugate == 1)
    parts = own + conjugate, own - conjugate, np.asarray(manifold.transformation), rates
    return _Polar(*(part[..., alone] for part in parts))


def _rate_error(field: Field, polar: _Polar, left: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """What the field itself, with its limits, adds to the mode's rate over one cycle of the series."""
    terms, rate = polar.terms(radii), polar.rate(radii)[:, None, None]
    deviations = (terms @ polar.shape.T).real.reshape(-1, field.size)
    true = np.asarray(derivatives.along(derivatives.rate, field, derivatives.every_row(deviations)))
    claimed = terms * (polar.degrees * rate.real + 1j * polar.harmonics * rate.imag) @ (left @ polar.shape)
    return (((true @ left).reshape(claimed.shape) - claimed) * np.exp(-1j * _PHASES)).mean(axis=1) / radii


def _agree(eigenvalues: np.ndarray, others: np.ndarray) -> np.ndarray:
    damping = _damping(eigenvalues)
    return (np.abs(others.imag - eigenvalues.imag) <= FREQUENCY_TOLERANCE * eigenvalues.imag) & (
        np.abs(_damping(others) - damping) <= DAMPING_TOLERANCE * np.maximum(np.abs(damping), _LIGHT_DAMPING)
    )


def _damping(eigenvalues: np.ndarray) -> np.ndarray:
    return -eigenvalues.real / np.abs(eigenvalues)
