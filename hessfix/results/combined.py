"""`combine`: one result from the rescues of several imputed data sets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.inference.likelihood_ratio.pooled import pooled_ratio
from hessfix.inference.likelihood_ratio.statistics import Ratio
from hessfix.results import storage
from hessfix.results.evidence import Evidence, NotAvailableError
from hessfix.results.pooling import between_share, interleaved, pooled_record, refuse_mismatch
from hessfix.results.quantities.quantities import Quantities
from hessfix.results.quantities.values import held
from hessfix.results.results import RescueResults
from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet


def combine(results: Iterable[RescueResults]) -> "CombinedResults":
    """Pool the rescues of one model, fitted to several imputed data sets.

    The draws are mixed with equal weights, which holds where Rubin's rules do not: when some imputations are
    separated, or a posterior is skewed. Make 20 imputations or more.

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


def _over_imputations(method: Callable[..., Any]) -> Any:
    """For a quantity that depends on the rows: each imputation's draws go with its own data."""

    @wraps(method)
    def pooled(self: "CombinedResults", *arguments: Any, **options: Any) -> Any:
        parts = [method(part, *arguments, **options) for part in self._parts]
        indices = [part._index if isinstance(part, Quantities) else part.index for part in parts]
        if not all(index.equals(indices[0]) for index in indices):
            raise InputError(
                f"The imputations give `{method.__name__}` different rows, which cannot be pooled. State the values "
                "or the data, and group only by what was not imputed."
            )
        return self._pooled(parts) if isinstance(parts[0], Quantities) else sum(parts) / len(parts)

    return pooled


class CombinedResults(RescueResults):
    """The mixture of the posteriors of several imputed data sets. Made by `combine`."""

    def __init__(self, parts: Sequence[RescueResults]) -> None:
        self._parts = list(parts)
        with quiet():
            moments = np.array([part._marginals.moments(part._every) for part in parts])
            self._shares = between_share(moments[..., 0], moments[..., 1])
            super().__init__(pooled_record([part._record for part in parts], self._shares), None, None)

    @property
    def imputations(self) -> list[RescueResults]:
        """The results that were combined."""
        return list(self._parts)

    @property
    def between_share(self) -> pd.Series:
        """The share of each parameter's variance that lies between the imputations."""
        return self._series(self._shares)

    @property
    def original(self) -> Any:
        """The first imputation's fit or model."""
        return self._parts[0].original

    predict = _over_imputations(RescueResults.predict)
    get_prediction = _over_imputations(RescueResults.get_prediction)
    get_margeff = _over_imputations(RescueResults.get_margeff)
    first_difference = _over_imputations(RescueResults.first_difference)
    avg_slopes = _over_imputations(RescueResults.avg_slopes)
    avg_predictions = _over_imputations(RescueResults.avg_predictions)

    def _pooled(self, parts: list[Quantities]) -> Quantities:
        pooled, draws = object.__new__(type(parts[0])), interleaved([part.draws.to_numpy() for part in parts])
        vars(pooled).update(vars(parts[0]))
        pooled._record, pooled._values, pooled._described = self._record, held(draws.T), {}
        pooled._determined = np.all([part._determined for part in parts], axis=0)
        pooled._testable = np.all([part._testable for part in parts], axis=0)
        pooled._usual = pooled._describe(0.05)
        return pooled

    def _on_demand(self, name: str) -> Array:
        found = [part._on_demand(name) for part in self._parts]
        if name == "modes":
            rows = np.vstack(found)
            return np.column_stack([rows[:, 0] / len(found), rows[:, 1:]])
        if name == "wider":
            means, sds = np.array(found).transpose(1, 0, 2)
            return np.array([means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))])
        return np.asarray(
            np.mean(found, axis=0) + np.cov([part._fit()[2] for part in self._parts], rowvar=False, ddof=0)
        )

    def _fit(self) -> Array:
        """By Rubin's rules, for comparison."""
        estimates, errors, centres = np.array([part._fit() for part in self._parts]).transpose(1, 0, 2)
        variance = np.mean(errors**2, axis=0) + (1 + 1 / len(errors)) * estimates.var(axis=0, ddof=1)
        return np.array([estimates.mean(axis=0), np.sqrt(variance), centres.mean(axis=0)])

    def _ratio_kinds(self) -> dict[str, list[int]]:
        return self._parts[0]._ratio_kinds()

    def _ratios_of(self, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
        with quiet():
            return [pooled_ratio(own) for own in zip(*(part._ratios_of(sets) for part in self._parts), strict=True)]

    def _why_untested(self) -> str:
        return "one of the imputations has none"

    def _all_terms(self) -> dict[str, Indices]:
        return self._parts[0]._all_terms()

    def _constraints(self, columns: Indices) -> float:
        return float(np.min([part._constraints(columns) for part in self._parts]))

    def _evidence(self, purpose: str) -> Evidence:
        raise NotAvailableError(f"{purpose} belongs to one data set. Read it from the results in `imputations`.")

    def __getstate__(self) -> dict[str, Any]:
        self._pvalues(self._record.unfolded)  # so that each imputation stores its part of these tests
        return {"format": storage.FORMAT, "imputations": self._parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.refuse_newer(state)
        CombinedResults.__init__(self, state["imputations"])
