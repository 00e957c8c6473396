"""A random stream for each replicate or group, which depends on the seed and on nothing else that is run."""

import hashlib
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from hessfix.options import read_rng


def read_seed(rng: Any) -> int:
    """Return an integer seed as it is, or one drawn from anything else that NumPy accepts."""
    generator = read_rng(rng)
    return int(rng) if isinstance(rng, Integral) else int.from_bytes(generator.bytes(16), "big")


def replicate_stream(seed: int, index: int, *labels: str) -> np.random.Generator:
    """Return ``default_rng(seed).spawn(index + 1)[index]``, or a generator keyed by cell or estimator as well."""
    key = (index, _number(labels)) if any(labels) else (index,)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def group_stream(seed: int, key: tuple[Any, ...]) -> np.random.Generator:
    """Return the group's generator, keyed by its labels so that adding or removing other groups changes nothing."""
    return replicate_stream(seed, _number(key))


def _number(labels: Iterable[Any]) -> int:
    digest = hashlib.sha256(ascii([str(label) for label in labels]).encode()).digest()
    return int.from_bytes(digest[:16], "big")
