"""Turbines and their governors. `pref` is the power order at nominal speed."""

from jax import Array

from jaxnf.grid.devices.base import Governor, Named, Values, parameter, seconds
from jaxnf.grid.devices.blocks import Blocks


class TGOV1(Governor):
    """Steam turbine with a droop governor and a reheater."""

    r: Array = parameter("pu", "droop", sign="positive")
    t1: Array = seconds("valve lag")
    vmax: Array = parameter("pu", "upper valve limit")
    vmin: Array = parameter("pu", "lower valve limit")
    t2: Array = seconds("reheater lead")
    t3: Array = seconds("reheater lag")
    dt: Array = parameter("pu", "turbine damping", default=0)

    def initialize(self, s: Named) -> Values:
        return {"pref": s.pm}

    def equations(self, b: Blocks, s: Named) -> Values:
        valve = b.lag("valve", s.pref - s.omega / self.r, self.t1, (self.vmin, self.vmax))
        return {"pm": b.lead_lag("reheater", valve, self.t2, self.t3) - self.dt * s.omega}
