"""Power system stabilizers."""

from jax import Array

from jaxnf.grid.devices.base import Named, Stabilizer, Values, parameter, seconds
from jaxnf.grid.devices.blocks import Blocks


class SpeedPSS(Stabilizer):
    """A washout and up to three lead-lags on the speed."""

    in_psse = False
    k: Array = parameter("pu", "gain")
    tw: Array = seconds("washout", sign="positive")
    t1: Array = seconds("first lead", default=0)
    t2: Array = seconds("first lag", default=0)
    t3: Array = seconds("second lead", default=0)
    t4: Array = seconds("second lag", default=0)
    t5: Array = seconds("third lead", default=0)
    t6: Array = seconds("third lag", default=0)
    vsmax: Array = parameter("pu", "upper output limit", default=0.1)
    vsmin: Array = parameter("pu", "lower output limit", default=-0.1)

    def equations(self, b: Blocks, s: Named) -> Values:
        with b.only(self.k != 0):
            signal = b.washout("washout", s.omega, self.tw, self.tw)
            signal = b.lead_lag("lead_lag1", signal, self.t1, self.t2)
            signal = b.lead_lag("lead_lag2", signal, self.t3, self.t4)
            signal = b.lead_lag("lead_lag3", signal, self.t5, self.t6)
            return {"vs": b.limit("vs", self.k * signal, self.vsmin, self.vsmax)}
