"""The model library, and the pieces that a user's own model is made from."""

from jaxnf.grid.devices import (  # noqa: F401  (importing registers them)
    ac_exciters,
    compensators,
    dc_exciters,
    dual_stabilizers,
    exciters,
    governors,
    inverters,
    loads,
    machines,
    plants,
    salient,
    stabilizers,
    static_exciters,
    subtransient,
)
from jaxnf.grid.devices.base import (
    ElectricalControl,
    Exciter,
    Governor,
    LoadModel,
    Machine,
    PlantControl,
    Stabilizer,
    parameter,
    remote_bus,
    seconds,
)
from jaxnf.grid.devices.blocks import Blocks, Moving

__all__ = [
    "Blocks",
    "ElectricalControl",
    "Exciter",
    "Governor",
    "LoadModel",
    "Machine",
    "Moving",
    "PlantControl",
    "Stabilizer",
    "parameter",
    "remote_bus",
    "seconds",
]
