import sys
from importlib.util import find_spec

import pytest
from numpy.testing import assert_allclose

import hessfix

needs_arviz = pytest.mark.skipif(find_spec("arviz") is None, reason="needs ArviZ")


@needs_arviz
def test_arviz_reads_the_draws(separated):
    data = separated.to_arviz()
    assert list(data.posterior.data_vars) == list(separated.params.index)
    assert_allclose(data.posterior["rare"], separated.draws[["rare"]].T)
    assert (data.posterior.attrs["reliable"], data.posterior.attrs["unidentified"]) == (1, "rare")
    summary = sys.modules["arviz"].summary(data, kind="stats", round_to="none")
    assert_allclose(summary["mean"].astype(float), separated.draws.mean())


@needs_arviz
def test_names_that_xarray_reserves_are_changed_and_none_is_lost():
    names = ["draw", "chain", "0/1", "0|1"]
    result = hessfix.rescue_loglike(lambda p: -(p**2).sum(axis=1), [0.1] * 4, names=names, vectorized=True, rng=0)
    assert list(result.to_arviz().posterior.data_vars) == ["draw.1", "chain.1", "0|1", "0|1.1"]


def test_a_missing_arviz_is_explained(separated, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        separated.to_arviz()
