"""Synchronous machines. A rotor-frame phasor is `d + j q`; stator equations hold at nominal speed."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxnf.grid.devices.base import Machine, Named, Values, parameter, seconds
from jaxnf.grid.devices.blocks import Blocks, divide
from jaxnf.grid.devices.saturation import quadratic_saturation

# Stands in for a source impedance of zero, which the network matrix cannot hold.
_STIFF_SOURCE = 1e-5j


def to_rotor(phasor: Array, delta: Array) -> Array:
    return phasor * (jnp.sin(delta) + 1j * jnp.cos(delta))


def to_network(phasor: Array, delta: Array) -> Array:
    return phasor * (jnp.sin(delta) - 1j * jnp.cos(delta))


class Rotor(Machine, abstract=True):
    """The swing equation. Without inertia the rotor never moves: an infinite bus."""

    inputs: tuple[str, ...] = ("efd", "pm")  # type: ignore[misc]
    h: Array
    d: Array
    ra: Array

    def follows_voltage(self) -> bool:
        return False

    def torque(self, s: Named) -> Array:
        return s.p + self.ra * (s.current.real**2 + s.current.imag**2)

    def measure(self, x: Named, s: Named) -> Values:
        return {"omega": x.omega}

    def swing(self, b: Blocks, s: Named) -> None:
        moves = self.h > 0
        b.angle("delta", s.omega_base * s.omega, present=moves)
        b.integrate("omega", divide(s.pm - self.torque(s) - self.d * s.omega, 2 * self.h), present=moves)

    def at_rest(self, s: Named, delta: Array) -> Values:
        return {"delta": delta, "omega": jnp.zeros_like(delta), "pm": self.torque(s)}


class GENCLS(Rotor):
    """Classical machine: a constant voltage behind an impedance. H = 0 is an infinite bus."""

    inputs = ("pm",)
    h: Array = seconds("inertia constant")
    d: Array = parameter("pu", "damping", default=0)
    ra: Array = parameter("pu", "armature resistance", default=0, sign="nonnegative", source="r_source")
    xd1: Array = parameter("pu", "transient reactance", sign="nonnegative", source="x_source")

    def admittance(self) -> Array:
        impedance = self.ra + 1j * self.xd1
        return 1 / jnp.where(impedance == 0, _STIFF_SOURCE, impedance)

    def current(self, x: Named, voltage: Array) -> Array:
        return (to_network(1j * x.e, x.delta) - voltage) * self.admittance()

    def initialize(self, s: Named) -> Values:
        internal = s.voltage + s.current / self.admittance()
        return self.at_rest(s, jnp.angle(internal)) | {"e": jnp.abs(internal)}

    def equations(self, b: Blocks, s: Named) -> Values:
        self.swing(b, s)
        b.integrate("e", 0.0, present=False)
        return {}


class InfiniteBus(GENCLS):
    """A source of fixed voltage and frequency."""

    in_psse = False
    h: Array = parameter("s", "inertia constant; always 0", default=0, choices=(0,))
    xd1: Array = parameter("pu", "source reactance", default=0, sign="nonnegative")


class TwoAxis(Rotor):
    """Fourth-order machine: one transient winding on each axis, no saturation."""

    in_psse = False
    h: Array = seconds("inertia constant")
    d: Array = parameter("pu", "damping", default=0)
    ra: Array = parameter("pu", "armature resistance", default=0, sign="nonnegative")
    xd: Array = parameter("pu", "d-axis synchronous reactance", sign="positive")
    xq: Array = parameter("pu", "q-axis synchronous reactance", sign="positive")
    xd1: Array = parameter("pu", "d-axis transient reactance", sign="positive")
    xq1: Array = parameter("pu", "q-axis transient reactance", sign="positive")
    td10: Array = seconds("d-axis transient open-circuit time constant", sign="positive")
    tq10: Array = seconds("q-axis transient open-circuit time constant", sign="positive")

    def problems(self) -> Iterator[str]:
        if self.xd1 > self.xd or self.xq1 > self.xq:
            yield "needs xd1 <= xd and xq1 <= xq"

    def follows_voltage(self) -> bool:
        return bool(self.xd1 != self.xq1)

    def admittance(self) -> Array:
        return 1 / (self.ra + 1j * self.xd1)

    def current(self, x: Named, voltage: Array) -> Array:
        drop = x.ed1 + 1j * x.eq1 - to_rotor(voltage, x.delta)
        rotor = self.ra * drop + self.xq1 * drop.imag - 1j * self.xd1 * drop.real
        return to_network(rotor / (self.ra**2 + self.xd1 * self.xq1), x.delta)

    def measure(self, x: Named, s: Named) -> Values:
        return {"omega": x.omega, "ifd": x.eq1 + (self.xd - self.xd1) * to_rotor(s.current, x.delta).real}

    def initialize(self, s: Named) -> Values:
        delta = jnp.angle(s.voltage + (self.ra + 1j * self.xq) * s.current)
        v, i = to_rotor(s.voltage, delta), to_rotor(s.current, delta)
        eq1 = v.imag + self.ra * i.imag + self.xd1 * i.real
        efd = eq1 + (self.xd - self.xd1) * i.real
        return self.at_rest(s, delta) | {"eq1": eq1, "ed1": (self.xq - self.xq1) * i.imag, "efd": efd}

    def equations(self, b: Blocks, s: Named) -> Values:
        self.swing(b, s)
        b.integrate("eq1", (s.efd - s.ifd) / self.td10)
        b.lag("ed1", (self.xq - self.xq1) * to_rotor(s.current, b.state("delta")).imag, self.tq10)
        return {}


class GENROU(Rotor):
    """Round-rotor machine with four windings and quadratic saturation on both axes."""

    td10: Array = seconds("d-axis transient open-circuit time constant", sign="positive")
    td20: Array = seconds("d-axis subtransient open-circuit time constant", sign="positive")
    tq10: Array = seconds("q-axis transient open-circuit time constant", sign="positive")
    tq20: Array = seconds("q-axis subtransient open-circuit time constant", sign="positive")
    h: Array = seconds("inertia constant")
    d: Array = parameter("pu", "damping", default=0)
    xd: Array = parameter("pu", "d-axis synchronous reactance", sign="positive")
    xq: Array = parameter("pu", "q-axis synchronous reactance", sign="positive")
    xd1: Array = parameter("pu", "d-axis transient reactance", sign="positive")
    xq1: Array = parameter("pu", "q-axis transient reactance", sign="positive")
    xd2: Array = parameter("pu", "subtransient reactance of both axes", sign="positive")
    xl: Array = parameter("pu", "leakage reactance", sign="nonnegative")
    s10: Array = parameter("", "saturation at 1.0 pu flux", default=0, sign="nonnegative")
    s12: Array = parameter("", "saturation at 1.2 pu flux", default=0, sign="nonnegative")
    ra: Array = parameter("pu", "armature resistance", default=0, sign="nonnegative", source="r_source")

    def problems(self) -> Iterator[str]:
        if self.xl >= min(self.xd, self.xd1, self.xq1):
            yield "needs xl below xd, xd1 and xq1"

    def admittance(self) -> Array:
        return 1 / (self.ra + 1j * self.xd2)

    def saturation(self, flux: Array) -> Array:
        return quadratic_saturation(flux, 1.0, self.s10, 1.2, self.s12) / flux

    def subtransient(self, x: Named) -> Array:
        ed2 = x.psikq + (self.xd2 - self.xl) / (self.xq1 - self.xl) * (x.ed1 - x.psikq)
        eq2 = x.psikd + (self.xd2 - self.xl) / (self.xd1 - self.xl) * (x.eq1 - x.psikd)
        return ed2 + 1j * eq2

    def current(self, x: Named, voltage: Array) -> Array:
        return (to_network(self.subtransient(x), x.delta) - voltage) * self.admittance()

    def measure(self, x: Named, s: Named) -> Values:
        i, e2 = to_rotor(s.current, x.delta), self.subtransient(x)
        saturation = self.saturation(jnp.sqrt(e2.real**2 + e2.imag**2))
        damper_d = x.eq1 - x.psikd - (self.xd1 - self.xl) * i.real
        damper_q = x.ed1 - x.psikq + (self.xq1 - self.xl) * i.imag
        reaction_d = i.real + damper_d * (self.xd1 - self.xd2) / (self.xd1 - self.xl) ** 2
        reaction_q = damper_q * (self.xq1 - self.xd2) / (self.xq1 - self.xl) ** 2 - i.imag
        ifd = x.eq1 + (self.xd - self.xd1) * reaction_d + saturation * e2.imag
        i1q = x.ed1 + (self.xq - self.xq1) * reaction_q + saturation * e2.real * self._q_share()
        return {"omega": x.omega, "ifd": ifd, "i1q": i1q, "damper_d": damper_d, "damper_q": damper_q}

    def initialize(self, s: Named) -> Values:
        internal = s.voltage + s.current / self.admittance()
        saturation = self.saturation(jnp.abs(internal))
        delta = jnp.angle(
            internal * (1 + saturation * self._q_share()) + 1j * (self.xq - self.xd2) * s.current
        )
        e2, i = to_rotor(internal, delta), to_rotor(s.current, delta)
        return self.at_rest(s, delta) | {
            "eq1": e2.imag + (self.xd1 - self.xd2) * i.real,
            "ed1": e2.real - (self.xq1 - self.xd2) * i.imag,
            "psikd": e2.imag - (self.xd2 - self.xl) * i.real,
            "psikq": e2.real + (self.xd2 - self.xl) * i.imag,
            "efd": e2.imag * (1 + saturation) + (self.xd - self.xd2) * i.real,
        }

    def equations(self, b: Blocks, s: Named) -> Values:
        self.swing(b, s)
        b.integrate("eq1", (s.efd - s.ifd) / self.td10)
        b.integrate("ed1", -s.i1q / self.tq10)
        b.integrate("psikd", s.damper_d / self.td20)
        b.integrate("psikq", s.damper_q / self.tq20)
        return {}

    def _q_share(self) -> Array:
        return (self.xq - self.xl) / (self.xd - self.xl)
