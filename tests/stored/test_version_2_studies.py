"""A study of hessfix 0.2 never mixes that release's default prior with today's. The fixtures are what it wrote."""

import importlib
import json
import lzma
import pickle
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hessfix

HERE = Path(__file__).parent
OPTIONS = {"replicates": 16, "truth": [0, 2], "ess": 300, "draws": 300}
CHANGED = "default prior has changed"


@pytest.fixture
def functions(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("stored_study")


@pytest.fixture
def copied(tmp_path):
    return lambda name: Path(shutil.copy(HERE / name, tmp_path / "study.jsonl"))


def opened(name):
    return pickle.loads(lzma.decompress((HERE / f"c228c5d/{name}.xz").read_bytes()))


def of_status(study, status):
    return study.replicates.query("status == @status").reset_index(drop=True)


def as_version_2(path, change=lambda line: line):
    header, *lines = map(json.loads, path.read_text().splitlines())
    path.write_text("".join(json.dumps(line) + "\n" for line in [header | {"version": 2}, *map(change, lines)]))


def test_rescued_replicates_are_computed_again_and_the_old_file_is_kept(functions, copied):
    path, simulated = copied("c228c5d/default_prior.jsonl"), set()
    old, taken = path.read_bytes(), path.with_name("study.v2.jsonl")
    taken.write_text("another file")

    def simulate(rng):
        simulated.add(rng.bit_generator.seed_seq.spawn_key[0])
        return functions.simulate(rng)

    with pytest.warns(hessfix.HessfixWarning, match=rf"{CHANGED}.* the 7 rescued.*study\.v2-2\.jsonl") as caught:
        study = hessfix.monte_carlo(simulate, checkpoint=path, **OPTIONS)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert path.with_name("study.v2-2.jsonl").read_bytes() == old and taken.read_text() == "another file"
    fresh, stored = hessfix.monte_carlo(functions.simulate, rng=0, **OPTIONS), opened("study")
    assert_frame_equal(of_status(study, "rescued"), of_status(fresh, "rescued"), check_exact=True)
    assert_frame_equal(of_status(study, "ordinary"), of_status(stored, "ordinary"), check_exact=True)
    assert simulated == {*range(5), *of_status(stored, "rescued").replicate}
    upgraded = path.read_bytes()
    assert_frame_equal(hessfix.monte_carlo(simulate, checkpoint=path, **OPTIONS).replicates, study.replicates)
    assert path.read_bytes() == upgraded and "0.2 gave" not in repr(study)


def test_an_upgrade_that_is_interrupted_leaves_no_old_estimate(functions, copied):
    path = copied("c228c5d/default_prior.jsonl")
    with pytest.warns(hessfix.HessfixWarning, match=CHANGED):
        hessfix.monte_carlo(functions.simulate, checkpoint=path, **OPTIONS | {"replicates": 2})
    study, fresh = (hessfix.monte_carlo(functions.simulate, rng=0, checkpoint=one, **OPTIONS) for one in (path, None))
    assert_frame_equal(of_status(study, "rescued"), of_status(fresh, "rescued"), check_exact=True)


@pytest.mark.parametrize("change", [{"rng": 5}, {"ess": 301}, {"simulate": "changed"}])
def test_a_refused_file_is_not_upgraded(functions, copied, change):
    path = copied("c228c5d/default_prior.jsonl")
    simulate = partial(functions.simulate_cell, rows=12, slope=2) if "simulate" in change else functions.simulate
    with pytest.raises(hessfix.InputError, match="left as it is"):
        hessfix.monte_carlo(**OPTIONS | change | {"simulate": simulate}, checkpoint=path)
    assert path.read_bytes() == (HERE / "c228c5d/default_prior.jsonl").read_bytes()
    assert list(path.parent.iterdir()) == [path]


def test_nothing_is_lost_if_the_copy_cannot_be_made(functions, copied):
    path = copied("c228c5d/default_prior.jsonl")
    path = path.rename(path.with_name("x" * 248 + ".jsonl"))  # the copy's name would be too long
    with pytest.raises(hessfix.InputError, match="must be copied"):
        hessfix.monte_carlo(functions.simulate, checkpoint=path, **OPTIONS)
    assert path.read_bytes() == (HERE / "c228c5d/default_prior.jsonl").read_bytes()


def test_minimal_resumes_and_replays_as_it_was(functions, copied):
    path, stored = copied("c228c5d/minimal_prior.jsonl"), opened("minimal_study")
    old = path.read_bytes()
    study = hessfix.monte_carlo(functions.simulate, checkpoint=path, prior="minimal", **OPTIONS | {"replicates": 18})
    assert_frame_equal(study.replicates.head(32), stored.replicates, check_exact=True)
    assert path.read_bytes().startswith(old) and list(path.parent.iterdir()) == [path]
    rows = of_status(stored, "rescued").head(2)
    assert (abs(stored.replay(rows.replicate[0]).params - rows.estimate.to_numpy()) < 0.3 * rows.se.to_numpy()).all()
    assert CHANGED not in repr(stored) and "weak priors" in stored.methods_paragraph()


def test_clustered_replicates_are_computed_again_under_any_prior(functions, copied):
    options = {"replicates": 3, "cov_type": "cluster", "prior": "minimal", "rng": 0, "ess": 100, "draws": 100}
    with pytest.warns(hessfix.HessfixWarning, match="the 3 rescued or clustered"):
        study = hessfix.monte_carlo(
            functions.simulate_panel, checkpoint=copied("c228c5d/clustered_study.jsonl"), **options
        )
    assert_frame_equal(study.replicates, hessfix.monte_carlo(functions.simulate_panel, **options).replicates)


def test_a_crossed_study_keeps_the_other_estimator(functions, copied):
    stored = pickle.loads((HERE / "studies_2/study.pickle").read_bytes())
    path = copied("studies_2/checkpoint.jsonl")
    with pytest.warns(hessfix.HessfixWarning, match="the 2 rescued"):
        study = hessfix.monte_carlo(functions.simulate_cell, replicates=4, checkpoint=path, **functions.CROSSED)
    assert_frame_equal(of_status(study, "ordinary"), of_status(stored, "ordinary"))
    fresh = hessfix.monte_carlo(functions.simulate_cell, replicates=4, rng=study.seed, **functions.CROSSED)
    assert_frame_equal(of_status(study, "rescued"), of_status(fresh, "rescued"))
    assert stored.replay(0, rows=10, estimator="share") == {
        "share": stored.replicates.query("estimator == 'share'").estimate.iloc[0]
    }


def test_a_rescue_by_a_function_is_computed_again_and_not_refused(functions, tmp_path):
    path, rescue = tmp_path / "study.jsonl", partial(hessfix.rescue, ess=100, draws=100)
    run = partial(hessfix.monte_carlo, functions.simulate, replicates=2, rng=0, estimators={"own": rescue})
    fresh = run(checkpoint=path)
    as_version_2(path, lambda line: line | {"estimate": [9.0, 9.0]})
    with pytest.warns(hessfix.HessfixWarning, match="the 2 rescued"):
        assert_frame_equal(run(checkpoint=path).replicates, fresh.replicates)


def test_a_file_with_no_rescue_yet_is_upgraded_before_it_gets_one(functions, tmp_path):
    path = tmp_path / "study.jsonl"
    lines = (HERE / "c228c5d/default_prior.jsonl").read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if '"rescued"' not in line))
    with pytest.warns(hessfix.HessfixWarning, match="the 0 rescued"):
        hessfix.monte_carlo(functions.simulate, checkpoint=path, **OPTIONS | {"replicates": 1})
    assert json.loads(path.read_text().splitlines()[0])["version"] == 3


def test_a_stored_study_keeps_its_table_and_warns_on_replay(functions):
    stored, fresh = opened("study"), hessfix.monte_carlo(functions.simulate, rng=0, **OPTIONS)
    rescued, ordinary = (of_status(stored, status).replicate[0] for status in ("rescued", "ordinary"))
    for study in (stored, pickle.loads(pickle.dumps(stored))):
        with pytest.warns(hessfix.HessfixWarning, match=CHANGED) as caught:
            result = study.replay(rescued)
        assert caught[0].filename == __file__ and CHANGED not in " ".join(str(result.summary()).split())
        assert list(result.params) == list(fresh.replicates.query("replicate == @rescued").estimate)
        assert pd.Series(study.replay(ordinary).params).tolist() == pytest.approx(
            study.replicates.query("replicate == @ordinary").estimate.tolist()
        )
        assert_frame_equal(study.replicates, opened("study").replicates, check_exact=True)
        assert CHANGED in repr(study) and CHANGED in study.summary().as_html()
        assert "hessfix 0.2 found" in study.methods_paragraph()
