import json

import pytest

import jaxnf
from jaxnf import Disturbance, InputError, load_case
from jaxnf.report import sensitivity as view
from jaxnf.report.document import to_json
from tests.grids import three_machines


def differences(case, disturbance, name, eigenvalue, step):
    """Central differences of what `analyze` reports."""
    value = case.parameters()[name]
    modes = [
        min(
            jaxnf.analyze(case.with_parameters({name: value * (1 + change)}), disturbance).modes,
            key=lambda mode: abs(mode.linear.eigenvalue - eigenvalue),
        )
        for change in (step, -step)
    ]
    above, below = ((mode.linear.eigenvalue, mode.si, mode.si_horizon) for mode in modes)
    return [(high - low) / (2 * step * value) for high, low in zip(above, below, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "disturbance", "names"),
    [
        (three_machines(d=2.0), Disturbance(4, 0.05, trip="1-2"), ["G2.p", "branch2-4:1.x", "load4.p", "G3.machine.h"]),
        (load_case("two-area"), Disturbance(7, 0.1), ["G1.exciter.ka"]),
    ],
    ids=["through the power flow and a trip", "through the field limits"],
)
def test_agrees_with_differences_of_analyze(case, disturbance, names):
    result = jaxnf.sensitivity(case, disturbance, names, count=1)
    for effect in result.effects:
        (slope,) = effect.slopes
        expected = differences(case, disturbance, effect.parameter, result.modes[0].eigenvalue, 2e-3)
        assert [slope.eigenvalue, slope.si, slope.si_horizon] == pytest.approx(expected, rel=1e-3)
    sizes = [abs(row["relative"]) for row in json.loads(to_json(view.document(result)))["parameters"]]
    assert sizes == sorted(sizes, reverse=True)


def test_a_parameter_that_decides_the_states_is_refused():
    case = load_case("two-area").with_parameters({"G1.exciter.tr": 0})
    with pytest.raises(InputError, match="no derivative"):
        jaxnf.sensitivity(case, Disturbance(7, 0.05), "G1.exciter.tr")
