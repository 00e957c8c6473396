"""A study that hessfix 0.1 began goes on by that release's rules. The oracle is what the release itself wrote."""

import importlib
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import hessfix
from hessfix.diagnosis import Diagnosis

RELEASE = Path(__file__).parent / "d73bf2b"
WHOLE = (RELEASE / "default_prior.jsonl").read_text().splitlines(keepends=True)
OPTIONS = {"replicates": 24, "ess": 500, "draws": 500}
MINIMAL = OPTIONS | {"prior": "minimal"}


@pytest.fixture
def simulate(monkeypatch):
    monkeypatch.syspath_prepend(RELEASE.parent)
    return importlib.import_module("stored_study").simulate


@pytest.fixture
def path(tmp_path):
    (tmp_path / "begun.jsonl").write_text("".join(WHOLE[:7]))
    return tmp_path / "begun.jsonl"


@pytest.fixture
def released(simulate, tmp_path):
    (tmp_path / "whole.jsonl").write_text("".join(WHOLE))
    return hessfix.monte_carlo(simulate, checkpoint=tmp_path / "whole.jsonl", **MINIMAL).replicates


def assert_same_estimator(rows, released):
    pd.testing.assert_frame_equal(rows[["status", "identified"]], released[["status", "identified"]])
    # Where the optimizer stops under separation differs between versions of statsmodels.
    assert rows.kinds.str.removesuffix(", not_at_maximum").equals(released.kinds)
    # The draws may differ, so the allowance is some four Monte Carlo errors of a difference.
    assert (abs(rows.estimate - released.estimate) < 0.25 * released.se).all()
    assert np.log(rows.se / released.se).mean() == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("given", [{}, {"prior": "auto"}])
def test_a_checkpoint_resumes_under_its_own_prior_and_says_so(simulate, path, released, given):
    with pytest.warns(hessfix.HessfixWarning, match="keeps prior='minimal'") as caught:
        study = hessfix.monte_carlo(simulate, checkpoint=path, **OPTIONS, **given)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_same_estimator(study.replicates, released)
    assert path.read_text().startswith("".join(WHOLE[:7]))
    for thing in (study, pickle.loads(pickle.dumps(study))):
        assert "prior='minimal'" in repr(thing) and "prior='minimal'" in str(thing.summary())


def test_minimal_resumes_in_silence_and_repeats_the_study_afresh(simulate, path, released):
    resumed = hessfix.monte_carlo(simulate, checkpoint=path, **MINIMAL)
    fresh = hessfix.monte_carlo(simulate, rng=resumed.seed, **MINIMAL)
    assert_same_estimator(fresh.replicates, released)
    pd.testing.assert_frame_equal(resumed.replicates[12:], fresh.replicates[12:], check_exact=True)
    assert "0.1" not in repr(fresh)


def test_another_prior_is_refused(simulate, path):
    with pytest.raises(hessfix.InputError, match="`prior` was minimal and is now jeffreys"):
        hessfix.monte_carlo(simulate, checkpoint=path, prior="jeffreys", **OPTIONS)


def test_a_new_checkpoint_tells_the_two_priors_apart(simulate, tmp_path):
    hessfix.monte_carlo(simulate, replicates=1, checkpoint=tmp_path / "new.jsonl")
    with pytest.raises(hessfix.InputError, match="`prior` was auto and is now minimal"):
        hessfix.monte_carlo(simulate, replicates=2, checkpoint=tmp_path / "new.jsonl", prior="minimal")


def test_a_later_kind_of_finding_rescues_nothing(simulate, path, released, monkeypatch):
    kinds = Diagnosis.kinds.fget
    monkeypatch.setattr(Diagnosis, "kinds", property(lambda diagnosis: [*kinds(diagnosis), "later"]))
    assert_same_estimator(hessfix.monte_carlo(simulate, checkpoint=path, **MINIMAL).replicates, released)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (lambda model: model.fit(cov_type="HC0", method="bfgs", disp=0), "cov_type='HC0'"),
        (lambda model: sm.GLM(model.endog, model.exog, sm.families.Poisson()).fit(scale="X2"), "quasi-likelihood"),
        (lambda model: sm.Poisson(model.endog / 3, model.exog), "quasi-likelihood"),
        (lambda model: sm.Logit(model.endog / 2, model.exog), "quasi-likelihood"),
        (lambda model: sm.GLM(model.endog / 2, model.exog, sm.families.Binomial(), var_weights=np.full(12, 2)), ""),
    ],
)
def test_what_was_refused_still_fails(simulate, path, change, error):
    def changed_later(rng):
        return change(simulate(rng)) if rng.bit_generator.seed_seq.spawn_key[0] > 5 else simulate(rng)

    last = hessfix.monte_carlo(changed_later, checkpoint=path, **MINIMAL | {"replicates": 7}).replicates.iloc[-1]
    assert (last.status == "failed") == bool(error) and error in last.error


@pytest.mark.usefixtures("simulate")
def test_a_pickled_study_replays_under_its_own_prior_and_says_so():
    study = pickle.loads((RELEASE / "study.pickle").read_bytes())
    number = study.replicates.query("status == 'rescued'").replicate.iloc[0]
    for thing in (study, pickle.loads(pickle.dumps(study))):
        result = thing.replay(number)
        assert str(result.prior) == str(hessfix.rescue(result.original, prior="minimal", rng=0).prior)
        assert all("prior='minimal'" in str(said) for said in (thing, thing.summary(), result.summary()))


def test_pickled_groups_say_which_prior_was_the_default():
    groups = pickle.loads((RELEASE / "groups.pickle").read_bytes())
    assert "'minimal'" in repr(groups) and "'minimal'" in repr(pickle.loads(pickle.dumps(groups)))


def withheld(study):
    power = study.summary().table["power"].xs("keep all", level="analysis")
    return power.index[power.isna()].tolist()


def test_power_is_withheld_where_a_stored_prior_fixes_the_sign(simulate, path):
    """The release gave a power of 1 for x1 in each of these."""
    for study in pickle.loads((RELEASE / "positive_priors.pkl").read_bytes()).values():
        assert withheld(study) == withheld(pickle.loads(pickle.dumps(study))) == ["x1"]
    path.write_text((RELEASE / "positive_prior.jsonl").read_text())
    options = {"when": "always", "ess": 200, "draws": 200, "prior": {"const": 2, "x1": stats.halfnorm(0, 2)}}
    assert withheld(hessfix.monte_carlo(simulate, replicates=3, checkpoint=path, **options)) == ["x1"]


def test_the_stored_prior_is_read_without_importing_the_users_script(simulate, monkeypatch):
    monkeypatch.delitem(sys.modules, "stored_study")
    assert withheld(pickle.loads((RELEASE / "positive_priors.pkl").read_bytes())["distribution"]) == ["x1"]
    assert "keeps prior='minimal'" in repr(pickle.loads((RELEASE / "study.pickle").read_bytes()))
    assert "stored_study" not in sys.modules
