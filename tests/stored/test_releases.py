"""What was pickled with a release opens whole. `public_types.py` says how the folders beside it were written."""

import importlib
import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import hessfix

HERE = Path(__file__).parent
PICKLES = sorted(HERE.glob("*/*.pickle"))


@pytest.fixture
def public_types(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("public_types")


def opened(name, release="d73bf2b"):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_object_gives_the_numbers_that_it_gave(path, public_types):
    expected = json.loads((path.parent / "numbers.json").read_text())[path.stem]
    stored = pickle.loads(path.read_bytes())
    for thing in (stored, pickle.loads(pickle.dumps(stored))):
        assert_allclose(public_types.numbers(path.stem, thing), expected, rtol=1e-9, atol=1e-12)
        assert str(thing)


def test_every_public_type_is_pinned(public_types):
    assert {path.stem for path in PICKLES} == set(public_types.NUMBERS)


@pytest.mark.usefixtures("public_types")
def test_a_stored_study_replays_every_replicate():
    study = opened("study")
    assert set(study.replicates.status) == {"ordinary", "rescued"}
    for number, rows in study.replicates.groupby("replicate"):
        # Another processor's rounding can change the draws, so the allowance is three Monte Carlo errors.
        assert (abs(study.replay(number).params - rows.estimate.to_numpy()) < 0.3 * rows.se.to_numpy()).all()


def test_a_stored_prior_can_be_passed_again(public_types):
    prior, stored = opened("prior"), opened("result")
    result = hessfix.rescue(public_types.model(), prior=prior, rng=0)
    assert str(result.prior) == str(stored.prior)
    assert (abs(result.params - stored.params) < 0.3 * stored.bse).all()


def test_a_stored_firth_fit_profiles_its_model_again(public_types):
    assert_allclose(opened("firth", "firth_1").conf_int(0.2), hessfix.firth(public_types.model()).conf_int(0.2), 1e-4)


def test_a_stored_result_still_predicts():
    stored = opened("result")
    assert_allclose(stored.first_difference({"x": 0}, {"x": 1}).mean, opened("first_difference").mean)
