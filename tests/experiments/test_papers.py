"""The quick form of each paper's experiment, held to what docs/papers.md says of it."""

import numpy as np
import pytest

from experiments.papers import dobson, naghshbandy, tian2017, tian2018, tian2018_ieee68
from experiments.papers.common import Output


@pytest.fixture
def tables(tmp_path):
    def run(script, quick=True):
        output = Output(tmp_path, quick)
        script.run(output)
        assert all((tmp_path / f"{name}.csv").exists() for name in output.tables)
        return output.tables

    return run


def column(rows, name):
    return np.array([row[name] for row in rows])


def by(rows, key):
    return {row[key]: row for row in rows}


def test_dobson(tables):
    found = tables(dobson)
    voltages, flows = found["table_5"], found["table_6"]
    assert column(voltages, "pu") == pytest.approx(column(voltages, "published pu"), abs=0.001)
    assert column(voltages, "deg") == pytest.approx(column(voltages, "published deg"), abs=0.05)
    assert column(flows, "computed") == pytest.approx(column(flows, "published"), abs=0.005)
    swings = found["table_1"][1:4]
    assert column(swings, "computed") == pytest.approx(column(swings, "published"), rel=0.05)
    assert column(found["strong_resonance"], "largest relative gap").max() < 1e-6
    warned = [row["mu"] for row in found["strong_resonance"] if row["warned amplification"]]
    assert warned == pytest.approx([1e-3, 1e-4, 1e-5, 1e-6, 1e-7])


@pytest.mark.slow
def test_dobsons_indices_on_the_grid(tables):
    changes = tables(dobson, quick=False)["invariance"]
    assert max(*column(changes, "i1"), *column(changes, "i2")) < 1e-6
    assert column(changes, "i1_raw").min() > 0.05


def test_naghshbandy(tables):
    found = tables(naghshbandy)
    assert found["crossover"][0]["computed"] == pytest.approx(0.2324, abs=5e-5)
    first = by(found["example_1"], "y0")
    assert first[0.01]["2-2-1"] < first[0.01]["linear"]
    assert first[0.0499]["2-2-1"] > first[0.0499]["linear"]
    assert "no inverse" in first[0.06]["2-2-1"]
    resonant = by(found["example_2"], "alpha")[-0.4]
    assert "exact resonance" in resonant["2-2-1"]
    assert max(resonant["series-2"], resonant["closed form"]) < resonant["linear"] / 10
    (areas,) = found["regions"]
    assert areas["stable"] > areas["series-2"] > max(areas["linear"], areas["2-2-1"])
    assert areas["no inverse"] > 0
    assert np.all(column(found["table_1"], "series-2") < column(found["table_1"], "linear"))


def test_tian_2017(tables):
    found = tables(tian2017)
    free, step = ({row["method"]: row["angle error"] for row in found[case]} for case in ("case_1", "case_2"))
    assert free["FDNF3"] < free["NF2"] < free["LNM"]
    assert step["FDNF3"] <= step["LNM"] / 5
    assert step["coupled"] <= 0.001
    assert found["excited"][0]["R2"] < found["excited"][0]["R1"] / 100
    assert column(found["sinusoid"], "curve") == pytest.approx(column(found["sinusoid"], "simulated"), rel=0.003)


def test_tian_2018(tables):
    found = tables(tian2018)
    for name in ("table_2", "table_3"):
        published, computed = (column(found[name], kind) for kind in ("published", "computed"))
        assert computed.imag[:6] == pytest.approx(published.imag[:6], rel=0.06)
        assert np.array_equal(computed.real > 0, published.real > 0)
    errors = {row["method"]: row["error"] for row in found["errors"]}
    assert errors["3-3-3R"] < errors["linear"] / 5
    assert column(found["table_6"], "Tr3") == pytest.approx(column(found["table_6"], "published Tr3"), abs=0.03)
    near, past, far = np.abs(column(found["cycles"], "gap"))
    assert near < past < far
    assert near < 0.03
    assert [row["Ka"] for row in found["cycles"] if row["synchronism lost at"]] == [197]


def test_tian_2018_on_68_buses(tables):
    found = tables(tian2018_ieee68)
    assert {row["stabilizers"]: row["stable"] for row in found["stabilizers"]} == {"G9": False, "G6 G9": True}
    assert column(found["table_8"], "Hz") == pytest.approx(column(found["table_8"], "published Hz"), rel=0.02)
