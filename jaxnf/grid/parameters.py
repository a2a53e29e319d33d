"""The names of a case's parameters, and changing them by name or glob."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import translate
from typing import Any

from jaxnf.errors import InputError, nearest_names
from jaxnf.grid.case import Branch, Case, Generator, Load, Model
from jaxnf.grid.devices.base import model_class
from jaxnf.grid.tables import COLUMNS


def element_name(element: Any) -> str:
    return f"branch{element.name}" if isinstance(element, Branch) else element.name


def models_of(element: Any) -> Mapping[str, Model]:
    """An element's models, by the word that stands between its name and a parameter's."""
    if isinstance(element, Load) and element.model:
        return {"model": element.model}
    return element.models if isinstance(element, Generator) else {}


def case_parameters(case: Case) -> dict[str, float]:
    values: dict[str, float] = {}
    for table, columns in COLUMNS.items():
        for element in getattr(case, table):
            prefix = element_name(element)
            own = {column: getattr(element, column) for column in columns}
            values |= {f"{prefix}.{column}": value for column, value in own.items() if value is not None}
            for role, model in models_of(element).items():
                values |= {f"{prefix}.{role}.{name}": value for name, value in model.parameters.items()}
    return values


def matching(pattern: str, names: Iterable[str], kind: str = "parameter") -> list[str]:
    """The names that a glob matches, ignoring case. Matching nothing is an error."""
    names = list(names)
    if pattern in names:
        return [pattern]
    expression = re.compile(translate(pattern), re.IGNORECASE)
    if found := [name for name in names if expression.match(name)]:
        return found
    raise InputError(f"No {kind} matches {pattern!r}. Nearest: {nearest_names(pattern, names, 5) or 'none'}.")


def with_parameters(case: Case, changes: Mapping[str, float]) -> Case:
    known = case_parameters(case)
    values = {name: float(value) for pattern, value in changes.items() for name in matching(pattern, known)}
    for name, value in values.items():
        if not math.isfinite(value):
            raise InputError(f"{name} cannot be {value}. Give a finite number.")
        if name.endswith((".tap", ".v_set")) and value <= 0:
            raise InputError(f"{name} is {value:g}, but must be greater than zero.")

    def under(prefix: str, names: Iterable[str]) -> dict[str, float]:
        return {name: values[f"{prefix}.{name}"] for name in names if f"{prefix}.{name}" in values}

    def changed_model(model: Model, prefix: str) -> Model:
        if not (new := under(prefix, model.parameters)):
            return model
        return replace(model, parameters=model_class(model.name, prefix).complete({**model.parameters, **new}, prefix))

    def changed(element: Any, columns: Iterable[str]) -> Any:
        prefix = element_name(element)
        models = {role: changed_model(model, f"{prefix}.{role}") for role, model in models_of(element).items()}
        held = {"models": models} if isinstance(element, Generator) else models
        return replace(element, **under(prefix, columns), **held)

    tables: dict[str, Any] = {
        table: tuple(changed(element, columns) for element in getattr(case, table))
        for table, columns in COLUMNS.items()
    }
    return replace(case, **tables)


def with_load_mix(case: Case, impedance: float, current: float, power: float) -> Case:
    total = impedance + current + power
    if min(impedance, current, power) < 0 or not 0 < total < math.inf:
        raise InputError("Load shares must be zero or more, and not all zero; for example 50,30,20.")
    shares = {f"{part}_current": current / total for part in "pq"} | {f"{part}_power": power / total for part in "pq"}
    model = Model("ZIP", model_class("ZIP", "loads").complete(shares, "loads"))
    return replace(case, loads=tuple(replace(load, model=model) for load in case.loads))
