import csv
import json

import pytest
from typer.testing import CliRunner

from jaxnf.cli import commands  # noqa: F401  (importing registers them)
from jaxnf.cli.app import app
from jaxnf.io import save_case
from tests.report.hostile import NAMES, hostile_case

FAULT = ("--fault", "4", "--clear", "0.1")


@pytest.fixture
def grid(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNF_CACHE_DIR", "")
    monkeypatch.setenv("COLUMNS", "200")
    save_case(hostile_case(), tmp_path / "grid.toml")
    return tmp_path / "grid.toml"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_report_comes_with_one_json_document(grid, tmp_path):
    result = run("analyze", grid, *FAULT, "--json", "--report", tmp_path / "out.html")
    assert result.exit_code == 0
    status = json.loads(result.stdout)["verdict"]["status"]
    assert f"Verdict: {status}" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["grid.toml", "out.html"]


@pytest.mark.parametrize("command", ["analyze", "tune", "site", "limit"])
@pytest.mark.parametrize("name", ["missing/out.html", "grid.toml"])
def test_a_bad_destination_is_refused_before_the_study(grid, tmp_path, command, name):
    before = grid.read_bytes()
    result = run(command, grid, "--fault", "99", "--clear", "0.1", "--report", tmp_path / name)
    assert result.exit_code == 2
    assert "Cannot write" in result.stderr  # and not that there is no bus 99
    assert grid.read_bytes() == before


@pytest.mark.parametrize("arguments", [("powerflow",), ("analyze", *FAULT), ("amplitude",)])
def test_names_stay_text_in_the_terminal(grid, arguments):
    shown = run(arguments[0], grid, *arguments[1:]).stdout
    assert all(name in shown for name in NAMES)


def test_names_stay_text_in_csv(grid, tmp_path):
    assert run("simulate", grid, *FAULT, "--seconds", "0.3", "--csv", tmp_path / "run.csv").exit_code == 0
    header = next(csv.reader((tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()))
    assert {f"{NAMES[0]}.omega", "'=1+1.omega", "[bold].omega"} <= set(header)


def test_amplitude_gives_the_same_curve_as_json_and_csv(grid, tmp_path):
    result = run("amplitude", grid, "--modes", "1", "--json", "--csv", tmp_path / "curve.csv")
    (mode,) = json.loads(result.stdout)["modes"]
    rows = list(csv.DictReader((tmp_path / "curve.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["swing_mw"]) for row in rows] == pytest.approx([point["swing_mw"] for point in mode["curve"]])
    assert mode["curve"][0]["frequency_hz"] == pytest.approx(mode["frequency_hz"])
    assert run("amplitude", grid, "--order", "4").exit_code == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("tune", "--vary", "G*.exciter.ka=20:180", "--objective", "damping", "--steps", "3"),
        ("site",),
        ("limit", "--from", "1,2", "--to", "9", "--resolution", "50"),
    ],
)
def test_each_design_study_writes_its_report(tmp_path, monkeypatch, arguments):
    monkeypatch.setenv("JAXNF_CACHE_DIR", "")
    result = run(
        arguments[0], "two-area", "--fault", "7", "--clear", "0.05", *arguments[1:], "--report", tmp_path / "r.html"
    )
    assert result.exit_code == 0
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") >= 2
