"""Simulated responses, as the design studies show them."""

import math
from dataclasses import asdict
from typing import Any

from jaxnf.report.terminal import number
from jaxnf.studies.responses import Response


def response_document(response: Response) -> dict[str, Any]:
    return {
        "disturbance": asdict(response.disturbance),
        "point": response.point,
        "lost_synchronism": not response.in_step,
        "simulated_swing_energy": response.energy,
        "least_damping": response.least_damping,
    }


def energy(value: float | None) -> str:
    return "out of step" if value == math.inf else number(value, ".4g")


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:z.2f}"
