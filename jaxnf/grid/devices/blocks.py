"""The blocks that models are drawn with.

Each call returns the block's output and records the rate of its state. While a grid is being initialised the
same calls set each state to its steady value instead, so one diagram serves both purposes.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnf.grid.case import Limiter

Limits = tuple[ArrayLike, ArrayLike]

# A state on a non-windup limit rests just beyond it, with its output clipped. That gives a saturated device a
# true equilibrium, lets a moving limit drag the state along, and keeps the solver from chattering on the limit.
_REST_BEYOND = 1e-4
_DRAG_RATE = 100.0
# A limit that the initial value reaches is moved this far past it, so that rounding cannot pick the side.
CLEARANCE = 1e-9


def divide(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, or zero where the denominator is; finite in every derivative."""
    zero = jnp.equal(denominator, 0)
    return jnp.where(zero, 0.0, jnp.divide(numerator, jnp.where(zero, 1.0, denominator)))


class Blocks:
    """One pass through the diagram of one model. `starts` is None while initialising."""

    def __init__(
        self, states: Mapping[str, Array], starts: Mapping[str, Array] | None, limiter: Limiter, count: int
    ) -> None:
        self.initializing = starts is None
        self.states = dict(states)
        self.starts = dict(starts or {})  # per limit: its initial input, and how far it was widened for it
        self.rates: dict[str, Array] = {}
        self.present: dict[str, ArrayLike] = {}  # per state: which devices have it
        self.angles: set[str] = set()
        self.margins: dict[str, Array] = {}  # a change of sign is a change of branch
        self.remarks: dict[str, ArrayLike] = {}
        self.refusals: dict[str, ArrayLike] = {}
        self._limiter = limiter
        self._count = count
        self._fed_back: set[str] = set()
        self._used: ArrayLike = True

    @contextmanager
    def only(self, where: ArrayLike) -> Iterator[None]:
        """Blocks drawn inside have states and corners only `where` it is true.

        For a path that a zero gain or a flag cuts off. Elsewhere its states stay at their initial values.
        """
        outer = self._used
        self._used = jnp.logical_and(outer, where)
        yield
        self._used = outer

    def state(self, name: str, may_be_algebraic: bool = False) -> Array:
        """A state ahead of its block, to close a loop. The model's `initialize` must give its value."""
        if not may_be_algebraic:
            self._fed_back.add(name)
        return self.states[name]

    def integrate(
        self,
        name: str,
        rate: ArrayLike,
        limits: Limits | None = None,
        present: ArrayLike = True,
        steady: ArrayLike = 0.0,
    ) -> Array:
        """`1/s`, with non-windup limits. Where it is not `present` the state is a constant."""
        state = self._read(name, steady)
        self.present[name] = self._used & present
        self.rates[name] = self._each(rate)
        if limits is None or self._limiter == "none":
            return state
        low, high = self._widen(name, state, limits)
        if self._limiter == "smooth":
            return self._saturate(name, state, low, high)
        return self._stop(name, state, low, high)

    def angle(self, name: str, rate: ArrayLike, present: ArrayLike = True, steady: ArrayLike = 0.0) -> Array:
        """An integrator whose state is an angle in the network's frame."""
        self.angles.add(name)
        return self.integrate(name, rate, present=present, steady=steady)

    def lag(
        self, name: str, u: Array, time: ArrayLike, limits: Limits | None = None, present: ArrayLike = True
    ) -> Array:
        """`1/(1 + s time)`, with non-windup limits. Where it is not `present` it passes its input on."""
        dynamic = jnp.greater(time, 0) & present
        if name in self._fed_back:
            self.refuse(f"the time constant of block {name!r} closes a loop and must be above zero", ~dynamic)
        state = self._read(name, u)
        self.present[name] = self._used & dynamic
        value = jnp.where(dynamic, state, u)
        if limits is None or self._limiter == "none":
            self.rates[name] = divide(u - state, time)
            return value
        low, high = self._widen(name, value, limits)
        if self._limiter == "smooth":
            u = self._saturate(name, u, low, high)
            self.rates[name] = divide(u - state, time)
            return jnp.where(dynamic, state, u)
        self.rates[name] = divide(u - _clip(state, low, high), time)
        return self._stop(name, value, low, high)

    def lead_lag(self, name: str, u: Array, lead: ArrayLike, lag: ArrayLike, present: ArrayLike = True) -> Array:
        """`(1 + s lead)/(1 + s lag)`. A zero lag bypasses the block."""
        improper = jnp.equal(lag, 0) & jnp.not_equal(lead, 0) & present
        self.remark(f"block {name!r} has a lead but no lag, and is bypassed", improper)
        state = self.lag(name, u, lag, present=present)
        return state + divide(lead, lag) * (u - state)

    def washout(self, name: str, u: Array, gain: ArrayLike, time: ArrayLike, present: ArrayLike = True) -> Array:
        """`gain s/(1 + s time)`. A zero time gives zero."""
        improper = jnp.equal(time, 0) & jnp.not_equal(gain, 0) & present
        self.remark(f"block {name!r} has a gain but no time constant, and gives zero", improper)
        return divide(gain, time) * (u - self.lag(name, u, time, present=present))

    def limit(self, name: str, u: Array, low: ArrayLike, high: ArrayLike) -> Array:
        """A windup limit, which the device is meant to start inside."""
        if self._limiter == "none":
            return u
        low, high = self._widen(name, u, (low, high))
        if self._limiter == "smooth":
            return self._saturate(name, u, low, high)
        self._watch(name, u - low, high - u, high > low)
        return _clip(u, low, high)

    def switch(self, name: str, margin: Array, present: ArrayLike = True) -> Array:
        """Whether `margin` is positive: the test for a gate, a dead band or any other corner."""
        self.margins[name] = self._each(jnp.where(self._used & present, margin, 1.0))
        return margin > 0

    def remark(self, text: str, where: ArrayLike) -> None:
        """Warn about the devices `where` it is true."""
        self.remarks[text] = self._used & where

    def refuse(self, text: str, where: ArrayLike) -> None:
        """Stop with an input error for the devices `where` it is true."""
        self.refusals[text] = self._used & where

    def _each(self, value: ArrayLike) -> Array:
        return jnp.broadcast_to(jnp.asarray(value, float), (self._count,))

    def _read(self, name: str, steady: ArrayLike) -> Array:
        if self.initializing:
            self.states[name] = self._each(self.states.get(name, steady))
        return self.states[name]

    def _widen(self, name: str, u: Array, limits: Limits) -> tuple[Array, Array]:
        low, high = map(self._each, limits)
        if self.initializing:
            room = jnp.where(high > low, CLEARANCE, 0.0)
            widening = jnp.maximum(u - high + room, 0) + jnp.minimum(u - low - room, 0)
            self.starts[name] = jnp.stack([u, widening])
        widening = self.starts[name][1]
        return low + jnp.minimum(widening, 0), high + jnp.maximum(widening, 0)

    def _watch(self, name: str, above_low: Array, below_high: Array, present: ArrayLike) -> None:
        self.switch(f"{name} lower limit", above_low, present)
        self.switch(f"{name} upper limit", below_high, present)

    def _stop(self, name: str, value: Array, low: Array, high: Array) -> Array:
        rate = self.rates[name]
        pull_down = _DRAG_RATE * (high + _REST_BEYOND - value)
        pull_up = _DRAG_RATE * (low - _REST_BEYOND - value)
        at_high = (value >= high) & ((rate > 0) | (rate > pull_down) & (pull_down < 0))
        at_low = (value <= low) & ((rate < 0) | (rate < pull_up) & (pull_up > 0))
        self.rates[name] = jnp.where(at_high, pull_down, jnp.where(at_low, pull_up, rate))
        self.present[name] = self.present[name] & (high > low)
        self._watch(name, value - low, high - value, high > low)
        self.states[name] = _clip(self.states[name], low, high)
        return _clip(value, low, high)

    def _saturate(self, name: str, u: Array, low: Array, high: Array) -> Array:
        """The logistic curve between the limits that has unit slope at the initial value."""
        start = self.starts[name][0]
        below, above = jnp.maximum(start - low, CLEARANCE), jnp.maximum(high - start, CLEARANCE)
        exponent = (u - start) * (below + above) / (below * above) + jnp.log(below / above)
        return start - below + (below + above) * jax.nn.sigmoid(exponent)


def _clip(u: Array, low: Array, high: Array) -> Array:
    # Not jnp.clip: on the limit itself its derivative is one half.
    return jnp.where(u >= high, high, jnp.where(u <= low, low, u))
