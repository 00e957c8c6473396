"""The Hamilton filter of a Markov switching regression or autoregression, for a batch of parameter vectors."""

from dataclasses import dataclass

import numpy as np

from hessfix.support.arrays import Array, Indices

_CELLS_PER_BLOCK = 1 << 19


@dataclass(frozen=True, eq=False)
class HamiltonKernel:
    """The log-likelihood, up to a constant, with constant transition probabilities and a steady-state start.

    Each array of indices has one row for each regime. `endog` and `exog` include the rows that serve only as lags.
    """

    endog: Array
    exog: Array
    leaving: Indices  # the probabilities of moving to each regime but the last
    slopes: Indices
    lags: Indices
    variances: Indices
    variance_lag: int  # the variance is that of the regime this many periods ago

    @property
    def _cells(self) -> int:
        return len(self.endog) * len(self.leaving) ** (self.lags.shape[1] + 1)

    @property
    def cost(self) -> float:
        """Rough seconds per parameter vector."""
        return 2e-6 + 2.5e-8 * self._cells

    def __call__(self, params: Array) -> Array:
        step = max(32, _CELLS_PER_BLOCK // self._cells)
        return np.concatenate([self._block(params[first : first + step].T) for first in range(0, len(params), step)])

    def _block(self, columns: Array) -> Array:
        # The axes are time, the regime now, those of the earlier periods, and the draw.
        regimes, order = self.lags.shape
        leaving = columns[self.leaving].swapaxes(0, 1)
        transition = np.maximum(np.concatenate([leaving, 1 - leaving.sum(axis=0, keepdims=True)]), 1e-20)
        log_density = self._log_density(columns)
        peaks = log_density.reshape(len(log_density), -1, columns.shape[1]).max(axis=1)
        log_density -= peaks.reshape(len(peaks), *[1] * (order + 1), -1)
        density = np.exp(log_density, out=log_density)

        belief, memory = _steady_state(transition), max(order, 1)
        for known in range(1, memory):
            belief = transition.reshape(regimes, regimes, *[1] * (known - 1), -1) * belief
        step = transition.reshape(regimes, regimes, *[1] * (memory - 1), -1)
        weights = (density if order else density[:, :, None]) * step
        totals = np.empty_like(peaks)
        for weight, total in zip(weights, totals, strict=True):
            weight *= belief
            belief = weight.sum(axis=-2)
            belief.reshape(-1, len(total)).sum(axis=0, out=total)
            belief /= total
        return np.log(totals).sum(axis=0) + peaks.sum(axis=0)

    def _log_density(self, columns: Array) -> Array:
        regimes, order = self.lags.shape

        def at_lag(values: Array, lag: int) -> Array:
            return values.reshape(*values.shape[:-2], *[1] * lag, regimes, *[1] * (order - lag), -1)

        deviations = self.endog[:, None, None] - (self.exog @ columns[self.slopes]).swapaxes(0, 1)
        residuals = at_lag(deviations[order:], 0)
        for lag in range(1, order + 1):
            earlier = at_lag(deviations[order - lag : -lag], lag)
            residuals = residuals - at_lag(columns[self.lags[:, lag - 1]], 0) * earlier
        variance = at_lag(columns[self.variances], self.variance_lag)
        return np.ascontiguousarray(residuals**2 * (-0.5 / variance) - np.log(variance) / 2)


def _steady_state(transition: Array) -> Array:
    """Return the stationary shares. Eliminating regimes never subtracts, so it suits nearly absorbing ones."""
    rates = transition.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[last, :last] /= rates[:last, last].sum(axis=0)
        rates[:last, :last] += rates[:last, last, None] * rates[None, last, :last]
    shares = np.ones(rates.shape[1:])
    for regime in range(1, len(rates)):
        shares[regime] = (rates[regime, :regime] * shares[:regime]).sum(axis=0)
    return shares / shares.sum(axis=0)
