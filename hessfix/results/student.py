"""Intervals and tests that follow Student's t, where a variance is estimated from few clusters or few imputations.

The draws treat that variance as known. Each side of a quantity's interval is therefore lengthened, from the distance
that the draws give it to that of a t with the quantity's own degrees of freedom, which keeps any skew. The variance
between imputations is added to each side by Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special, stats

from hessfix.errors import InputError
from hessfix.inference.sandwich.freedom import ClusterMoments, Freedom
from hessfix.results.record import Record
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array, Mask

# Where a quantity lies: anywhere, above 0, between 0 and 1, or wherever its draws suggest.
Range = Literal["real", "positive", "unit", "unknown"]

_SCORES = special.ndtri([0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999])  # at which each side's scale is measured
WIDTH = 2 + 2 * len(_SCORES)  # of a table: the degrees of freedom, the median, and the lower and the upper scales
_LINEAR = 0.9  # a share of the variance; what a linear fit leaves over may be this quantity's curvature alone
_SEEN_SHARE = 0.01  # with less, the degrees of freedom are those of the rest
_MOST_DESIGNS = 5  # imputations whose clustered degrees of freedom are averaged; they differ little
_NO_VARIANCE = 1e-14  # of the largest: rounding
_INVERSION_STEPS = 25


class _Clustered:
    """Finds the contrast that stands for a quantity, by regressing its draws on those of the parameters."""

    def __init__(self, freedom: Freedom, moments: ClusterMoments, centred: Array) -> None:
        self.usual, self.moments = freedom.usual, moments
        variances, axes = np.linalg.eigh(centred.T @ centred)
        kept = variances > _NO_VARIANCE * variances[-1]
        self._variances, self._axes, self._centred = variances[kept, None], axes[:, kept], centred

    def contrasts(self, values: Array) -> tuple[Array, Array]:
        """Return a contrast for each centred column, and the share of the column's variance that it accounts for."""
        slopes = self._axes.T @ (self._centred.T @ values) / self._variances
        fitted, total = np.sum(slopes**2 * self._variances, axis=0), np.sum(values**2, axis=0)
        # Where the draws hardly vary, a curved quantity's slope is mostly noise. A linear one's is exact.
        signal, noise = self._variances * fitted / self._variances.sum(), np.abs(total - fitted) / len(values)
        return self._axes @ (slopes * signal / (signal + noise)), np.minimum(fitted / total / _LINEAR, 1.0)

    def each(self, values: Array) -> Array:
        """Return each column's degrees of freedom. The variance that no sandwich sees is given the usual ones."""
        contrasts, shares = self.contrasts(values)
        own = np.full(len(shares), self.usual, dtype=float)
        for k in np.flatnonzero(shares > _SEEN_SHARE):
            own[k] = np.nan_to_num(self.moments.degrees_of_freedom(contrasts[:, [k]]), nan=self.usual)
        return np.asarray(np.fmin(1 / (shares**2 / own + (1 - shares) ** 2 / self.usual), np.maximum(own, self.usual)))

    def joint(self, values: Array) -> float:
        """Return Hotelling's degrees of freedom; NaN if some combination of the columns is not seen."""
        contrasts, shares = self.contrasts(values)
        return self.moments.degrees_of_freedom(contrasts) if shares.min() == 1 else np.nan


class Student:
    """Describes quantities from their values, shape (draws, quantities), at the weighted draws or at the others."""

    def __init__(self, record: Record, is_weighted: bool) -> None:
        self._record, self._params = record, record.points if is_weighted else record.draws
        sizes, self._freedoms = zip(*record.parts or [(len(record.points), record.freedom)], strict=True)
        self._count, length = len(sizes), len(self._params)
        self._weights = record.weights if is_weighted else np.full(length, 1 / length)
        self._labels = np.repeat(np.arange(self._count), sizes) if is_weighted else np.arange(length) % self._count
        self._deflation = 1 - 2 / record.residual_df  # from the variance of the draws' own t to its squared scale

    def _split(self, values: Array) -> tuple[Array, Array]:
        """Return each imputation's means, and the values less those."""
        shares = (self._labels == np.arange(self._count)[:, None]) * self._weights
        means = shares @ values / shares.sum(axis=1, keepdims=True)
        return means, values - means[self._labels]

    def _roots(self, values: Array) -> tuple[Array, Array]:
        """Return matrices whose cross-products are Rubin's covariances within and between the imputations."""
        means, centred = self._split(values)
        between = (means - means.mean(axis=0)) * np.sqrt((1 + 1 / self._count) / max(self._count - 1, 1))
        return centred * np.sqrt(self._deflation * self._weights)[:, None], between

    def covariance(self, values: Array) -> Array:
        return np.asarray(sum(root.T @ root for root in self._roots(values)))

    def errors(self, values: Array) -> Array:
        """Return the standard errors, which are the scales of the t laws and not their standard deviations."""
        return np.asarray(np.sqrt(sum(np.sum(root**2, axis=0) for root in self._roots(values))))

    @cached_property
    def _clustered(self) -> list[_Clustered]:
        found, positions = [], {name: j for j, name in enumerate(self._record.names)}
        for freedom in self._freedoms[:_MOST_DESIGNS]:
            if freedom is not None and freedom.moments is not None and freedom.coordinates is not None:
                if len(self._params) <= 2 * len(freedom.coordinates):
                    raise InputError(
                        f"{len(self._params):,} draws are too few to find the degrees of freedom under CR2. Rescue "
                        f"again with `draws` and `ess` of {4 * len(freedom.coordinates):,} or more."
                    )
                is_whole = list(freedom.names) == self._record.names  # which may repeat
                params = self._params if is_whole else self._params[:, [positions[name] for name in freedom.names]]
                found.append(_Clustered(freedom, freedom.moments, self._roots(params @ freedom.coordinates.T)[0]))
        return found

    @property
    def _usual(self) -> float:
        """The degrees of freedom of complete data, unless each quantity has its own."""
        return float(np.mean([self._record.residual_df if one is None else one.usual for one in self._freedoms]))

    def _pooled_df(self, complete: Array | float, between: Array | float, missing: Array | float) -> Array:
        """Return Barnard and Rubin's, from those of complete data and of the imputations, and the `missing` share."""
        observed = complete * (1 - 2 / (np.asarray(complete) + 3)) * (1 - missing)
        return np.asarray(1 / (1 / observed + 1 / between) if self._count > 1 else complete)

    def table(self, values: Array, determined: Mask) -> Array:
        """Return a row of `WIDTH` numbers for each quantity, which `quantiles` and `tails` read."""
        (within, between), (means, centred) = self._roots(values), self._split(values)
        added = np.sum(between**2, axis=0)
        missing = np.nan_to_num(added / (added + np.sum(within**2, axis=0)))
        complete = np.mean([one.each(within) for one in self._clustered] or [np.full(len(added), self._usual)], axis=0)
        # A term that is separated in only some imputations is no normal estimate plus noise, so its mixture stays.
        shape = np.where(determined, centred + means.mean(axis=0), values)
        added = np.where(determined, added, added - means.var(axis=0))
        levels = special.ndtr(np.concatenate([[0], -_SCORES, _SCORES]))
        median, distances = np.split(weighted_quantiles(shape, self._weights, levels), [1], axis=1)
        scales = (distances - median) / special.stdtrit(_finite(self._record.residual_df), levels[1:])
        df = self._pooled_df(complete, (self._count - 1) / missing**2, missing)
        return np.column_stack([df, median, np.sqrt(scales**2 + added[:, None])])

    def f_test(self, values: Array) -> tuple[float, float]:
        """Return the F ratio for the means of these independent columns, and its denominator's degrees of freedom.

        Under CR2 it is the approximate Hotelling test, and over imputations D1 of Li, Raghunathan and Rubin (1991).
        Both are NaN if the clusters are too few.
        """
        (within, between), mean, count = self._roots(values), self._weights @ values, values.shape[1]
        whiten = np.linalg.inv(np.linalg.qr(within, mode="r"))
        increase, spare = np.sum((between @ whiten) ** 2) / count, count * (self._count - 1)
        ratio, complete = np.sum((mean @ whiten) ** 2) / count / (1 + increase), self._usual
        if self._clustered:
            own = np.mean([one.joint(within @ whiten) if count > 1 else one.each(within)[0] for one in self._clustered])
            complete = float(own - count + 1)
            ratio *= complete / own
        if not complete > 0 or (self._freedoms[0] is not None and count > self._usual):
            return np.nan, np.nan
        if spare > 4 and count > 1:
            of_imputations = 4 + (spare - 4) * (1 + (1 - 2 / spare) / increase) ** 2
        else:
            of_imputations = spare * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
        return float(ratio), float(self._pooled_df(complete, of_imputations, increase / (1 + increase)))


def student_of(record: Record, is_weighted: bool = True) -> Student | None:
    """Return None if the draws themselves give the intervals."""
    return Student(record, is_weighted) if record.parts or record.freedom is not None else None


def _finite(df: Array | float) -> Array:
    return np.asarray(np.minimum(df, 1e9))  # older versions of SciPy take no infinity


def _scale_at(table: Array, is_upper: Mask | bool, scores: Array) -> Array:
    lower, upper = np.split(table[:, 2:], 2, axis=1)
    scales, position = (
        np.where(np.reshape(is_upper, (-1, 1)), upper, lower),
        np.interp(scores, _SCORES, range(len(_SCORES))),
    )
    return np.asarray(
        np.sum(scales * np.maximum(1 - np.abs(np.reshape(position, (-1, 1)) - np.arange(len(_SCORES))), 0), axis=1)
    )


def quantiles(table: Array, probabilities: Array) -> Array:
    """Return an array of shape (quantities, probabilities)."""
    scales = np.transpose([_scale_at(table, p > 0.5, np.abs(special.ndtri(p))) for p in probabilities])
    return np.asarray(table[:, [1]] + scales * special.stdtrit(_finite(table[:, [0]]), probabilities))


def tails(table: Array, null: Array | float = 0.0) -> Array:
    """Return the probabilities at which `quantiles` reaches `null`, from below and from above: two columns."""
    distance, scores = null - table[:, 1], np.zeros(len(table))
    for _ in range(_INVERSION_STEPS):
        ratio = np.nan_to_num(np.abs(distance) / _scale_at(table, distance > 0, scores))
        beyond = special.stdtr(_finite(table[:, 0]), -ratio)
        scores = (scores + np.minimum(-special.ndtri(beyond), 2 * _SCORES[-1])) / 2
    return np.column_stack([np.where(side * distance > 0, 1 - beyond, beyond) for side in (1, -1)])


def unbounded(values: Array, known: Range) -> tuple[Array, Callable[[Array], Array]]:
    """Return the values on a scale with no limit, so that a longer interval stays in range; and the way back for rows.

    If the range is unknown, a positive quantity goes to the log scale if that makes it the more symmetric.
    """
    if known == "unit":
        return special.logit(np.clip(values, 1e-300, 1 - 1e-16)), special.expit
    logs, is_logged = np.log(np.maximum(values, 1e-300)), (values.min(axis=0) >= 0) & (known != "real")
    if known == "unknown":
        is_logged &= np.abs(stats.skew(logs)) < np.abs(stats.skew(values))
    return np.where(is_logged, logs, values), lambda rows: np.where(is_logged[:, None], np.exp(rows), rows)
