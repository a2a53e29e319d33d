"""A small grid whose names look like HTML, a formula, terminal markup and mathtext."""

from dataclasses import replace

from jaxnf import Disturbance
from tests.grids import three_machines

NAMES = ("<script>alert(1)</script>", "=1+1", "[bold]")
NOT_MATHTEXT = r"$\nosuch{$"
FAULT = Disturbance(fault=4, clear=0.1)


def hostile_case(damping=2.0):
    case = three_machines(d=damping)
    return replace(
        case,
        name=NOT_MATHTEXT,
        buses=tuple(replace(bus, name=NAMES[(bus.id - 1) % 3]) for bus in case.buses),
        generators=tuple(replace(unit, name=name) for unit, name in zip(case.generators, NAMES, strict=True)),
    )
