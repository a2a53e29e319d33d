"""Several small cases as the islands of one, so that they share a compilation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxnf.grid.case import Case

_STRIDE = 1000


def island_bus(island: int, bus: int) -> int:
    return _STRIDE * island + bus


def island_name(island: int, name: str) -> str:
    return f"i{island}_{name}"


def side_by_side(cases: Sequence[Case]) -> Case:
    """No model of the cases may read a remote bus."""
    if len({(case.base_mva, case.frequency_hz) for case in cases}) > 1:
        raise ValueError("Islands must share their base and frequency.")

    def moved(element: Any, island: int) -> Any:
        changes: dict[str, Any] = {
            key: island_bus(island, getattr(element, key))
            for key in ("id", "bus", "from_bus", "to_bus", "regulated_bus")
            if getattr(element, key, None) is not None
        }
        if hasattr(element, "bus"):
            changes["name"] = island_name(island, element.name)
        return replace(element, **changes)

    tables: dict[str, Any] = {
        table: tuple(moved(element, island) for island, case in enumerate(cases) for element in getattr(case, table))
        for table in ("buses", "branches", "generators", "loads", "shunts")
    }
    return replace(cases[0], name="islands", warnings=(), reference=None, **tables)
