"""A short run of benchmarks/truth.py: the default covers the truth, and is no further from it than Firth's estimate."""

import importlib
from pathlib import Path

import pytest
from scipy import stats

REPLICATES = 100
FALSE_ALARM = 1e-3  # the chance that each bound fails an estimator which is on target


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small_logit", "wide_logit", "poisson", "multinomial", "cox"])
def test_the_default_and_firth_cover_the_truth(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    truth = importlib.import_module("truth")
    rows = truth.run(name, REPLICATES, estimators=("Default", "Firth"))
    for _, own in rows.groupby("estimator"):
        assert ((own.lower < 0) & (own.upper > 0)).sum() >= stats.binom.ppf(FALSE_ALARM, REPLICATES, 0.95)
        assert own.reliable.sum() >= stats.binom.ppf(FALSE_ALARM, REPLICATES, 0.99)
    ratio, error = truth.rmse_ratio(rows, "Default", "Firth")
    assert ratio < 1 + stats.norm.isf(FALSE_ALARM) * error
