"""A case check, for the terminal and as JSON."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from rich.console import RenderableType

from jaxnf.report.terminal import heading, text
from jaxnf.studies.check import Check

_ELEMENTS = ("buses", "branches", "generators", "loads", "shunts")


def document(result: Check) -> dict[str, Any]:
    return {
        "read": {kind: len(getattr(result.case, kind)) for kind in _ELEMENTS},
        "models": result.models,
        "mismatch_mva": result.mismatch_mva,
        "voltage_change": result.voltage_change,
        "states": result.states,
        "largest_rate": result.largest_rate,
        "left_out": result.left_out,
        "at_limit": result.at_limit,
        "suspicious": result.suspicious,
        "failure": str(result.failure) if result.failure else None,
    }


def screen(result: Check) -> Iterator[RenderableType]:
    case = result.case
    yield text(f"{case.name}: {case.base_mva:g} MVA base, {case.frequency_hz:g} Hz", "bold")
    yield text("Read: " + ", ".join(f"{len(getattr(case, kind))} {kind}" for kind in _ELEMENTS))
    models = ", ".join(f"{count} {name}" for name, count in result.models.items())
    yield text(f"Models: {models or 'none; add a DYR file with --dyr'}")
    if result.mismatch_mva is not None:
        stored = (
            "" if result.voltage_change is None else f", within {result.voltage_change:.1e} pu of the stored voltages"
        )
        yield text(f"Power flow: solved to {result.mismatch_mva:.1e} MVA{stored}")
    if result.states is not None:
        yield text(f"Dynamics: {result.states} states, largest initial rate {result.largest_rate:.1e}")
    for kind, rows in groupby(result.rows(), key=lambda row: row["kind"]):
        yield heading(kind.capitalize())
        yield from (text(f"- {row['finding']}") for row in rows)
    if not result.rows():
        yield text("Nothing was left out, no device starts at a limit, and no value looks suspicious.")
