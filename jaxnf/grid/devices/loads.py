"""Voltage-dependent loads."""

from jax import Array

from jaxnf.grid.devices.base import LoadModel, parameter


class ZIP(LoadModel):
    """Shares of constant power and constant current; the rest is an impedance."""

    in_psse = False
    p_power: Array = parameter("", "share of P at constant power", default=0)
    p_current: Array = parameter("", "share of P at constant current", default=0)
    q_power: Array = parameter("", "share of Q at constant power", default=0)
    q_current: Array = parameter("", "share of Q at constant current", default=0)
    v_min: Array = parameter("pu", "voltage under which it is an impedance", default=0.7, sign="positive")

    def power(self, ratio: Array) -> tuple[Array, Array]:
        def mix(power: Array, current: Array) -> Array:
            return power + ratio * (current + ratio * (1 - power - current))

        return mix(self.p_power, self.p_current), mix(self.q_power, self.q_current)
