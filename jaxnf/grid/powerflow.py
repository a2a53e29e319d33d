"""Newton's power flow, sparse and on the host.

The unknowns are every bus's angle and magnitude, the extra P of each slack bus, and the extra Q of each set of
generators that regulates one bus. Extras are shared by generator base, on top of the dispatch in the case, so
a case that is already solved keeps its own split between machines.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxnf.errors import NumericalError, some_of
from jaxnf.grid.case import Case
from jaxnf.grid.tables import Tables, admittance_entries, connections, index, load_power, network_tables
from jaxnf.grid.topology import energized

_TOLERANCE = 1e-8
_MOST_STEPS = 40
_MOST_LIMIT_ROUNDS = 20
# Stored solutions are rounded, so a generator this close to a reactive limit counts as inside it.
_LIMIT_SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Controls:
    """What the generators hold, once reactive limits have been settled."""

    slack_buses: np.ndarray
    slack_angles: np.ndarray
    regulated_buses: np.ndarray
    regulators: np.ndarray  # for each regulated bus, the generator whose set point counts
    p_share: np.ndarray  # (generators, slack buses)
    q_share: np.ndarray  # (generators, regulated buses)
    q_limit: np.ndarray  # the limit that each generator sits on, or NaN

    def split(self, unknowns: Any, tables: Tables) -> tuple[Any, Any, Any]:
        """Bus angles, bus magnitudes, and each generator's complex power."""
        xp = unknowns.__array_namespace__()
        slacks, regulated = len(self.slack_buses), len(self.regulated_buses)
        count = (len(unknowns) - slacks - regulated) // 2
        angle, magnitude, extra_p, extra_q = xp.split(unknowns, [count, 2 * count, 2 * count + slacks])
        dispatch = tables["generators"]
        q = xp.where(np.isnan(self.q_limit), dispatch["q"], np.nan_to_num(self.q_limit))
        return angle, magnitude, dispatch["p"] + self.p_share @ extra_p + 1j * (q + self.q_share @ extra_q)

    def residual(self, mismatch: Any, angle: Any, magnitude: Any, tables: Tables) -> Any:
        held_angles = angle[self.slack_buses] - self.slack_angles
        held_voltages = magnitude[self.regulated_buses] - tables["generators"]["v_set"][self.regulators]
        return angle.__array_namespace__().concatenate(
            [mismatch.real, mismatch.imag, held_angles, held_voltages]
        )


@dataclass(frozen=True, repr=False, eq=False)
class PowerFlow:
    """A solution, in the order of `case.buses` and `case.generators`. `case` is the energized part."""

    case: Case
    voltage: np.ndarray
    generation: np.ndarray
    mismatch: float
    controls: Controls
    unknowns: np.ndarray

    def __repr__(self) -> str:
        v = np.abs(self.voltage)
        return f"PowerFlow({self.case.name!r}: {len(v)} buses, {v.min():.3f} to {v.max():.3f} pu)"


def solve_power_flow(case: Case) -> PowerFlow:
    case = energized(case)
    angle = np.radians([bus.va_deg for bus in case.buses])
    magnitude = np.array([bus.vm if bus.vm > 0.1 else 1.0 for bus in case.buses])
    limited: dict[int, int] = {}  # regulated bus -> +1 at the upper limit, -1 at the lower
    for _ in range(_MOST_LIMIT_ROUNDS):
        flow = _newton(case, _controls(case, limited), angle, magnitude)
        now_limited = _limits_reached(flow, limited) if case.reactive_limits else {}
        if now_limited == limited:
            break
        limited = now_limited
        angle, magnitude = np.split(flow.unknowns[: 2 * len(angle)], 2)
    else:
        raise NumericalError(
            f"The power flow of {case.name} keeps switching generators on and off their reactive limits. "
            "Check the limits, or solve without them (--no-reactive-limits)."
        )
    if names := [
        g.name for g, limit in zip(case.generators, flow.controls.q_limit, strict=True) if np.isfinite(limit)
    ]:
        warning = f"At a reactive limit, and so off their voltage set point: {some_of(names)}."
        return replace(flow, case=replace(case, warnings=(*case.warnings, warning)))
    return flow


def _regulating(case: Case) -> dict[int, list[int]]:
    """The generators that regulate each bus, by position."""
    position = {bus.id: row for row, bus in enumerate(case.buses)}
    groups: dict[int, list[int]] = {}
    target_of_bus: dict[int, int] = {}  # generators on one bus cannot steer two voltages
    for row, generator in enumerate(case.generators):
        if generator.v_set is not None:
            own = position[generator.bus]
            target = (
                own if case.buses[own].slack else position.get(generator.regulated_bus or generator.bus, own)
            )
            groups.setdefault(target_of_bus.setdefault(own, target), []).append(row)
    return groups


def _controls(case: Case, limited: dict[int, int]) -> Controls:
    generator_bus = index(connections(case).generators)
    base = np.array([generator.base_mva for generator in case.generators])
    slack = index([row for row, bus in enumerate(case.buses) if bus.slack])
    p_share = (generator_bus[:, None] == slack) * base[:, None]
    groups = _regulating(case)
    free = {bus: rows for bus, rows in groups.items() if bus not in limited}
    q_share = np.zeros((len(base), len(free)))
    for column, rows in enumerate(free.values()):
        q_share[rows, column] = base[rows]
    q_limit = np.full(len(base), np.nan)
    for bus, side in limited.items():
        for row in groups[bus]:
            q_limit[row] = case.generators[row].q_max if side > 0 else case.generators[row].q_min
    return Controls(
        slack,
        np.radians([case.buses[row].va_deg for row in slack]),
        index(list(free)),
        index([rows[0] for rows in free.values()]),
        p_share / p_share.sum(axis=0),
        q_share / q_share.sum(axis=0),
        q_limit,
    )


def _limits_reached(flow: PowerFlow, limited: dict[int, int]) -> dict[int, int]:
    case, reached = flow.case, {}
    slack = {bus.id for bus in case.buses if bus.slack}
    for bus, rows in _regulating(case).items():
        members = [case.generators[row] for row in rows]
        if any(generator.bus in slack for generator in members):
            continue
        q = flow.generation[rows].imag.sum()
        if bus in limited:
            if limited[bus] * (abs(flow.voltage[bus]) - members[0].v_set) <= _TOLERANCE:
                reached[bus] = limited[bus]
        elif q > sum(generator.q_max for generator in members) + _LIMIT_SLACK:
            reached[bus] = 1
        elif q < sum(generator.q_min for generator in members) - _LIMIT_SLACK:
            reached[bus] = -1
    return reached


def _newton(case: Case, controls: Controls, angle: np.ndarray, magnitude: np.ndarray) -> PowerFlow:
    at, tables = connections(case), network_tables(case)
    rows, columns, values = admittance_entries(tables, at)
    admittance = sparse.csr_array((values, (rows, columns)), shape=(at.bus_count,) * 2)
    identity = sparse.eye_array(at.bus_count, format="csr")
    at_generators, at_loads = identity[:, index(at.generators)], identity[:, index(at.loads)]

    def residual(unknowns: np.ndarray) -> np.ndarray:
        angle, magnitude, generation = controls.split(unknowns, tables)
        voltage = magnitude * np.exp(1j * angle)
        net = at_generators @ generation - at_loads @ load_power(tables, at_loads.T @ magnitude)
        return controls.residual(voltage * np.conj(admittance @ voltage) - net, angle, magnitude, tables)

    def jacobian(unknowns: np.ndarray) -> sparse.csc_array:
        angle, magnitude, _ = controls.split(unknowns, tables)
        turn = np.exp(1j * angle)
        voltage, diagonal = magnitude * turn, sparse.diags_array
        outflow, v = np.conj(admittance @ voltage), at_loads.T @ magnitude
        across = diagonal(voltage) @ (admittance @ diagonal(turn)).conj()
        by_angle = 1j * (diagonal(voltage * outflow) - across @ diagonal(magnitude))
        load_slope = (load_power(tables, v + 1) - load_power(tables, v - 1)) / 2  # exact for a parabola
        by_magnitude = across + diagonal(turn * outflow + at_loads @ load_slope)
        blocks = [
            [by_angle.real, by_magnitude.real, sparse.csr_array(-at_generators @ controls.p_share), None],
            [by_angle.imag, by_magnitude.imag, None, sparse.csr_array(-at_generators @ controls.q_share)],
            [identity[controls.slack_buses], None, None, None],
            [None, identity[controls.regulated_buses], None, None],
        ]
        return sparse.block_array(blocks, format="csc")

    magnitude = magnitude.copy()
    magnitude[controls.regulated_buses] = tables["generators"]["v_set"][controls.regulators]
    unknowns = np.concatenate(
        [angle, magnitude, np.zeros(len(controls.slack_buses) + len(controls.regulators))]
    )
    error = residual(unknowns)
    for _ in range(_MOST_STEPS):  # on to rounding error: a flat start of the dynamics needs every digit
        try:
            step = splu(jacobian(unknowns)).solve(error)
        except RuntimeError:  # singular
            break
        trials = (
            unknowns - step / 2**halvings for halvings in range(1 if abs(error).max() < _TOLERANCE else 10)
        )
        better = next(
            (trial for trial in trials if np.linalg.norm(residual(trial)) < np.linalg.norm(error)), None
        )
        if better is None:
            break
        unknowns, error = better, residual(better)
    angle, magnitude, generation = controls.split(unknowns, tables)
    worst = int(np.argmax(np.abs(error[: 2 * at.bus_count])))
    if not abs(error).max() < _TOLERANCE or magnitude.min() <= 0:
        raise NumericalError(
            f"The power flow of {case.name} does not converge: {abs(error[worst]) * case.base_mva:.4g} "
            f"{'MW' if worst < at.bus_count else 'Mvar'} stay unbalanced at bus {case.buses[worst % at.bus_count].id}. "
            "The grid may not carry this dispatch: check the loads, generation and impedances near that bus."
        )
    return PowerFlow(
        case, magnitude * np.exp(1j * angle), generation, float(abs(error).max()), controls, unknowns
    )
