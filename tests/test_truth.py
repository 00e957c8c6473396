"""A short run of benchmarks/random_designs.py: every kind of number that the default prints is near the truth."""

import importlib.util
from pathlib import Path

import pytest
from scipy import stats

DESIGNS = 60
FALSE_ALARM = 1e-3  # the chance that each bound fails an estimator which is on target
KINDS = ["small", "rare", "poisson", "negbin", "inflated", "hurdle", "multinomial", "ordered", "cox", "conditional"]


def is_at_least(share, events):
    return events.sum() >= stats.binom.ppf(FALSE_ALARM, events.count(), share)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
def test_the_default_is_near_the_truth_in_random_designs(kind):
    path = Path(__file__).parent.parent / "benchmarks" / "random_designs.py"
    spec = importlib.util.spec_from_file_location("study", path)
    spec.loader.exec_module(study := importlib.util.module_from_spec(spec))
    rows, fits = study.run(kind, DESIGNS // (3 if kind == "mixed" else 1), seed=1000)
    slopes = rows[~rows.is_exposure]
    assert is_at_least(0.99, fits.reliable) and is_at_least(0.94, slopes.covers) and is_at_least(0.92, fits.covers)
    assert is_at_least(0.95, rows.p[rows.truth == 0].dropna() > 0.05)
    assert is_at_least(0.97, 1 - fits.harm) and is_at_least(0.93, fits.rate_covers)
    assert not fits.total.count() or fits.total.median() == pytest.approx(1, abs=0.03)
    assert not slopes.firth.count() or study.error_ratio(slopes) < 1.1
