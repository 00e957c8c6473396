"""A binary outcome's log-likelihood and information, from a table: several times quicker than computing them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hessfix.fixed_effects.panel import Panel
from hessfix.likelihood.weights import FisherWeight
from hessfix.support.arrays import Array

_KNOTS_PER_UNIT = 1024
_REACH = 32  # of a row's index and of a level, each; a level further out has no posterior mass
_CENTRE = 2 * _REACH * _KNOTS_PER_UNIT
_MOST_NOISE = 0.1  # in the whole log-likelihood, from rounding to the knots; it costs 1% of the effective draws


@dataclass(frozen=True, eq=False)
class BinaryTable:
    """Failures, then successes. An entry holds both values as one complex number, so that one lookup fetches them."""

    entries: np.ndarray

    @classmethod
    def of(cls, panel: Panel, weight: FisherWeight) -> "BinaryTable | None":
        """None if the rows weigh so much that rounding their indices would matter."""
        if np.linalg.norm(panel.trials) / _KNOTS_PER_UNIT / np.sqrt(12) > _MOST_NOISE:
            return None
        index = np.tile(np.arange(-_CENTRE, _CENTRE + 1) / _KNOTS_PER_UNIT, 2)[:, None]
        cells = panel.family.loglike([np.repeat([-1.0, 1.0], len(index) // 2)[:, None]], [index])
        return cls((np.maximum(cells, -1e30) + 1j * weight.value(index)).astype(np.complex64).ravel())

    def sums(self, panel: Panel, base: Array) -> Callable[[Array], tuple[Array, Array]] | None:
        """As `QuadratureLevels._sums`, where `base` is the index without the levels. None if that is too far out."""
        if not np.abs(base).max() < _REACH:
            return None
        knots = np.rint(base * _KNOTS_PER_UNIT).astype(np.intp) + _CENTRE + (panel.data[0] > 0) * (2 * _CENTRE + 1)
        totals = panel.totals.astype(np.float32)

        def look_up(levels: Array) -> tuple[Array, Array]:
            moves = np.rint(levels.clip(-_REACH, _REACH) * _KNOTS_PER_UNIT).astype(np.intp)
            sums = totals @ self.entries.take(knots + moves[panel.codes], mode="wrap").view(np.float32)
            return sums[:, ::2], sums[:, 1::2] * (np.abs(levels) < _REACH)

        return look_up
