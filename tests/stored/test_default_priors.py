"""Stored priors that were made from a design keep their density. The fixture is never to be written again."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("name", ["logit panel", "negative binomial panel", "jeffreys"])
def test_the_density_is_as_it_was(name):
    prior, points, heights = pickle.loads((Path(__file__).parent / "default_priors_1/priors.pkl").read_bytes())[name]
    assert_allclose(prior.logpdf(points), heights)
