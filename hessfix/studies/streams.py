"""A random stream for each replicate or group, which depends on the seed and on nothing else that is run."""

import hashlib
from numbers import Integral
from typing import Any

import numpy as np

from hessfix.options import read_rng


def read_seed(rng: Any) -> int:
    """An integer seed as it is, or one drawn from anything else that NumPy accepts."""
    generator = read_rng(rng)
    return int(rng) if isinstance(rng, Integral) else int.from_bytes(generator.bytes(16), "big")


def replicate_stream(seed: int, index: int) -> np.random.Generator:
    """The same as ``default_rng(seed).spawn(index + 1)[index]``."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def group_stream(seed: int, key: tuple[Any, ...]) -> np.random.Generator:
    """Keyed by the group's labels, so that adding or removing other groups changes nothing."""
    digest = hashlib.sha256(ascii([str(label) for label in key]).encode()).digest()
    return replicate_stream(seed, int.from_bytes(digest[:16], "big"))
