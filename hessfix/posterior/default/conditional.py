"""Scores of a binary panel's rows that are free of the bias from short levels (Neyman and Scott 1948).

For the logit they are those of the likelihood given each level's number of successes. For the complementary log-log
that likelihood depends on the levels, though little. For the probit it does so most, and a penalized score is nearer.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from hessfix.likelihood.links import BINARY_LINKS
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.tangency import TANGENT_POWER
from hessfix.support.arrays import Array, Indices, Mask

# A total's probability is a sum over its characteristic function, so levels of any size cost alike. The sum takes
# in the totals a whole period away, and leaves out the frequencies beyond the last: both are under 1e-9.
_FREQUENCIES, _PERIOD_IN_SDS = 13, 7
_MOST_STEPS = 100
_PLACED = 1e-5  # of a level's index
_NEAR = 0.05  # standard deviations, between a level's expected total and its own
_WHOLE = 1e-6  # the distance from an integer that a division can leave


@dataclass(frozen=True, eq=False)
class BinaryPanel:
    """Each row has a share of successes in its trials, and a level."""

    weight: FisherWeight
    outcome: Array
    trials: Array
    codes: Indices

    @cached_property
    def members(self) -> sparse.csr_array:
        """The matrix that adds up the trials of each level."""
        return sparse.csr_array((self.trials, (self.codes, np.arange(len(self.codes)))))

    @cached_property
    def is_varying(self) -> Mask:
        """Whether each row's level has both outcomes. The others say nothing of the slopes."""
        return np.asarray(((self.members @ self.outcome > 0) & (self.members @ (1 - self.outcome) > 0))[self.codes])

    def loglikes(self, index: Array) -> Array:
        """Return the log-likelihood of one trial of each row, for indices in columns."""
        link, outcome = BINARY_LINKS[self.weight.link], self.outcome[:, None]
        hit, miss = (np.maximum(own, -1e30) for own in (link.success.value(index), link.failure.value(-index)))
        return np.asarray(outcome * hit + (1 - outcome) * miss)

    def scores(self, index: Array) -> Array:
        """Return the derivatives of `loglikes`, for one index or for several in columns."""
        link = BINARY_LINKS[self.weight.link]
        hit, miss = (
            np.minimum(own, 1e30).T for own in (link.success.derivative(index), link.failure.derivative(-index))
        )
        return np.asarray(self.outcome * hit - (1 - self.outcome) * miss).T

    def unbiased_scores(self, index: Array) -> Array:
        """Return a score for each row that depends only on the differences of `index` within its level."""
        index, scores = self._placed(index)
        counts = np.append(self.trials, self.trials * self.outcome)
        if self.weight.link != "probit" and np.abs(counts - counts.round()).max() < _WHOLE:
            scores = self.conditional_scores(index)
        return np.where(self.is_varying, scores, 0.0)

    def _placed(self, index: Array) -> tuple[Array, Array]:
        """Return the index with each level at its penalized maximum, and the rows' penalized scores there."""
        totals = self.members.sum(axis=1)
        index, reach = index - (self.members @ index / totals)[self.codes], np.ones(len(totals))
        last = np.zeros(len(totals))
        for _ in range(_MOST_STEPS):
            weights = np.nan_to_num(self.weight.value(index)) + 1e-300
            sums = self.members @ weights
            scores = (
                self.scores(index) + TANGENT_POWER * weights * self.weight.slope(index.clip(-30, 30)) / sums[self.codes]
            )
            step = self.members @ scores / (sums + 1)
            reach = np.where(step * last < 0, np.minimum(reach, np.abs(last) / 2), reach)  # it overshot
            last = np.nan_to_num(step).clip(-reach, reach)
            if np.abs(last).max() < _PLACED:
                break
            index = index + last[self.codes]
        return index, self.trials * scores

    def conditional_scores(self, index: Array) -> Array:
        """Return the derivative by each row's index of the log-likelihood given the levels' totals."""
        link, totals = BINARY_LINKS[self.weight.link], self.members @ self.outcome
        odds = (link.success.value(index) - link.failure.value(-index)).clip(-700, 700)
        for _ in range(_MOST_STEPS):  # a shift within a level makes its total a likely one, and changes nothing else
            chance = special.expit(odds)
            gap, variance = totals - self.members @ chance, self.members @ (chance * (1 - chance))
            if (np.abs(gap) < _NEAR * np.sqrt(1 + variance)).all():
                break
            odds = odds + (gap / np.maximum(variance, np.abs(gap) / 2 + 1e-300))[self.codes]
        period = np.maximum(2 * _FREQUENCIES - 1, _PERIOD_IN_SDS * np.sqrt(variance))[:, None]
        angles = 2 * np.pi * np.arange(_FREQUENCIES) / period
        turned = chance[:, None] * np.exp(1j * angles)[self.codes]
        factors = 1 - chance[:, None] + turned
        terms = np.exp(self.members @ np.log(factors) - 1j * angles * totals[:, None])
        terms[:, 1:] *= 2  # for the negative frequencies
        expected = (terms[self.codes] * turned / factors).real.sum(axis=1) / terms.real.sum(axis=1)[self.codes]
        slopes = link.success.derivative(index) + link.failure.derivative(-index)
        return np.asarray(self.trials * (self.outcome - expected) * np.minimum(slopes, 1e8))
