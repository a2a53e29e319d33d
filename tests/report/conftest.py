"""Results to report on. The grid is small, and every name in it is hostile."""

from dataclasses import replace

import pytest

import jaxnf
from jaxnf.studies.responses import respond
from jaxnf.studies.siting.study import Choice, Site, Siting
from jaxnf.studies.tuning.result import Settings, Step, Tuning
from jaxnf.studies.tuning.variables import Variable
from tests.report.hostile import FAULT, NAMES, hostile_case


@pytest.fixture(scope="session")
def analysis():
    return jaxnf.analyze(hostile_case(), FAULT)


@pytest.fixture(scope="session")
def curves(analysis):
    return jaxnf.amplitude_curves(analysis.system)


@pytest.fixture(scope="session")
def limits():
    return jaxnf.limit(hostile_case(), FAULT, [2], [4], resolution=50)


@pytest.fixture(scope="session")
def responses():
    """Lightly damped, well damped, and out of step."""
    runs = (hostile_case(), FAULT), (hostile_case(damping=8.0), FAULT), (hostile_case(), replace(FAULT, clear=1.5))
    return [respond(jaxnf.Scenario(case.system(), disturbance)) for case, disturbance in runs]


@pytest.fixture(scope="session")
def tuning(responses):
    """Put together from real simulations, since a search takes long to compile. The slow test runs one."""
    name = f"{NAMES[0]}.d"
    before, after = (Settings({name: d}, run.energy, (run,)) for d, run in zip((2.0, 8.0), responses, strict=False))
    history = tuple(Step("search", each.parameters, each.objective, each.least_damping) for each in (before, after))
    variable = Variable(name=name, members=(name,), start=2.0, low=1.0, high=8.0)
    return Tuning(hostile_case(), "energy", (variable,), before, after, None, "The energy falls.", history, False, ())


@pytest.fixture(scope="session")
def siting(analysis, responses):
    sites = tuple(Site(name, rank, rank, 1.0, 1.0, 0.05 / rank, 0.0, -0.1, 1.0) for rank, name in enumerate(NAMES, 1))
    choices = (Choice(NAMES[:1], 0.05, responses[1]),)
    return Siting(
        hostile_case(), FAULT, 0.03, analysis.linear.modes[0], responses[0], sites, choices, True, {}, None, ()
    )
