"""One small grid for most screening tests, so that they share its compiled kernels."""

from dataclasses import asdict
from functools import cache

import pytest

import jaxnf
from tests.grids import three_machines

CASE = three_machines(d=4.0)
CLEAR = 0.08


@cache
def screened():
    return jaxnf.screen(CASE, clear=CLEAR)


def assert_same_rows(found, wanted):
    """To rounding; the wording of the verdicts too."""
    assert [row.key for row in found] == [row.key for row in wanted]
    for one, other in zip(found, wanted, strict=True):
        for name, value in asdict(other).items():
            assert asdict(one)[name] == (pytest.approx(value, rel=1e-6) if isinstance(value, float) else value)
