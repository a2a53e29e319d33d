import csv
import io
import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxnf.report.document import to_csv, to_json
from jaxnf.report.terminal import text


def test_json_has_pairs_for_complex_numbers_and_a_reason_for_each_null():
    result = json.loads(to_json({"modes": np.array([1 + 2j]), "index": {"si": np.float64("nan")}}))
    assert result["modes"] == [[1, 2]]
    assert result["index"]["si"] is None
    assert list(result["null_reasons"]) == ["index.si"]


@given(st.text(st.characters(blacklist_categories=["Cs", "Cc"]), min_size=1), st.floats(-1e6, 1e6))
def test_csv_keeps_names_and_numbers_and_never_starts_a_formula(name, value):
    (header,), (number,) = csv.reader(io.StringIO(to_csv(["=" + name], [[value]])))
    assert header == "'=" + name
    assert abs(float(number) - value) <= 1e-11 * abs(value)


def test_terminal_text_shows_escapes_instead_of_sending_them():
    assert text("[bold]\x1b[2J").plain == "[bold]\\x1b[2J"
