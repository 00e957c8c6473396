"""The fit statistics of a supremum, by the conventions that statsmodels has for each model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hessfix.likelihood.base import Likelihood
from hessfix.models.at_maximum import own_scale, results_at, weighted_rows
from hessfix.models.guard import agrees_near
from hessfix.models.observations import lineage_of
from hessfix.support.arrays import Array, Mask

# Their residual degrees of freedom count only the coefficients of the mean.
_COUNT_ONLY_THE_MEAN = {"NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson", "GenericZeroInflated", "MixedLM"}
_LIKE_STATSMODELS = (
    *("fittedvalues", "mu", "resid", "resid_response", "resid_pearson", "resid_dev", "resid_deviance"),
    *("resid_generalized", "pred_table", "deviance", "null_deviance", "pearson_chi2", "scale"),
    *("rsquared", "rsquared_adj", "fvalue", "f_pvalue", "ssr", "mse_resid", "centered_tss", "uncentered_tss"),
)
_OWN = ("llf", "llnull", "llr", "llr_pvalue", "prsquared", "aic", "bic", "df_model", "df_resid", "k_constant")
STATISTICS = (*_OWN, *_LIKE_STATSMODELS)


@dataclass(frozen=True, eq=False)
class Supremum:
    """Where the likelihood is highest. Values are the kernel's, and so are right only up to a constant."""

    params: Array
    value: float
    rank: Callable[[Sequence[int]], float]  # the number of identified dimensions among these parameters
    at_zero: Callable[[Sequence[int]], float]  # the supremum with these parameters held at zero
    separated_rows: Callable[[], Mask]


@dataclass(frozen=True, eq=False)
class FitStatistics:
    """Each is None if the model has no such statistic. `model` and `result` may be None."""

    model: Any
    result: Any
    likelihood: Likelihood
    supremum: Supremum

    def get(self, name: str) -> Any:
        """Return the one of `STATISTICS` that has this name, or None if the model has no such thing."""
        if name in _OWN:
            return getattr(self, name)
        if name == "scale" and self._is("GLM") and np.isclose(self._quasi_scale or np.nan, self._scale):
            return self._quasi_scale  # as for amounts, whose fit has a scale of 1
        try:
            value: Any = getattr(self._results, name, None) if np.isfinite(self.supremum.value) else None
            if np.ndim(value) == 1 and self._weighted is not self.model:
                value = getattr(self._results_of(self.model), name)
        except (ValueError, NotImplementedError):  # statsmodels lists residuals that it cannot compute for every model
            return None
        return self._by_row(name, value) if isinstance(value, np.ndarray) and value.ndim else value

    def _by_row(self, name: str, values: Array) -> Any:
        """Return a statistic of each row, with the separated rows at their limits."""
        values, separated = np.array(values, dtype=float), self.supremum.separated_rows()
        if name.startswith("resid") and not self._is("TimeSeriesModel"):
            values[np.isnan(values)] = 0.0  # a residual of 0 over a variance of 0
        elif name == "fittedvalues" and self._is("DiscreteModel"):  # the linear predictor
            values[separated] = (
                np.nan if values.ndim > 1 else np.where(self.model.endog > 0, np.inf, -np.inf)[separated]
            )
        labels = self.model.data.row_labels
        return values if labels is None or values.ndim > 1 else pd.Series(values, labels)

    def _is(self, *names: str) -> bool:
        return not lineage_of(self.model).isdisjoint(names)

    @cached_property
    def _results(self) -> Any:
        return None if self.model is None else self._results_of(self._weighted)

    @cached_property
    def _weighted(self) -> Any:
        return weighted_rows(self.model)

    def _results_of(self, model: Any) -> Any:
        counts = (np.nan, np.nan) if self._is("TimeSeriesModel") else (self.df_model, self.df_resid)
        scale = own_scale(self.model, self.result) if self._is("GLM") else None
        scale = self._quasi_scale or scale if isinstance(scale, str) else scale
        return results_at(model, self.supremum.params, *counts, scale)

    @cached_property
    def _quasi_scale(self) -> float | None:
        """As the analysis estimates it: with the numbers of trials, and without separated rows or their terms."""
        dispersion = self.likelihood.dispersion
        if dispersion is None or dispersion.rule not in ("Pearson", "deviance"):
            return None
        rows = ~self.supremum.separated_rows() & (dispersion.frequencies > 0)
        rank = self._parameters
        if self.supremum.separated_rows().any():
            exog = self.model.exog[rows]
            rank = float(np.linalg.matrix_rank(exog / np.maximum(np.abs(exog).max(axis=0), np.finfo(float).tiny)))
        total = dispersion.terms(self.supremum.params, dispersion.rule)[rows].sum()
        return float(total / (dispersion.frequencies[rows].sum() - rank))

    @cached_property
    def _ranks(self) -> list[float]:
        return [self.supremum.rank(predictor.columns.tolist()) for predictor in self.likelihood.designs]

    @cached_property
    def _parameters(self) -> float:
        """Those that are identified, with any that statsmodels counts though they are not in `params`."""
        count, size = self.supremum.rank(range(self.likelihood.size)), self.likelihood.size
        if self._is("TimeSeriesModel"):  # diffuse states, and a scale that is concentrated out
            return float(count + getattr(self.result or self._results, "df_model", size) - size)
        return count + self._is("MixedLM")

    @cached_property
    def _rows(self) -> float | None:
        if self._is("TimeSeriesModel"):
            return float(getattr(self.result or self._results, "nobs_effective", self.model.nobs))
        return getattr(self._weighted, "wnobs", None) or self.likelihood.nobs

    @cached_property
    def df_model(self) -> float:
        designs = self.likelihood.designs
        if self._is("TimeSeriesModel") or not designs:
            return self._parameters
        if self._is("RegressionModel"):
            return self._ranks[0] - self.model.k_constant
        return sum(rank - (design.raw is None) for rank, design in zip(self._ranks, designs, strict=True))

    @cached_property
    def df_resid(self) -> float | None:
        if self._rows is None:
            return None
        return self._rows - (self._ranks[-1] if self._is(*_COUNT_ONLY_THE_MEAN) else self._parameters)

    @property
    def _scale(self) -> float:
        """By which the kernel of a quasi-likelihood is divided."""
        return 1.0 if self.likelihood.dispersion is None else self.likelihood.dispersion.scale

    @cached_property
    def llf(self) -> float:
        likelihood, value = self.likelihood, self.supremum.value
        if np.isfinite(value) and self._is("GLM", "RegressionModel"):  # whose scale is estimated, not integrated out
            return float(self._results.llf if self._is("GLM") else self._weighted.loglike(self.supremum.params))
        reference, start = likelihood.reference, likelihood.starts[0]
        # MixedLM's reference is never the REML criterion. Where another is inaccurate, the kernel's constant stands.
        if reference is not None and not self._is("MixedLM") and agrees_near(likelihood, reference, start):
            value += reference(start) - likelihood.loglike(start[None])[0]
        return float(self._scale * value)

    @cached_property
    def llnull(self) -> float | None:
        designs = self.likelihood.predictors
        if self._is("RegressionModel"):
            return float(self.llf + self._weighted.nobs / 2 * np.log1p(-self._results.rsquared))
        if not designs or self._is("MixedLM", "TimeSeriesModel"):
            return None
        if self._is("GLM") or any(design.intercept is None and design.raw is None for design in designs):
            return getattr(self._results, "llnull", None)  # statsmodels' null model has a constant in any case
        slopes = [int(j) for design in designs for k, j in enumerate(design.columns) if k != design.intercept]
        null = self.supremum.at_zero(slopes) if self.df_model else self.supremum.value
        return self.llf - self._scale * (self.supremum.value - null)

    @property
    def llr(self) -> float | None:
        return None if self.llnull is None else 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float | None:
        return None if self.llr is None else float(stats.chi2.sf(self.llr, self.df_model))

    @property
    def prsquared(self) -> float | None:
        if self.llnull is None or self._is("RegressionModel"):
            return None
        if self._is("BetaModel"):  # Cox and Snell's, since a density's log can have either sign
            return float(-np.expm1(2 * (self.llnull - self.llf) / self.model.nobs))
        return float(1 - np.divide(self.llf, self.llnull))

    @property
    def k_constant(self) -> int | None:
        return getattr(self.model, "k_constant", None)

    @property
    def aic(self) -> float:
        return self._criterion(2.0)

    @property
    def bic(self) -> float | None:
        return None if self._rows is None else self._criterion(np.log(self._rows))

    def _criterion(self, penalty: float) -> float:
        is_reml = getattr(self.likelihood, "fitted_by_reml", False)  # which cannot compare fixed effects
        return np.nan if is_reml else float(penalty * self._parameters - 2 * self.llf)
