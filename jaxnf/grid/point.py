"""The differentiable chain from a case's numbers to the parameters of its vector field."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnf.grid.diagram import Diagram
from jaxnf.grid.network import Network, build_network
from jaxnf.grid.tables import Tables, admittance_entries, index, load_power
from jaxnf.grid.wiring import CURRENT_LOADS, Wiring
from jaxnf.kernels import static_kernel


class OperatingPoint(eqx.Module):
    """A solved power flow with every device at rest. Tables are keyed by group."""

    tables: Tables
    voltage: Array
    generation: Array
    states: Tables
    inputs: Tables
    starts: Tables


class Findings(eqx.Module):
    """What the steady pass learned about each group, as masks over its devices."""

    present: Tables
    remarks: Tables
    refusals: Tables
    order: tuple[tuple[str, str, bool], ...] = eqx.field(static=True)  # group, state, whether it is an angle


class Switching(NamedTuple):
    """The state of the breakers. These are data, so no fault or trip causes a compilation."""

    closed: Any  # per branch, 1 or 0
    online: Any  # per generator, 1 or 0
    grounding: Any  # per bus, an extra complex admittance


class Params(eqx.Module):
    """The second argument of `System.field`. Every leaf is an array of floats."""

    devices: Tables  # group -> parameter
    inputs: Tables  # group -> set point
    starts: Tables  # group -> limit
    rest: Tables  # group -> state; read for states that a device does not have
    online: Array
    network: Network
    origin: Any = None  # an absolute state; see Frame
    drift: Any = None


def normal_switching(wiring: Wiring) -> Switching:
    at = wiring.at
    return Switching(np.ones(len(at.branch_from)), np.ones(len(at.generators)), np.zeros(at.bus_count, complex))


@static_kernel(0)
def initialize(wiring: Wiring, tables: Tables, voltage: Array, generation: Array) -> tuple[OperatingPoint, Findings]:
    voltages = {key: voltage[index(buses)] for key, buses in wiring.terminals().items()}
    own_power = generation / np.array(wiring.bases)
    currents = {
        group.key: jnp.conj(own_power[index(group.rows)] / voltages[group.key]) for group in wiring.of_role("machine")
    }
    passes, inputs = Diagram(wiring, tables, voltages).initialize(currents)

    def collect(attribute: str) -> Tables:
        return {key: dict(getattr(blocks, attribute)) for key, blocks in passes.items()}

    order = tuple((key, name, name in blocks.angles) for key, blocks in passes.items() for name in blocks.rates)
    point = OperatingPoint(tables, voltage, generation, collect("states"), inputs, collect("starts"))
    return point, Findings(collect("present"), collect("remarks"), collect("refusals"), order)


@static_kernel(0)
def assemble(wiring: Wiring, point: OperatingPoint, switching: Switching) -> Params:
    """The field's parameters for one state of the breakers."""
    at, tables = wiring.at, point.tables
    v = jnp.abs(point.voltage)
    load_v = v[index(at.loads)]
    load = load_power(tables, load_v)

    # A generator with no machine is a negative load.
    generator_admittance = -jnp.conj(point.generation) / v[index(at.generators)] ** 2
    for group in wiring.of_role("machine"):
        own = group.model(tables[group.key]).admittance() * np.array(wiring.bases)[index(group.rows)]  # type: ignore[attr-defined]
        generator_admittance = generator_admittance.at[index(group.rows)].set(own)
    rows, columns, values = admittance_entries(tables, at, switching.closed)
    diagonal = index(at.generators + at.loads + tuple(range(at.bus_count)))
    to_ground = [switching.online * generator_admittance, jnp.conj(load) / load_v**2, switching.grounding]
    entries = np.concatenate([rows, diagonal]), np.concatenate([columns, diagonal])
    admittance = jnp.zeros((at.bus_count,) * 2, complex).at[entries].add(jnp.concatenate([values, *to_ground]))

    scale = [
        jnp.ones(len(group.rows))
        if group.model.role == "load"
        else (switching.online * np.array(wiring.bases))[index(group.rows)]
        for group in wiring.sources
    ]
    buses = index([bus for group in wiring.sources for bus in wiring.buses(group)])
    transfer = jnp.linalg.solve(admittance, jax.nn.one_hot(buses, at.bus_count, axis=0) * jnp.concatenate(scale) + 0j)

    devices = {group.key: dict(tables[group.key]) for group in wiring.groups}
    for group in wiring.of_role("load"):
        members = index(group.rows)
        initial = {
            "initial_v": load_v[members],
            "initial_p": load.real[members],
            "initial_q": load.imag[members],
        }
        devices[group.key] |= initial
        if group.key == CURRENT_LOADS:
            for part in "pq":
                total = initial[f"initial_{part}"]
                at_current = (tables["loads"][f"{part}_current"] * load_v)[members]
                devices[group.key][f"{part}_current"] = at_current / jnp.where(total == 0, 1.0, total)
    network = build_network(wiring, transfer, point.voltage, devices, point.states)
    return Params(devices, point.inputs, point.starts, point.states, switching.online, network)
