import errno
import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hessfix import HessfixError, HessfixWarning, InputError, monte_carlo

VERSION_1 = Path(__file__).with_name("checkpoint_v1.jsonl")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def assert_same(study, other):
    pd.testing.assert_frame_equal(study.replicates, other.replicates, check_exact=True)


def numbers_in(path):
    return [json.loads(line)["replicate"] for line in path.read_text().splitlines()[1:]]


def assert_refused(path, message, simulate, **options):
    before = path.read_bytes(), path.stat().st_mtime_ns
    with pytest.raises(InputError, match=message):
        monte_carlo(simulate, checkpoint=path, **{"replicates": 9, "rng": 0} | options)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


def test_resuming_after_ctrl_c_gives_the_unbroken_table(path, small_logit, number_of):
    calls, stop = [], [9]

    def simulate(rng):
        calls.append(number_of(rng))
        if calls[-1] in stop:
            raise KeyboardInterrupt
        if calls[-1] in (0, 7):
            raise ValueError('a "quoted"\nméssage')
        return small_logit(rng)

    with pytest.raises(KeyboardInterrupt):
        monte_carlo(simulate, replicates=14, rng=0, checkpoint=path)
    assert sorted(numbers_in(path)) == list(range(9))
    calls.clear(), stop.clear()
    resumed = monte_carlo(simulate, replicates=14, rng=0, checkpoint=str(path))
    assert calls == [1, 2, 3, 4, 5, *range(9, 14)]  # five are compared with the file
    assert set(resumed.replicates["status"]) == {"ordinary", "rescued", "failed"}
    assert_same(resumed, monte_carlo(simulate, replicates=14, rng=0))


SCRIPT = """
import sys, time, numpy as np, statsmodels.api as sm, hessfix
def simulate(rng):
    if rng.bit_generator.seed_seq.spawn_key[0] == 6:
        print("waiting", flush=True)
        time.sleep(120)
    return sm.OLS(rng.normal(1, 2, size=10), np.ones(10))
hessfix.monte_carlo(simulate, replicates=9, checkpoint=sys.argv[1])
"""


def test_another_process_is_refused_while_it_runs_and_resumed_once_it_is_killed(path, normal_mean):
    with subprocess.Popen([sys.executable, "-c", SCRIPT, path], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "waiting\n"
            assert_refused(path, "in use by another running study", normal_mean, rng=None)
        finally:
            process.kill()
    assert numbers_in(path) == list(range(6))
    resumed = monte_carlo(normal_mean, replicates=9, checkpoint=path)
    assert resumed.seed == int(json.loads(path.read_text().splitlines()[0])["seed"])
    assert_same(resumed, monte_carlo(normal_mean, replicates=9, rng=resumed.seed))


def test_a_second_writer_in_the_same_process_is_refused(path, normal_mean):
    def simulate(rng):
        assert_refused(path, "in use by another running study", normal_mean)
        return normal_mean(rng)

    assert set(monte_carlo(simulate, replicates=2, rng=0, checkpoint=path).replicates["status"]) == {"ordinary"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, normal_mean):
    path = tmp_path_factory.mktemp("finished") / "study.jsonl"
    return path, monte_carlo(normal_mean, replicates=4, rng=0, checkpoint=path), path.read_bytes()


@given(share=st.floats(0, 1))
def test_a_file_cut_at_any_byte_is_completed(finished, normal_mean, share):
    path, study, content = finished
    path.write_bytes(content[: round(share * len(content))])
    assert_same(monte_carlo(normal_mean, replicates=4, rng=0, checkpoint=path), study)
    assert path.read_bytes() == content


@pytest.mark.parametrize("tail", [b"", b'{"replicate": 2, "sta\n', b"\0" * 50, b"\xff\xfe"])
def test_a_garbled_last_line_and_the_ends_of_lines_are_handled(path, finished, normal_mean, tail):
    _, study, content = finished
    lines = content.splitlines(keepends=True)
    for kept in (b"".join(lines[:3]) + tail, lines[0][:-1], content[:-1]):
        path.write_bytes(kept)
        assert_same(monte_carlo(normal_mean, replicates=4, rng=0, checkpoint=path), study)
        assert path.read_bytes() == content


def test_gaps_order_and_the_number_asked_for_do_not_matter(path, small_logit):
    whole = monte_carlo(small_logit, replicates=12, rng=0)
    monte_carlo(small_logit, replicates=8, rng=0, checkpoint=path)
    header, *lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *random.Random(0).sample(lines, 5)]))
    assert_same(monte_carlo(small_logit, replicates=12, checkpoint=path, truth=[0, 3]), whole)
    assert sorted(numbers_in(path)) == list(range(12))
    before = path.read_bytes()
    assert monte_carlo(small_logit, replicates=3, checkpoint=path).replicates.equals(whole.replicates.head(6))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        {"when": "always"},
        {"prior": "flat"},
        {"method": "mcmc"},
        {"ess": 99},
        {"draws": 9},
        {"bounds": [(0, 9)]},
        {"df": 4},
    ],
)
def test_other_settings_are_refused(path, finished, normal_mean, change):
    path.write_bytes(finished[2] + b'{"torn')
    assert_refused(path, f"different settings: `{next(iter(change))}` was", normal_mean, **change)


def test_another_seed_is_refused_and_the_defaults_written_out_are_not(path, finished, normal_mean):
    path.write_bytes(finished[2])
    assert_refused(path, "different seed, rng=0.*rng=None", normal_mean, rng=1)
    assert_same(monte_carlo(normal_mean, replicates=4, checkpoint=path, ess=2000.0, prior="auto"), finished[1])


@pytest.mark.parametrize(
    "prior", [lambda s: {"const": s}, lambda s: {"const": stats.t(5, 0, s)}, lambda s: lambda p: -(p["const"] ** 2) / s]
)
def test_an_equal_prior_resumes_and_another_is_refused(path, normal_mean, prior):
    monte_carlo(normal_mean, replicates=2, rng=0, checkpoint=path, prior=prior(2))
    monte_carlo(normal_mean, replicates=3, rng=0, checkpoint=path, prior=prior(2.0))
    assert numbers_in(path) == [0, 1, 2]
    assert_refused(path, "prior", normal_mean, prior=prior(3))


def binary(rng, rows=60, shift=0.0, model=sm.Logit, **options):
    x = rng.normal(size=rows)
    return model(1.0 * (x + rng.logistic(size=rows) > 0), sm.add_constant(x + shift), **options)


def glm(link):
    return lambda rng: binary(rng, model=sm.GLM, family=sm.families.Binomial(link))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (binary, lambda rng: binary(rng, rows=61), "its data"),
        (binary, lambda rng: binary(rng, shift=1e-4), "its data"),
        (lambda rng: binary(rng, 3000), lambda rng: binary(rng, 3000, 1e-4), "its data"),
        (binary, lambda rng: binary(np.random.default_rng(1)), "its data"),
        (binary, lambda rng: binary(rng, model=sm.Probit), "its model"),
        (binary, lambda rng: 1 / 0, "it now raises ZeroDivisionError"),
        (glm(sm.families.links.Logit()), glm(sm.families.links.Probit()), "its fit gives different estimates"),
    ],
)
def test_another_simulation_is_refused(path, first, second, message):
    monte_carlo(first, replicates=2, rng=0, checkpoint=path)
    assert_refused(path, f"from a different study.*{message}", second)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda content: b"country,gdp\nChad,1\n", "not written by"),
        (lambda content: b"my notes", "not written by"),
        (lambda content: b"\n", "not written by"),
        (lambda content: b'{"format": "other", "version": 1}', "not written by"),
        (lambda content: b"[1, 2]\n", "not written by"),
        (lambda content: bytes(range(255, -1, -1)), "not written by"),
        (lambda content: content.replace(b'"version": 3', b'"version": 4'), "newer hessfix"),
        (lambda content: content.replace(b'"seed": "0"', b'"seed": null'), "damaged first line"),
        (lambda content: content.replace(b'{"replicate": 1', b"{"), "damaged at line 3"),
        (lambda content: content.replace(b'"ordinary"', b'"fine"', 1), "damaged at line 2"),
        (lambda content: content.replace(b'"se": [', b'"se": [1, ', 1), "damaged at line 2"),
        (lambda content: content + b'{"level": "info"}\n', "damaged at line 6"),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_refused(path, finished, normal_mean, edit, message):
    path.write_bytes(edit(finished[2]))
    assert_refused(path, message, normal_mean)


def test_an_unusable_path_is_refused_before_any_replicate(tmp_path):
    for path, message in ((tmp_path, "not a regular file"), (tmp_path / "absent" / "file", "cannot be opened")):
        with pytest.raises(InputError, match=message):
            monte_carlo(lambda rng: pytest.fail("a replicate ran"), replicates=1, checkpoint=path)


def test_a_faulty_first_attempt_does_not_spoil_the_next(path, finished, normal_mean):
    with pytest.raises(InputError, match="ZeroDivisionError"):
        monte_carlo(lambda rng: 1 / 0, replicates=20, checkpoint=path)
    assert_same(monte_carlo(normal_mean, replicates=4, rng=0, checkpoint=path), finished[1])


def test_a_full_disk_is_reported_and_loses_nothing(path, finished, normal_mean, monkeypatch):
    write = os.write

    def write_while_there_is_room(descriptor, data):
        if path.stat().st_size > len(finished[2]) / 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:50])

    with monkeypatch.context() as patch, pytest.raises(HessfixError, match=r"No space left.*will resume"):
        patch.setattr(os, "write", write_while_there_is_room)
        monte_carlo(normal_mean, replicates=4, rng=0, checkpoint=path)
    assert_same(monte_carlo(normal_mean, replicates=4, checkpoint=path), finished[1])


def test_a_file_system_without_locks_gives_a_warning(path, normal_mean, monkeypatch):
    def unsupported(file, locked):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("hessfix.studies.storage.locking._set_lock", unsupported)
    with pytest.warns(HessfixWarning, match="has no locks") as caught:
        monte_carlo(normal_mean, replicates=2, checkpoint=path)
    assert numbers_in(path) == [0, 1] and caught[0].filename == __file__


def version_1_simulation(rng):
    """What wrote the fixture. Uniform draws only, since NumPy may change its other generators."""
    x = 4 * rng.random(12) - 2
    y = 1.0 * (rng.random(12) < 1 / (1 + np.exp(-2.5 * x)))
    if rng.bit_generator.seed_seq.spawn_key == (3,):
        raise ValueError("the survey was lost")
    return sm.Logit(y, pd.DataFrame({"const": 1.0, "x": x}))


VERSION_1_OPTIONS = {"prior": {"const": 2.0, "x": stats.t(7, 0, 2.5)}, "bounds": {"x": (-50, None)}}


def test_a_version_1_file_is_still_read_and_extended(path):
    """The fixture is never to be written again: it stands for the files that users have."""
    shutil.copy(VERSION_1, path)
    study = monte_carlo(version_1_simulation, replicates=14, checkpoint=path, **VERSION_1_OPTIONS)
    stored = [json.loads(line) for line in VERSION_1.read_text().splitlines()[1:]]
    slopes = study.replicates.query("parameter == 'x'")
    assert {record["status"] for record in stored} == {"ordinary", "rescued", "failed"}
    assert slopes["status"].tolist()[:12] == [record["status"] for record in stored]
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_array_equal(slopes[column][:12], [(record[column] or [np.nan])[-1] for record in stored])
    assert study.seed == 2004 and numbers_in(path) == list(range(14))
    assert path.read_bytes().startswith(VERSION_1.read_bytes())
