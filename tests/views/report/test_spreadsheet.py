import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.views.report.spreadsheet import open_table, text_cell


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2", "@SUM(A1)", " =1", "＝1", "1/2", "3-4", "007", "1e5", "0.50", "'x"]
)
def test_what_a_spreadsheet_would_run_or_convert_is_guarded(text):
    assert text_cell(text) == f"'{text}"


@pytest.mark.parametrize("text", ["left/reversal", "O1+O2", "12", "0", "0.5", "S  1", "µV", "a, b", ""])
def test_ordinary_names_are_unchanged(text):
    assert text_cell(text) == text


@pytest.mark.parametrize(
    ("decimal_comma", "expected"), [(False, "µ,-1.5,3,TRUE,,"), (True, "µ;-1,5;3;TRUE;;")]
)
def test_numbers_stay_numbers_and_excel_is_told_the_encoding(tmp_path, decimal_comma, expected):
    with open_table(tmp_path / "t.csv", ["=name"], decimal_comma) as write:
        write([["µ", -1.5, 3, True, None, float("nan")]])
    assert (tmp_path / "t.csv").read_bytes() == f"\ufeff'=name\r\n{expected}\r\n".encode()


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(text=st.text("=+-@,;\"' \t\r\n\0a1", max_size=8), decimal_comma=st.booleans())
def test_no_cell_is_a_formula_whichever_separator_the_reader_expects(tmp_path_factory, text, decimal_comma):
    path = tmp_path_factory.getbasetemp() / "formula.csv"
    with open_table(path, ["a", "b", "c"], decimal_comma) as write:
        write([[1, text, "end"]])
    for separator in ",;\t":
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file, delimiter=separator))
        assert len(rows) == 2
        assert not any(re.match(r"\s*[=+\-@]", cell) for cell in rows[1])
