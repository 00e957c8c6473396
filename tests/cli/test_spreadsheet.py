import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessfix import corr_table
from hessfix.support.spreadsheet import csv_line, original_label, spreadsheet_safe


@pytest.mark.parametrize("label", ["=1+1", "+a", "-log(p)", "@x", " =a", "\tb"])
def test_formulas_get_an_apostrophe(label):
    assert spreadsheet_safe(label) == "'" + label


@pytest.mark.parametrize("label", ["age", "a-b", "", "'quoted'", 3])
def test_other_labels_are_left_alone(label):
    assert spreadsheet_safe(label) == str(label)


@given(st.text("'=-a \t", max_size=4))
def test_guard_can_be_undone(label):
    assert original_label(spreadsheet_safe(label)) == label


@given(st.lists(st.text('a,;\t|"\r\n ', max_size=4), min_size=2))
def test_a_line_reads_back(cells):
    assert list(csv.reader(io.StringIO(csv_line(cells), newline=""))) == [cells]


@pytest.mark.parametrize("mark", ";\t")
def test_a_table_quotes_what_another_locale_would_split_at(mark):
    names = [f"a{mark}=1+1", "b"]
    assert corr_table(pd.DataFrame(np.eye(2), names, names)).as_csv().count(f'"{names[0]}"') == 2
