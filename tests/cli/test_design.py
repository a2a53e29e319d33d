import json

import pytest
from typer.testing import CliRunner

from jaxnf import load_case
from jaxnf.cli import commands  # noqa: F401
from jaxnf.cli.app import app
from jaxnf.cli.commands.design import _buses, _further
from jaxnf.cli.options import DisturbanceOptions
from jaxnf.io import save_case

CASE = ["two-area-stressed", "--fault", "7", "--clear", "0.02"]


def run(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return result.exit_code, json.loads(result.stdout)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tune"], "Nothing may move"),
        (["tune", "--vary", "G1.exciter.kx"], "Nearest: G1.exciter.ka"),
        (["tune", "--vary", "G1.exciter.ka=200"], "LOW:HIGH"),
        (["tune", "--vary", "G1.exciter.ka=a:b"], "finite number"),
        (["tune", "--vary", "G1.exciter.ka", "--also", "bus=9"], "cannot read 'bus=9'"),
        (["tune", "--vary", "G1.exciter.ka", "--point", "G1.p"], "--point takes a name"),
        (["tune", "--vary", "G1.exciter.ka", "--out", "tuned.txt"], ".toml"),
        (["site", "--damping", "5"], "fraction"),
        (["site", "--keep", "G7"], "No generator matches"),
        (["limit", "--to", "9"], "--from names no bus"),
        (["limit", "--from", "one", "--to", "9"], "bus numbers"),
        (["limit", "--from", "1", "--to", "9", "--resolution", "0"], "resolution"),
    ],
)
def test_bad_input_is_refused_before_any_long_step(arguments, message):
    status, document = run(arguments[0], *CASE, *arguments[1:])
    assert status == 2
    assert message in document["error"]["message"]


def test_the_input_is_never_overwritten(tmp_path):
    path = tmp_path / "case.toml"
    save_case(load_case("two-area"), path)
    original = path.read_bytes()
    assert run("tune", path, *CASE[1:], "--vary", "G1.exciter.ka", "--out", path)[0] == 2
    assert path.read_bytes() == original


def test_a_further_fault_lasts_as_long_as_the_first():
    first = DisturbanceOptions(fault=7, clear=0.05, trip=["7-8"])
    assert str(_further(first, "fault=9,trip=8-9:2").build()) == "fault at bus 9 for 0.05 s, trip of 8-9:2"
    assert str(_further(first, "step=G1.exciter.vref=0.02").build()) == "step of +0.02 in G1.exciter.vref"


def test_a_range_of_buses_takes_those_that_exist():
    assert _buses("--from", "1, 10-30", [1, 2, 11, 25, 40]) == [1, 11, 25]


@pytest.mark.slow
def test_tune_writes_a_file_that_holds_its_result(tmp_path):
    out = tmp_path / "tuned.toml"
    changes = ["--set", "G*.exciter.ka=240", "--set", "G1.machine.d=4"]
    status, document = run("tune", *CASE, *changes, "--vary", "G*.exciter.ka=20:300", "--steps", 2, "--out", out)
    assert (status, document["before"]["stable"], document["after"]["stable"]) == (0, False, True)
    assert load_case(out).parameters().items() >= (document["after"]["parameters"] | {"G1.machine.d": 4}).items()
