import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hessfix
from hessfix.results import storage
from hessfix.results.quantities import quantities

STORED = Path(__file__).parent / "stored"


def reports(result):
    tables = [
        result.summary(),
        result.comparison(),
        result.corr_table(),
        result.ratios(),
        result.t_test(np.eye(len(result.params))),
    ]
    return [*map(str, tables), result.methods_paragraph(), str(result.modes), str(result.quantity(lambda p: p.iloc[1]))]


def test_a_result_says_the_same_after_pickling_twice(healthy, trap):
    for result in (healthy, trap):
        stored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
        assert type(stored) is hessfix.RescueResults
        assert reports(stored) == reports(result)
        pd.testing.assert_frame_equal(stored.get_margeff().summary_frame(), result.get_margeff().summary_frame())


def test_predictions_say_the_same_after_pickling(healthy, people):
    rows = people.iloc[:5]
    for made in (healthy.get_prediction(), healthy.first_difference(rows, rows.assign(x=1.0))):
        stored = pickle.loads(pickle.dumps(made))
        pd.testing.assert_frame_equal(stored.summary_frame(0.2), made.summary_frame(0.2))
        pd.testing.assert_frame_equal(stored.draws, made.draws)


def test_predictions_with_too_many_draws_keep_the_usual_intervals(healthy, monkeypatch):
    monkeypatch.setattr(quantities, "MOST_CELLS", 1000)
    made = healthy.get_prediction()
    stored = pickle.loads(pickle.dumps(made))
    pd.testing.assert_frame_equal(stored.summary_frame(0.1), made.summary_frame(0.1))
    with pytest.raises(hessfix.InputError, match=r"0\.01, 0\.05 and 0\.1"):
        stored.conf_int(0.2)


def test_a_formula_that_cannot_be_run_again_loses_only_the_predictions(people):
    def twice(x):
        return 2 * x

    result = hessfix.rescue(smf.logit("y ~ x + twice(w)", people), rng=0, draws=200)
    assert result.predict({"x": 0, "w": 1}).item() == pytest.approx(result.predict([1, 0, 2], transform=False).item())
    stored = pickle.loads(pickle.dumps(result))
    assert reports(stored) == reports(result)
    with pytest.raises(hessfix.UnsupportedModelError, match="could not be opened"):
        stored.predict()


def test_format_1_opens_whole():
    """Both files were written by the first release, and are never written again."""
    content = (STORED / "format_1.pickle").read_bytes()
    assert b"pandas" not in content
    result, expected = pickle.loads(content), pd.read_csv(STORED / "format_1.csv", index_col=0)
    assert (result.original, result.nobs, result.method, result.reliable) == (None, 944, "adaptive", True)
    assert (result.diagnosis.kinds, result.diagnosis.unidentified) == (["separation"], ["very_liberal"])
    assert "16 of 944 rows" in str(result.summary())
    assert "Student t(7 df, location 0, scale 2.5) on very_liberal" in str(result.prior)
    found = {
        "params": result.params,
        "bse": result.bse,
        "mcse": result.mcse,
        "pvalues": result.pvalues,
        "first_draw": result.draws.iloc[0],
        "mode": result.modes.iloc[0],
        "shift": result.sensitivity["shift"],
        "pseudo_variance": np.diag(result.pseudo_variance),
        "ratios": result.ratios().median,
    }
    assert_allclose(pd.DataFrame(found)[expected.columns], expected, rtol=1e-9)
    assert result.t_test("age, very_liberal").determined.tolist() == [True, False]
    assert "A blank" not in str(result.comparison())
    assert reports(pickle.loads(pickle.dumps(result))) == reports(result)


def test_a_newer_format_is_refused(healthy, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        content = pickle.dumps(healthy)
    with pytest.raises(hessfix.InputError, match="newer hessfix"):
        pickle.loads(content)
