"""The model library, and the pieces that a user's own model is made from."""

from jaxnf.grid.devices import (  # noqa: F401  (importing registers them)
    dc_exciters,
    exciters,
    governors,
    loads,
    machines,
    stabilizers,
    subtransient,
)
from jaxnf.grid.devices.base import (
    MODELS,
    Device,
    Exciter,
    Governor,
    LoadModel,
    Machine,
    Stabilizer,
    model_class,
    parameter,
    seconds,
)
from jaxnf.grid.devices.blocks import Blocks

__all__ = [
    "MODELS",
    "Blocks",
    "Device",
    "Exciter",
    "Governor",
    "LoadModel",
    "Machine",
    "Stabilizer",
    "model_class",
    "parameter",
    "seconds",
]
