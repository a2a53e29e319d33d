"""Telling eager calls from traced ones. Eager calls raise and may adapt their sizes; traced ones cannot."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def remembered(compute: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Compute a property of a frozen module once.

    `functools.cached_property` would leak tracers out of a `jit` that closes over the module.
    """
    values: dict[int, Value] = {}

    @wraps(compute)
    def recall(owner: Owner) -> Value:
        if id(owner) in values:
            return values[id(owner)]
        value = compute(owner)
        if not is_traced(value):
            values[id(owner)] = value
            weakref.finalize(owner, values.pop, id(owner), None)
        return value

    return recall
