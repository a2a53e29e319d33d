"""Newton's power flow, sparse and on the host.

The unknowns are every bus's angle and magnitude, the extra P of each slack bus, and the extra Q of each set of
generators that regulates one bus.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxnf.errors import NumericalError, some_of
from jaxnf.grid.case import Case
from jaxnf.grid.regulation import Controls, Regulation, Shares
from jaxnf.grid.tables import admittance_entries, connections, index, load_power, network_tables
from jaxnf.grid.topology import energized

_TOLERANCE = 1e-8
_MOST_STEPS = 40
_COLLAPSED = 0.6  # pu
_MOST_LIMIT_ROUNDS = 40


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
    regulation = Regulation(case)
    angle = np.radians([bus.va_deg for bus in case.buses])
    magnitude = np.array([bus.vm if bus.vm > 0.1 else 1.0 for bus in case.buses])
    try:
        flow = _within_limits(regulation, regulation.stored_sides(magnitude), angle, magnitude)
        if abs(flow.voltage).min() > _COLLAPSED:
            return flow
    except NumericalError:
        pass
    # The stored voltages may belong to another dispatch, or lead to the low-voltage solution.
    flat = np.full_like(angle, angle[next(iter(regulation.slacks))])
    return _within_limits(regulation, np.zeros(len(case.generators), int), flat, np.ones_like(magnitude))


def _within_limits(regulation: Regulation, sides: np.ndarray, angle: np.ndarray, magnitude: np.ndarray) -> PowerFlow:
    case = regulation.case
    for _ in range(_MOST_LIMIT_ROUNDS):
        try:
            flow = _newton(case, regulation.controls(sides), angle, magnitude)
        except NumericalError as error:
            if not sides.any():
                raise
            limited = some_of(generator.name for generator, side in zip(case.generators, sides, strict=True) if side)
            raise NumericalError(
                f"{error} It has a solution if {limited} may pass their reactive limits (--no-reactive-limits)."
            ) from None
        angle, magnitude, _ = np.split(flow.unknowns, [len(angle), 2 * len(angle)])
        following = regulation.next_sides(sides, magnitude, flow.generation.imag)
        if (following == sides).all():
            return replace(flow, case=replace(case, warnings=(*case.warnings, *regulation.warnings(sides))))
        sides = following
    raise NumericalError(
        f"The power flow of {case.name} keeps switching generators on and off their reactive limits. "
        "Check the limits, or solve without them (--no-reactive-limits)."
    )


@np.errstate(all="ignore")  # a diverging trial is rejected by its norm
def _newton(case: Case, controls: Controls, angle: np.ndarray, magnitude: np.ndarray) -> PowerFlow:
    at, tables = connections(case), network_tables(case)
    rows, columns, values = admittance_entries(tables, at)
    admittance = sparse.csr_array((values, (rows, columns)), shape=(at.bus_count,) * 2)
    identity = sparse.eye_array(at.bus_count, format="csr")
    at_generators, at_loads = identity[:, index(at.generators)], identity[:, index(at.loads)]

    def supply(shares: Shares, count: int) -> sparse.csr_array:
        return sparse.csr_array((-shares.weight, (index(at.generators), shares.source)), shape=(at.bus_count, count))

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
            [by_angle.real, by_magnitude.real, supply(controls.p_shares, len(controls.slack_buses)), None],
            [by_angle.imag, by_magnitude.imag, None, supply(controls.q_shares, len(controls.regulators))],
            [identity[controls.slack_buses], None, None, None],
            [None, identity[controls.regulated_buses], None, None],
        ]
        return sparse.block_array(blocks, format="csc")

    magnitude = magnitude.copy()
    magnitude[controls.regulated_buses] = tables["generators"]["v_set"][controls.regulators]
    unknowns = np.concatenate([angle, magnitude, np.zeros(len(controls.slack_buses) + len(controls.regulators))])
    error = residual(unknowns)
    for _ in range(_MOST_STEPS):  # on to rounding error: a flat start of the dynamics needs every digit
        try:
            step = splu(jacobian(unknowns)).solve(error)
        except RuntimeError:  # singular
            break
        trials = (unknowns - step / 2**halvings for halvings in range(1 if abs(error).max() < _TOLERANCE else 10))
        better = next((trial for trial in trials if np.linalg.norm(residual(trial)) < np.linalg.norm(error)), None)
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
    return PowerFlow(case, magnitude * np.exp(1j * angle), generation, float(abs(error).max()), controls, unknowns)
