"""What a dynamic model is: a class with parameters, a block diagram and a way to start at rest.

All devices of one model are evaluated together, so every parameter, state and signal is an array with one
entry per device, per unit on the generator's base.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import jax.numpy as jnp
from jax import Array

from jaxnf.errors import InputError, nearest_names
from jaxnf.grid.devices.blocks import Blocks

Sign = Literal["any", "positive", "nonnegative"]
Values = dict[str, Array]

MODELS: dict[str, type[Device]] = {}


class Named(Protocol):
    """Arrays by attribute: the states of a device, or the signals around it."""

    def __getattr__(self, name: str) -> Array: ...


@dataclass(frozen=True)
class Parameter:
    unit: str
    description: str
    default: float | None = None
    sign: Sign = "any"
    choices: tuple[int, ...] = ()
    # Where a PSS/E case keeps it: the DYR record, the RAW generator record's source impedance, or nowhere.
    source: Literal["record", "r_source", "x_source", "default"] = "record"

    @property
    def continuous(self) -> bool:
        return not self.choices and self.unit != "bus"

    def problem(self, value: float) -> str | None:
        if not math.isfinite(value):
            return "must be a finite number"
        if self.choices and value not in self.choices:
            return f"must be one of {', '.join(map(str, self.choices))}"
        if self.sign == "positive" and value <= 0:
            return "must be greater than zero"
        if self.sign == "nonnegative" and value < 0:
            return "cannot be negative"
        return None


def parameter(unit: str, description: str, **options: Any) -> Any:
    """Declare a parameter; `options` are the other fields of `Parameter`. Declaration order is DYR order."""
    return Parameter(unit, description, **options)


def seconds(description: str, **options: Any) -> Any:
    """Declare a time constant. Zero makes its block algebraic."""
    options.setdefault("sign", "nonnegative")
    return Parameter("s", description, **options)


def remote_bus(description: str) -> Any:
    """Declare a bus number (0: the device's own). The signal of the same name is that bus's complex voltage."""
    return Parameter("bus", description, default=0, sign="nonnegative")


class Device:
    """Base of every model. Defining a subclass makes it available to cases under its class name."""

    role: ClassVar[str]
    parameters: ClassVar[dict[str, Parameter]] = {}
    inputs: ClassVar[tuple[str, ...]] = ()  # held at their initial value unless another model drives them
    outputs: ClassVar[tuple[str, ...]] = ()
    in_psse: ClassVar[bool] = True  # whether a DYR record can name it

    def __init_subclass__(cls, abstract: bool = False) -> None:
        declared = {name: value for name, value in vars(cls).items() if isinstance(value, Parameter)}
        cls.parameters = cls.parameters | declared
        if abstract:
            return
        known = MODELS.get(cls.__name__.upper())
        if known is not None and known.__module__.startswith("jaxnf."):
            raise InputError(f"jaxnf already has a model called {known.__name__}. Rename your class.")
        MODELS[cls.__name__.upper()] = cls

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def initialize(self, s: Named) -> Values:
        """The inputs that hold the outputs in `s` steady, and each state that `Blocks` cannot infer.

        An input that is left out starts at zero.
        """
        return {}

    def equations(self, b: Blocks, s: Named) -> Values:
        """The block diagram. Returns the outputs."""
        raise NotImplementedError

    def problems(self) -> Iterator[str]:
        """What is wrong with this combination of parameters, which here are plain numbers."""
        return iter(())

    @classmethod
    def complete(cls, values: Mapping[str, float], place: str) -> dict[str, float]:
        """`values` checked and with defaults filled in. `place` starts any message."""
        for name in values:
            if name not in cls.parameters:
                nearest = nearest_names(name, cls.parameters)
                raise InputError(f"{place}: {cls.__name__} has no parameter {name!r}. Nearest: {nearest}.")
        completed = {}
        for name, declared in cls.parameters.items():
            value = values.get(name, declared.default)
            if value is None:
                raise InputError(f"{place}: {cls.__name__} needs {name} ({declared.description}). Add it.")
            if problem := declared.problem(value):
                raise InputError(
                    f"{place}: {cls.__name__} {name} ({declared.description}) is {value:g}, but {problem}."
                )
            completed[name] = float(value)
        if problems := list(cls(completed).problems()):
            raise InputError(f"{place}: {cls.__name__} {'; '.join(problems)}.")
        return completed


class Machine(Device, abstract=True):
    """Anything that injects current. `initialize` gives every state that `current` and `measure` read.

    Rotors name their angle `delta` and their speed deviation `omega`.
    """

    role = "machine"

    def current(self, x: Named, voltage: Array) -> Array:
        """The complex current into the network."""
        raise NotImplementedError

    def admittance(self) -> Array | complex:
        """The part of `-d current / d voltage` that goes into the network matrix."""
        return 0j

    def follows_voltage(self) -> bool:
        """Whether `current + admittance * voltage` still depends on the voltage, making the network implicit."""
        return True

    def inertia(self) -> Array | float:
        """H in seconds."""
        return getattr(self, "h", 0.0)

    def measure(self, x: Named, s: Named) -> Values:
        """Signals for the controllers, beyond the terminal's `voltage`, `v`, `current`, `p` and `q`."""
        return {}


class Exciter(Device, abstract=True):
    role = "exciter"
    inputs = ("vref", "vs")
    outputs = ("efd",)


class Governor(Device, abstract=True):
    role = "governor"
    inputs = ("pref",)
    outputs = ("pm",)


class Stabilizer(Device, abstract=True):
    role = "stabilizer"
    outputs = ("vs",)


class ElectricalControl(Device, abstract=True):
    """Turns an inverter's power orders into current orders. `q_enabled` is 0 where it does not read `qext`."""

    role = "electrical"
    inputs = ("pext", "qext", "q_enabled")
    outputs = ("ipcmd", "iqcmd")


class PlantControl(Device, abstract=True):
    role = "plant"
    inputs = ("pref", "qref", "vref")
    outputs = ("pext", "qext")


class LoadModel(Device, abstract=True):
    """A static load. Subclasses declare `v_min`, the voltage under which it turns into an impedance."""

    role = "load"
    v_min: Array

    def power(self, ratio: Array) -> tuple[Array, Array]:
        """P and Q over their initial values, when the voltage is `ratio` times its initial value."""
        raise NotImplementedError

    def current(self, voltage: Array, initial_v: Array, initial_power: Array) -> Array:
        """The current into the network, beyond that of the load's initial admittance."""
        squared = voltage.real**2 + voltage.imag**2
        squared = jnp.where(squared > self.v_min**2, squared, self.v_min**2)
        p, q = self.power(jnp.sqrt(squared) / initial_v)
        admittance = (initial_power.real * p - 1j * initial_power.imag * q) / squared
        return (jnp.conj(initial_power) / initial_v**2 - admittance) * voltage


def model_class(name: str, place: str) -> type[Device]:
    if name.upper() not in MODELS:
        nearest = nearest_names(name, (model.__name__ for model in MODELS.values()))
        raise InputError(
            f"{place}: jaxnf has no model {name!r}. Nearest: {nearest}. "
            "If it is your own, import its file first (--models FILE.py)."
        )
    return MODELS[name.upper()]
