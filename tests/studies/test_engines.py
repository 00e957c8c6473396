import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from dask.distributed import Client, KilledWorker, LocalCluster
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_info, threadpool_limits

from hessfix import InputError, monte_carlo, rescue_groups

OPTIONS = {"replicates": 24, "rng": 0, "ess": 300}
NOTEBOOK_CELL = """
import numpy as np, statsmodels.api as sm
rows = 12
def outcome(x, rng):
    return 1.0 * (3 * x + rng.logistic(size=rows) > 0)
def simulate(rng):
    x = rng.normal(size=rows)
    return sm.Logit(outcome(x, rng), np.column_stack([np.ones(rows), x]))
"""


@pytest.fixture(scope="module")
def serial(small_logit):
    return monte_carlo(small_logit, **OPTIONS).replicates


@pytest.fixture(scope="module")
def from_notebook():
    """The same simulation, with globals that no worker can import."""
    namespace = {"__name__": "__main__"}
    exec(compile(NOTEBOOK_CELL, "<cell 1>", "exec"), namespace)
    return namespace["simulate"]


@pytest.fixture(scope="module", autouse=True)
def stop_workers():
    yield
    get_reusable_executor().shutdown()


@pytest.fixture(scope="module")
def cluster():
    # The scheduler serves its health pages even without a dashboard, so those get a free loopback port too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as local, Client(local) as client:
        yield client


@pytest.fixture
def dask(cluster):
    cluster.wait_for_workers(2, timeout=120)
    with joblib.parallel_config("dask"):
        yield cluster


def assert_same(study, table):
    pd.testing.assert_frame_equal(study.replicates, table, check_exact=True)


def assert_a_crossed_study_is_the_same(**options):
    def simulate(rng, rows):
        x = rng.normal(size=rows)
        return smf.logit("y ~ x", pd.DataFrame({"x": x, "y": 1 * (2 * x + rng.logistic(size=rows) > 0)}))

    estimators = {"posterior": "rescue", "ml": lambda model: model.fit(disp=0), "noise": lambda _, rng: rng.random(2)}
    crossed = OPTIONS | {"replicates": 3, "design": {"rows": [8, 30]}, "estimators": estimators}
    with joblib.parallel_config("sequential"):
        expected = monte_carlo(simulate, **crossed).replicates
    assert_same(monte_carlo(simulate, **crossed, **options), expected)


def assert_groups_come_back(**options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat([*"abc"], 400), "x": rng.normal(size=1200)})
    data["y"] = 1 * (data["x"] + rng.logistic(size=1200) * (data["g"] != "b") > 0)

    def build(rows):
        def doubled(x):  # a formula with a local function cannot be unpickled
            return 2 * x

        return smf.logit("y ~ doubled(x)", rows)

    groups = rescue_groups(data, "g", build, rng=0, **options)
    with joblib.parallel_config("sequential"):
        pd.testing.assert_frame_equal(groups.table, rescue_groups(data, "g", build, rng=0).table, check_exact=True)
    np.testing.assert_array_equal(
        np.concatenate([result.params for result in groups.values()]), groups.table["estimate"]
    )
    assert groups["b"].diagnosis.kinds == ["separation"]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_serial_table(serial, from_notebook, tmp_path, backend):
    path = tmp_path / "study.jsonl"
    with joblib.parallel_config(backend, **({"inner_max_num_threads": 2} if backend == "loky" else {})):
        monte_carlo(from_notebook, **OPTIONS | {"replicates": 10}, n_jobs=2, checkpoint=path)
        assert_same(monte_carlo(from_notebook, **OPTIONS, n_jobs=2, checkpoint=path), serial)
        assert_groups_come_back(n_jobs=2)
        assert_a_crossed_study_is_the_same(n_jobs=2)


def test_replicates_run_in_other_processes_with_one_blas_thread(normal_mean):
    def report(rng):
        threads = {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
        return sm.OLS(rng.normal(size=9), pd.DataFrame({f"{os.getpid()} {max(threads, default=1)}": np.ones(9)}))

    with threadpool_limits(2):
        before = threadpool_info()
        assert set(monte_carlo(report, replicates=2).replicates["parameter"]) == {f"{os.getpid()} 1"}
        assert threadpool_info() == before
    with joblib.parallel_config("loky", n_jobs=2, inner_max_num_threads=2):
        names = set(monte_carlo(report, replicates=4, n_jobs=None).replicates["parameter"])
    assert all(name.endswith(" 1") and name != f"{os.getpid()} 1" for name in names)


ONE_BUSY_WORKER = """
import time, hessfix, joblib

def simulate(rng):
    print("busy", flush=True)
    time.sleep(60)

with joblib.parallel_config("loky", initializer=print, initargs=("initialized",)):
    hessfix.monte_carlo(simulate, replicates=1, n_jobs=2)
"""


def test_busy_and_idle_workers_end_with_a_parent_that_is_killed():
    """They hold the parent's output open for as long as they live."""
    with subprocess.Popen([sys.executable, "-uc", ONE_BUSY_WORKER], stdout=subprocess.PIPE, text=True) as process:
        said = ""
        while "busy" not in said and process.poll() is None:
            said += process.stdout.readline()
        process.kill()
        assert "busy" in said and "initialized" in said
        process.communicate(timeout=40)


def test_a_backend_that_cannot_stream_is_refused(normal_mean):
    with joblib.parallel_config("multiprocessing"), pytest.raises(InputError, match="Use 'loky'"):
        monte_carlo(normal_mean, replicates=2, n_jobs=2)


def test_what_cannot_be_sent_to_a_worker_is_explained():
    lock = threading.Lock()
    with joblib.parallel_config("loky", inner_max_num_threads=2), pytest.raises(InputError, match="cannot be sent"):
        monte_carlo(lambda rng: lock, replicates=2, n_jobs=2)


def test_dask_gives_the_serial_table(dask, serial, small_logit, from_notebook, tmp_path):
    path = tmp_path / "study.jsonl"
    monte_carlo(lambda rng: small_logit(rng), **OPTIONS | {"replicates": 10}, checkpoint=path)
    assert_same(monte_carlo(from_notebook, **OPTIONS, checkpoint=path), serial)
    assert_groups_come_back()
    assert_a_crossed_study_is_the_same()


def test_dask_shows_the_traceback_from_its_worker(dask):
    def faulty(rng):
        raise RuntimeError(f"in process {os.getpid()}")

    workers = "|".join(map(str, dask.run(os.getpid).values()))
    with pytest.raises(InputError, match=rf"(?s)in faulty.*in process ({workers})"):
        monte_carlo(faulty, replicates=500)


def test_dask_explains_what_cannot_be_sent(dask):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        monte_carlo(lambda rng: lock, replicates=2)


def test_dask_survives_a_worker_lost_mid_run(dask, serial, small_logit, number_of, tmp_path):
    marker, path, parent = tmp_path / "killed", tmp_path / "study.jsonl", os.getpid()
    ballast = np.zeros(100_000)  # large enough that joblib would scatter it, if it were an argument

    def simulate(rng):
        if number_of(rng) == 12 and not marker.exists() and os.getpid() != parent:
            marker.write_text(str(os.getpid()))
            os._exit(1 + int(ballast[0]))
        return small_logit(rng)

    workers = dask.run(os.getpid).values()
    assert_same(monte_carlo(simulate, **OPTIONS, checkpoint=path), serial)
    assert int(marker.read_text()) in workers
    assert len(path.read_text().splitlines()) == 1 + OPTIONS["replicates"]


@pytest.mark.slow
def test_dask_does_not_hang_on_a_replicate_that_kills_every_worker(dask):
    parent = os.getpid()
    with pytest.raises(KilledWorker):
        monte_carlo(lambda rng: os.getpid() == parent or os._exit(1), replicates=1)
