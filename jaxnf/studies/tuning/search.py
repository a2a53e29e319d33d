"""Descent within bounds: optax's L-BFGS for the direction, and a line search that backs away from failures."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxnf.errors import JaxnfError
from jaxnf.studies.damping import UNDAMPED
from jaxnf.studies.tuning.goal import Evaluation, Objective
from jaxnf.studies.tuning.variables import parameter_values

# Strides are the largest move of any variable, as a share of its range.
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.1, 0.3, 2e-4
_BACK_OFF = 0.3
_SUFFICIENT = 1e-4
# The search has converged when a step gains less than this share of the objective.
_NEGLIGIBLE_GAIN = 1e-5

_LBFGS = optax.scale_by_lbfgs()
_precondition = jax.jit(_LBFGS.update)


class Probe(NamedTuple):
    """The objective at one point. Its gradient is only worked out if the point is accepted."""

    values: dict[str, float]
    loss: float
    evaluation: Evaluation
    pull_back: Callable[..., tuple[dict[str, jax.Array]]]


def probe(objective: Objective, values: dict[str, float]) -> Probe | None:
    """None where a model refuses the values, or the power flow, simulation or inversion fails."""
    try:
        objective.scenarios[0].before.case.with_parameters(parameter_values(objective.variables, values))
        arrays = {name: np.float64(value) for name, value in values.items()}
        loss, pull_back, evaluation = jax.vjp(objective.evaluate, arrays, has_aux=True)
    except JaxnfError:
        return None
    return Probe(values, float(loss), jax.device_get(evaluation), pull_back) if evaluation.ok else None


def descend(objective: Objective, here: Probe) -> Iterator[Probe]:
    """Ever better points, until no step gains. From a stable point no step leads to an unstable one."""
    variables = objective.variables
    position = np.array([variable.position(here.values[variable.name]) for variable in variables])
    memory: Any = None
    stride = _FIRST_STRIDE
    while True:
        objective, (by_value,) = objective.following(here.evaluation), here.pull_back(np.float64(1))
        gradient = np.array([float(by_value[each.name]) * each.slope(here.values[each.name]) for each in variables])
        free = ~((position <= 0) & (gradient > 0) | (position >= 1) & (gradient < 0))
        if not np.isfinite(gradient).all() or not (gradient := gradient * free).any():
            return
        step = None
        # Where the objective curves downwards L-BFGS has no model, and ever longer gradient steps do better.
        if memory is not None and (gradient - memory.updates) @ (position - memory.params) > 0:
            direction, memory = _precondition(gradient, memory, position)
            direction = np.asarray(direction) * free
            if direction @ gradient > 0:
                move = -direction * min(1, _LONGEST_STRIDE / np.abs(direction).max())
                step = _line_search(objective, here, position, gradient, move)
        if step is None:
            _, memory = _precondition(gradient, _LBFGS.init(position), position)
            step = _line_search(objective, here, position, gradient, -gradient * stride / np.abs(gradient).max())
        if step is None:
            return
        stride = min(np.abs(step[0] - position).max() / _BACK_OFF, _LONGEST_STRIDE)
        gain, (position, here) = here.loss - step[1].loss, step
        yield here
        if gain < _NEGLIGIBLE_GAIN * abs(here.loss):
            return


def _line_search(
    objective: Objective, here: Probe, position: np.ndarray, gradient: np.ndarray, move: np.ndarray
) -> tuple[np.ndarray, Probe] | None:
    while np.abs(move).max() > _SHORTEST_STRIDE:
        trial = np.clip(position + move, 0, 1)
        move = move * _BACK_OFF
        if (expected := gradient @ (trial - position)) >= 0:
            continue
        places = zip(objective.variables, trial.tolist(), strict=True)
        there = probe(objective, {variable.name: variable.value(place) for variable, place in places})
        if there is None or there.loss > here.loss + _SUFFICIENT * expected:
            continue
        if there.evaluation.least_damping > UNDAMPED or here.evaluation.least_damping <= UNDAMPED:
            return trial, there
    return None
