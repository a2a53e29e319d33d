"""Excitation systems with a DC commutator exciter."""

from jax import Array

from jaxnf.grid.devices.base import Exciter, Named, Values, parameter, seconds
from jaxnf.grid.devices.blocks import Blocks
from jaxnf.grid.devices.saturation import exponential_saturation


class DCPID(Exciter):
    """The DC4B of the 68-bus benchmark: not scaled by the terminal voltage, with exponential saturation."""

    in_psse = False
    tr: Array = seconds("voltage filter", default=0)
    ka: Array = parameter("pu", "regulator gain", sign="positive")
    ta: Array = seconds("regulator lag")
    vrmax: Array = parameter("pu", "upper regulator limit")
    vrmin: Array = parameter("pu", "lower regulator limit")
    ke: Array = parameter("pu", "exciter field constant")
    te: Array = seconds("exciter time constant", sign="positive")
    e1: Array = parameter("pu", "first saturation voltage", default=0, sign="nonnegative")
    se1: Array = parameter("", "saturation at e1", default=0, sign="nonnegative")
    e2: Array = parameter("pu", "second saturation voltage", default=0, sign="nonnegative")
    se2: Array = parameter("", "saturation at e2", default=0, sign="nonnegative")
    kf: Array = parameter("pu s", "rate feedback gain", default=0)
    tf: Array = seconds("rate feedback lag", default=0)
    kp: Array = parameter("pu", "proportional gain", sign="positive")
    ki: Array = parameter("pu/s", "integral gain", default=0, sign="nonnegative")
    kd: Array = parameter("pu s", "derivative gain", default=0)
    td: Array = seconds("derivative filter", default=0)

    def excitation(self, efd: Array) -> Array:
        return self.ke * efd + exponential_saturation(efd, self.e1, self.se1, self.e2, self.se2)

    def initialize(self, s: Named) -> Values:
        order = self.excitation(s.efd) / self.ka
        return {"efd": s.efd, "integral": order * (self.ki > 0), "vref": s.v + order / self.kp * (self.ki == 0)}

    def equations(self, b: Blocks, s: Named) -> Values:
        efd = b.state("efd")
        error = s.vref + s.vs - b.lag("vm", s.v, self.tr) - b.washout("feedback", efd, self.kf, self.tf)
        integral = b.integrate("integral", self.ki * error, present=self.ki > 0)
        order = self.kp * error + integral + b.washout("derivative", error, self.kd, self.td)
        order = b.limit("pid", self.ka * order, self.vrmin, self.vrmax)
        vr = b.lag("vr", order, self.ta)
        return {"efd": b.integrate("efd", (vr - self.excitation(efd)) / self.te)}
