"""A version 3 checkpoint resumes, and its pickled study replays. The fixtures are never to be written again."""

import importlib
import pickle
from pathlib import Path

import pandas as pd
import pytest

import hessfix

STORED = Path(__file__).parent / "studies_3"


@pytest.fixture
def functions(monkeypatch):
    monkeypatch.syspath_prepend(STORED.parent)
    return importlib.import_module("stored_study")


@pytest.fixture
def study(functions):
    return pickle.loads((STORED / "study.pickle").read_bytes())


def test_the_checkpoint_is_read_and_extended(functions, study, tmp_path):
    path, content = tmp_path / "study.jsonl", (STORED / "checkpoint.jsonl").read_bytes()
    path.write_bytes(content)
    longer = hessfix.monte_carlo(functions.simulate_cell, replicates=5, checkpoint=path, **functions.CROSSED_MINIMAL)
    pd.testing.assert_frame_equal(longer.replicates.query("replicate < 4").reset_index(drop=True), study.replicates)
    assert path.read_bytes().startswith(content) and path.read_bytes().count(b"\n") == content.count(b"\n") + 4
    assert b'"version": 3' in content and list(tmp_path.iterdir()) == [path]


def test_the_study_replays_each_status_and_estimator(study):
    firsts = study.replicates.drop_duplicates(["estimator", "status"])
    assert len(firsts) == 3
    for row in firsts.itertuples():
        result = study.replay(row.replicate, rows=row.rows, estimator=row.estimator)
        if row.estimator == "share":
            assert result == {"share": row.estimate}
        else:
            assert pd.Series(result.params).iloc[0] == pytest.approx(row.estimate, abs=0.3 * row.se)


def test_the_prior_and_the_style_were_stored(study):
    assert "weak priors" in study.methods_paragraph() and "has changed" not in repr(study)
    text = str(pickle.loads((STORED / "study_summary.pickle").read_bytes()))
    assert "Dose = 3" in text and "posterior (m)" in text and "`" not in text
