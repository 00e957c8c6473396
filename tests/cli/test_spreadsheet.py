import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessfix.support.spreadsheet import original_label, spreadsheet_safe


@pytest.mark.parametrize("label", ["=1+1", "+a", "-log(p)", "@x", " =a", "\tb"])
def test_formulas_get_an_apostrophe(label):
    assert spreadsheet_safe(label) == "'" + label


@pytest.mark.parametrize("label", ["age", "a-b", "", "'quoted'", 3])
def test_other_labels_are_left_alone(label):
    assert spreadsheet_safe(label) == str(label)


@given(st.text("'=-a \t", max_size=4))
def test_guard_can_be_undone(label):
    assert original_label(spreadsheet_safe(label)) == label
