"""Stored results of every kind of model open whole. The oracle is what the release that stored them gave."""

import importlib
import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

HERE = Path(__file__).parent
# Worked out again from the stored model, by searches and differences that may change. The rest is read as it was.
RECOMPUTED = {"tests": 1e-3, "profile": 1e-3, "effects": 1e-6}


@pytest.fixture
def every_kind(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("every_kind")


@pytest.mark.filterwarnings("ignore::hessfix.HessfixWarning")
@pytest.mark.parametrize("path", sorted(HERE.glob("*/*.xz")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_object_gives_the_numbers_that_it_gave(path, every_kind):
    stored = pickle.loads(lzma.decompress(path.read_bytes()))
    again = pickle.loads(pickle.dumps(stored))
    for aspect, expected in json.loads(path.with_suffix(".json").read_text()).items():
        for thing in [again] if aspect in RECOMPUTED else [stored, again]:
            # What the release withheld, a later one may give.
            found = np.where(np.isnan(expected), np.nan, every_kind.numbers(thing, aspect))
            assert_allclose(found, expected, rtol=RECOMPUTED.get(aspect, 1e-9), atol=1e-10, err_msg=aspect)
    assert str(stored)
    if path.stem in every_kind.RESULTS:
        assert str(stored.diagnosis) and str(stored.prior) and stored.methods_paragraph()
        assert stored.params.index[stored._record.unfolded[-1]] in str(stored.summary())
    elif hasattr(stored, "as_latex"):
        assert "tabular" in stored.as_latex() and "<table" in stored.as_html()


def test_every_kind_is_pinned(every_kind):
    assert {path.stem for path in HERE.glob("*/*.xz")} == {*every_kind.RESULTS, *every_kind.OTHERS}
