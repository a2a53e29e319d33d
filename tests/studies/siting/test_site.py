import json
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxnf
from jaxnf import Disturbance, InputError, load_case
from jaxnf.report import siting as view
from jaxnf.report.document import to_json
from jaxnf.studies.damping import eigenvalues_of, least_damping
from jaxnf.studies.siting.candidates import find_candidates
from jaxnf.studies.siting.subsets import Score, smallest_sets
from tests.grids import three_machines

NAMES = tuple("abcdef")


@given(st.lists(st.integers(0, 9), min_size=6, max_size=6), st.integers(0, 40), st.sampled_from([3, 100]))
def test_the_search_finds_the_smallest_set_when_worth_adds_up(worths, needed, budget):
    def worth(subset):
        return sum(worths[NAMES.index(name)] for name in subset)

    found = smallest_sets(NAMES, lambda subset: Score(-worth(subset), worth(subset)), needed, budget)
    sizes = [size for size in range(7) if any(worth(subset) > needed for subset in combinations(NAMES, size))]
    assert [len(subset) for subset in found.sets[:1]] == sizes[:1]
    assert found.exhaustive == (budget == 100 or (bool(sizes) and sizes[0] <= 2))


@pytest.mark.slow
def test_designs_stabilizers_for_a_grid_that_has_none():
    case = load_case("two-area").with_parameters({"G*.exciter.tc": 1, "G*.exciter.ka": 200, "G*.machine.d": 0.1})
    result = jaxnf.site(case, Disturbance(7, 0.03), damping=0.05)
    assert result.bare.least_damping == pytest.approx(least_damping(eigenvalues_of(case.system())), abs=1e-9)
    assert result.bare.least_damping < 0.05 < result.choices[0].least_damping
    assert set(result.designed) == {"G1", "G2", "G3", "G4"}
    assert result.choices[0].response.energy < result.bare.energy
    # The search splices Jacobians; the simulated set has its own.
    assert result.choices[0].response.least_damping == pytest.approx(result.choices[0].least_damping, abs=1e-9)
    fitted = [generator.name for generator in result.sited_case.generators if "stabilizer" in generator.models]
    assert tuple(fitted) == result.choices[0].machines
    assert json.loads(to_json(view.document(result)))["smallest_set"] == fitted


def test_a_design_makes_up_for_a_slow_exciter_and_acts_as_in_the_case_that_is_written():
    case = load_case("two-area").with_parameters({"G*.exciter.ta": 0.5, "G*.exciter.ka": 20})
    candidates = find_candidates(case, ["G[124]"])
    design = candidates.models["G3"].parameters
    assert design["t1"] > 2 * design["t2"]
    bare, switched = (least_damping(eigenvalues_of(candidates.switched(chosen))) for chosen in ([], ["G3"]))
    assert switched == pytest.approx(least_damping(eigenvalues_of(candidates.case_with(["G3"]).system())), abs=1e-9)
    assert switched > bare + 0.005


def test_a_grid_without_exciters_is_refused():
    with pytest.raises(InputError, match="exciter"):
        jaxnf.site(three_machines(), Disturbance(4, 0.05))


@pytest.mark.slow
def test_the_68_bus_system_needs_a_pair():
    result = jaxnf.site(load_case("ieee68"), Disturbance(13, 0.05))
    assert result.exhaustive
    assert ("G6", "G9") in [choice.machines for choice in result.choices]
    assert not jaxnf.linear_modes(result.sited_case).unstable
