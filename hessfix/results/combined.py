"""`combine`: one result from the rescues of several imputed data sets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hessfix.errors import InputError
from hessfix.inference.likelihood_ratio.pooled import pooled_ratio
from hessfix.inference.likelihood_ratio.statistics import Ratio
from hessfix.results import estimates, storage
from hessfix.results.evidence import Evidence, NotAvailableError
from hessfix.results.pooling import between_share, pooled_record, refuse_mismatch
from hessfix.results.results import RescueResults
from hessfix.results.source import Source
from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet


def combine(results: Iterable[RescueResults]) -> "CombinedResults":
    """Pool the rescues of one model, fitted to several imputed data sets.

    Standard errors, intervals and tests follow Rubin's rules, with Barnard and Rubin's degrees of freedom. The rules
    are applied to each side of an interval, so that a skewed posterior, such as a separated term's, keeps its skew.
    The ``draws`` are the equal mixture of the imputations' own, which with few of them is narrower.

    Parameters
    ----------
    results : list of RescueResults
        Two or more, with the same parameters.

    Returns
    -------
    RescueResults
        It also has `between_share` and `imputations`. It is not reliable if any of them is not.

    Raises
    ------
    InputError
        If the results are not of one model.

    Examples
    --------
    >>> import hessfix, statsmodels.api as sm
    >>> imputed = [[1.0, 2, 3, 4, 5, 6], [1.0, 2, 4.5, 4, 5, 6]]
    >>> pooled = combine(hessfix.rescue(sm.Logit([0, 0, 0, 1, 1, 1], sm.add_constant(x)), rng=0) for x in imputed)
    >>> pooled.diagnosis.kinds[0], len(pooled.imputations)
    ('separation', 2)
    """
    given = results.values() if isinstance(results, Mapping) else results
    parts = list(given) if isinstance(given, Iterable) else [given]
    for k, part in enumerate(parts):
        if isinstance(part, CombinedResults):
            raise InputError(f"Result {k} is already combined. Pass its `imputations` with the others.")
        if not isinstance(part, RescueResults):
            raise InputError(f"`results` must hold results of `rescue`, but item {k} is a {type(part).__name__}.")
    if len(parts) < 2:
        raise InputError("`results` must be a list of the rescues of two or more imputed data sets.")
    refuse_mismatch([part._record for part in parts])
    return CombinedResults(parts)


def _rubin(estimates: Array, errors: Array) -> Array:
    """Return two rows, the pooled estimates and their standard errors, from a row for each imputation."""
    variance = np.mean(errors**2, axis=0) + (1 + 1 / len(errors)) * estimates.var(axis=0, ddof=1)
    return np.array([estimates.mean(axis=0), np.sqrt(variance)])


def _as_chi_square(part: Source, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
    """Return the chi-square statistic with the same p-value as an F, since the rules for pooling take those."""
    if part.record.freedom is None:
        return part.tests(sets)
    return [one._replace(statistic=min(stats.chi2.isf(one.pvalue, one.df), one.statistic)) for one in part.tests(sets)]


class PooledSource(Source):
    """The source of the equal mixture of several imputations' posteriors."""

    def __init__(self, parts: Sequence[Source], by_rubin: bool) -> None:
        moments = np.array([part.marginals.moments(part.every) for part in parts])
        scales = np.sqrt([[1 if part.marginals.student else 1 - 2 / part.record.residual_df] for part in parts])
        self.parts, self.shares = parts, between_share(moments[..., 0], moments[..., 1] * scales, by_rubin)
        super().__init__(pooled_record([part.record for part in parts], self.shares, by_rubin), parts[0].original, {})

    def _compute(self, name: str) -> Array:
        found = [part.computed(name) for part in self.parts]
        if name == "modes":
            rows = np.vstack(found)
            return np.column_stack([rows[:, 0] / len(found), rows[:, 1:]])
        if name == "wider":
            means, sds = np.array(found).transpose(1, 0, 2)
            mixed = np.array([means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))])
            return _rubin(means, sds) if self.record.parts else mixed
        return np.asarray(np.mean(found, axis=0) + np.cov([part.fit()[2] for part in self.parts], rowvar=False, ddof=0))

    def fit(self) -> Array:
        """Return the fits' estimates and standard errors, pooled by Rubin's rules, for comparison."""
        estimates, errors, centres = np.array([part.fit() for part in self.parts]).transpose(1, 0, 2)
        return np.vstack([_rubin(estimates, errors), centres.mean(axis=0)])

    def ratio_kinds(self) -> dict[str, list[int]]:
        return self.parts[0].ratio_kinds()

    def tests(self, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
        with quiet():
            return [pooled_ratio(own) for own in zip(*(_as_chi_square(part, sets) for part in self.parts), strict=True)]

    def why_untested(self) -> str:
        return "one of the imputations has none"

    def terms(self) -> dict[str, Indices]:
        return self.parts[0].terms()

    def constraints(self, columns: Indices) -> float:
        return float(np.min([part.constraints(columns) for part in self.parts]))

    def evidence(self, purpose: str) -> Evidence:
        raise NotAvailableError(f"{purpose} belongs to one data set. Read it from the results in `imputations`.")

    def _read_evidence(self) -> str:
        return "it belongs to one data set"


class CombinedResults(RescueResults):
    """The mixture of the posteriors of several imputed data sets. Made by `combine`."""

    _source: PooledSource

    def __init__(self, parts: Sequence[RescueResults], by_rubin: bool = True) -> None:
        self._parts = list(parts)
        with quiet():
            self._hold(PooledSource([part._source for part in parts], by_rubin))

    @property
    def imputations(self) -> list[RescueResults]:
        """The results that were combined."""
        return list(self._parts)

    @property
    def between_share(self) -> pd.Series:
        """The share of each parameter's variance that lies between the imputations."""
        return self._series(self._source.shares)

    def __getstate__(self) -> dict[str, Any]:
        estimates.pvalues(self._source, self._record.unfolded)  # so that each imputation stores its part of these tests
        return {"format": storage.FORMAT, "imputations": self._parts, "by_rubin": bool(self._record.parts)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.refuse_newer(state)
        # Earlier releases reported the plain mixture, and what they stored keeps its numbers.
        CombinedResults.__init__(self, state["imputations"], state.get("by_rubin", False))
