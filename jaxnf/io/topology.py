"""What every reader does last: check that the parts fit together, and mend what a power flow cannot take."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from jaxnf.errors import InputError, nearest_names
from jaxnf.grid.case import Case, Generator
from jaxnf.io.names import some

# Small enough to move no voltage by more than 1e-4 pu at 1,000 MW, large enough to keep the matrix well conditioned.
TIE_REACTANCE = 1e-5


def tidy(case: Case, source: str) -> Case:
    """`source` starts any message."""
    _check_names(case, source)
    _check_connections(case, source)
    return _with_ties(_live_part(case, source))


def _check_names(case: Case, source: str) -> None:
    def repeated(names: Iterable[object]) -> list[object]:
        return [name for name, count in Counter(names).items() if count > 1]

    circuits = ((*sorted((branch.from_bus, branch.to_bus)), branch.circuit) for branch in case.branches)
    for kind, names in (
        ("bus id", (bus.id for bus in case.buses)),
        ("device name", (device.name for device in (*case.generators, *case.loads, *case.shunts))),
        ("circuit", ("{}-{}:{}".format(*circuit) for circuit in circuits)),
    ):
        if twice := repeated(names):
            raise InputError(f"{source}: the same {kind} is used twice: {some(twice)}. Make each one unique.")
    generators = [generator.name for generator in case.generators]
    if case.reference is not None and case.reference not in generators:
        nearest = nearest_names(case.reference, generators)
        raise InputError(
            f"{source}: the reference {case.reference!r} is not a generator. Nearest: {nearest}."
        )


def _check_connections(case: Case, source: str) -> None:
    buses = {bus.id for bus in case.buses}
    ends = [(device.name, device.bus) for device in (*case.generators, *case.loads, *case.shunts)]
    for branch in case.branches:
        if branch.from_bus == branch.to_bus:
            raise InputError(f"{source}: branch {branch.name} joins a bus to itself. Correct one end.")
        ends += [
            (f"branch {branch.name}", bus) for bus in (branch.from_bus, branch.to_bus) if bus not in buses
        ]
    for generator in case.generators:
        if generator.regulated_bus is not None:
            ends.append((generator.name, generator.regulated_bus))
        if not generator.q_min <= generator.q_max:
            raise InputError(f"{source}: {generator.name} needs q_min <= q_max. Correct them.")
    for name, bus in ends:
        if bus not in buses:
            raise InputError(
                f"{source}: {name} names bus {bus}, which is not among the buses. Correct or add it."
            )


def _islands(case: Case) -> dict[int, int]:
    """For each bus, the first bus of its island."""
    neighbors = defaultdict(list)
    for branch in case.branches:
        neighbors[branch.from_bus].append(branch.to_bus)
        neighbors[branch.to_bus].append(branch.from_bus)
    island: dict[int, int] = {}
    for first in case.buses:
        waiting = [first.id]
        while waiting:
            if (bus := waiting.pop()) not in island:
                island[bus] = first.id
                waiting += neighbors[bus]
    return island


def _live_part(case: Case, source: str) -> Case:
    """Keep the islands that have a generator and a slack bus, and the largest that has a generator in any event."""
    island = _islands(case)
    sources = defaultdict(list)
    for generator in case.generators:
        sources[island[generator.bus]].append(generator)
    if not sources:
        raise InputError(f"{source} has no generator in service. Add one.")
    size = Counter(island.values())
    live = {island[bus.id] for bus in case.buses if bus.slack} & set(sources) | {
        max(sources, key=size.__getitem__)
    }
    warnings = []
    marked = {bus.id for bus in case.buses if bus.slack}
    slack, generators = set(), {generator.name: generator for generator in case.generators}
    for first in sorted(live):
        chosen = {g.bus for g in sources[first] if g.bus in marked}
        if not chosen:
            largest = max(sources[first], key=_slack_merit)
            chosen = {largest.bus}
            warnings.append(
                f"No slack bus has a generator in service, so bus {largest.bus} ({largest.name}) is the slack."
            )
        slack |= chosen
    kept = {bus for bus, first in island.items() if first in live}
    if len(kept) < len(island):
        lost_load = sum(
            load.p + load.p_current + load.p_impedance for load in case.loads if load.bus not in kept
        )
        lost_supply = sum(generator.p for generator in case.generators if generator.bus not in kept)
        warnings.append(
            f"Left out, as islands without a generator on a slack bus: buses {some(sorted(set(island) - kept))}, with "
            f"{lost_load * case.base_mva:g} MW of load and {lost_supply * case.base_mva:g} MW of generation."
        )
    for name, generator in generators.items():
        if (
            generator.bus in kept
            and island[generator.regulated_bus or generator.bus] != island[generator.bus]
        ):
            generators[name] = replace(generator, regulated_bus=None)
            warnings.append(
                f"{name} is not connected to bus {generator.regulated_bus}, so it holds its own voltage."
            )
    if case.reference is not None and generators[case.reference].bus not in kept:
        raise InputError(f"{source}: the reference {case.reference} is cut off from the grid. Connect it.")
    return replace(
        case,
        buses=tuple(
            bus if bus.slack == (bus.id in slack) else replace(bus, slack=bus.id in slack)
            for bus in case.buses
            if bus.id in kept
        ),
        branches=tuple(branch for branch in case.branches if branch.from_bus in kept),
        generators=tuple(generator for generator in generators.values() if generator.bus in kept),
        loads=tuple(load for load in case.loads if load.bus in kept),
        shunts=tuple(shunt for shunt in case.shunts if shunt.bus in kept),
        warnings=(*case.warnings, *warnings),
    )


def _slack_merit(generator: Generator) -> tuple[bool, float, float]:
    return generator.v_set is not None, generator.base_mva, generator.p


def _with_ties(case: Case) -> Case:
    ties = {branch.name: None for branch in case.branches if abs(complex(branch.r, branch.x)) < 1e-9}
    if not ties:
        return case
    return replace(
        case,
        branches=tuple(
            replace(branch, x=TIE_REACTANCE) if branch.name in ties else branch for branch in case.branches
        ),
        warnings=(
            *case.warnings,
            f"Branches of zero impedance were given x = {TIE_REACTANCE:g} pu: {some(ties)}.",
        ),
    )
