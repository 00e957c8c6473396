"""The names of statsmodels' results that are read at the supremum, and what to use in place of the others."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.errors import InputError
from hessfix.models import split_fit
from hessfix.models.fit_statistics import STATISTICS
from hessfix.results.base import Estimates
from hessfix.results.evidence import NotAvailableError
from hessfix.support.quiet import quiet

_TESTS_OF_THE_MODEL = ("llr_pvalue", "fvalue", "f_pvalue")
_FROM_PREDICTIONS = "Use `predict()`, and subtract it from the outcome for residuals."
_INSTEAD = {
    name: advice
    for names, advice in {
        ("converged", "mle_retvals", "mle_settings", "fit_history"): "A rescue has no optimizer's run to report. Read "
        "`reliable` and `problems`; the fit's own record is in `original`.",
        ("normalized_cov_params", "cov_params_default"): "Use `cov_params()`, the posterior covariance.",
        ("cov_type", "cov_kwds", "get_robustcov_results", "HC0_se", "HC1_se", "HC2_se", "HC3_se"): "Pass `cov_type=` "
        "to `rescue`; the summary names the covariance.",
        ("f_test", "score_test", "im_ratio"): "Use `wald_test`, or `lr_test_terms` if a term is separated.",
        ("compare_lr_test", "compare_f_test", "compare_lm_test"): "Use `lr_test_terms`, or compare the models' `llf`.",
        ("t_test_pairwise",): "Write the comparisons for `t_test`, or use `avg_predictions`.",
        ("summary2",): "Use `summary()`, which has `as_latex` and `as_html`, or statsmodels' `summary_col`.",
        ("info_criteria", "hqic", "aicc", "bic_llf", "bic_deviance"): "Use `aic`, `bic`, or `llf` for another penalty.",
        ("save", "load", "remove_data"): "Use `pickle`.",
        (
            "get_influence",
            "get_hat_matrix_diag",
            "outlier_test",
            "get_distribution",
            "initialize",
            "set_null_options",
        ): "It needs an ordinary maximum likelihood fit; `hessfix.refit` gives one where there is one.",
        ("forecast", "get_forecast"): "Use `original.model.smooth(params)` at each row of `draws`.",
        ("use_t",): "Intervals and p-values come from the draws, and not from a t or normal table.",
    }.items()
    for name in names
}


def _statistic(name: str, text: str) -> Any:
    return property(lambda self: self._statistic(name), doc=text)


class FitMethods(Estimates):
    """These are of the likelihood at its supremum. They use no prior and no draws."""

    llf = _statistic("llf", "The supremum of the log-likelihood, with the constant that statsmodels gives it.")
    llnull = _statistic("llnull", "The log-likelihood of the model with only a constant.")
    llr = _statistic("llr", "Twice the difference between `llf` and `llnull`.")
    llr_pvalue = _statistic("llr_pvalue", "The chi-square p-value of `llr`, on `df_model` degrees of freedom.")
    prsquared = _statistic(
        "prsquared", "McFadden's pseudo R-squared, ``1 - llf / llnull``; Cox and Snell's for BetaModel."
    )
    aic = _statistic("aic", "Akaike's criterion. It counts separated parameters, but not redundant ones.")
    bic = _statistic("bic", "The Bayesian criterion, from `llf`. It counts parameters as `aic` does.")
    df_model = _statistic("df_model", "The number of identified coefficients, without the constants.")
    df_resid = _statistic("df_resid", "The number of observations less that of identified parameters.")
    fittedvalues = _statistic(
        "fittedvalues",
        "As in statsmodels: the mean, or a discrete model's linear predictor, which is infinite in a separated row.",
    )

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """A pseudo R-squared, as for a GLM.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, or McFadden's.

        Returns
        -------
        float
        """
        if str(kind).lower().startswith("mcf"):
            return float(1 - np.divide(self.llf, self.llnull))
        if not str(kind).lower().startswith(("cs", "cox", "lr")):
            raise InputError(f"`kind` must be 'cs' for Cox and Snell's or 'mcf' for McFadden's; not {kind!r}.")
        return float(-np.expm1(-self.llr / self.nobs))

    def _statistic(self, name: str) -> Any:
        if name in self._computed:
            return self._computed[name]
        evidence = self._evidence(f"`{name}`")
        if getattr(split_fit(evidence.original)[0], "endog", True) is None:
            raise NotAvailableError(f"`{name}` needs the model's data, which have been removed since the rescue.")
        dispersion = evidence.likelihood.dispersion
        is_quasi = dispersion is not None and dispersion.scale != 1
        if name in _TESTS_OF_THE_MODEL and (is_quasi or self._record.design_effects is not None):
            raise NotAvailableError(f"`{name}` would ignore this fit's robust covariance or scale. Use `wald_test`.")
        with quiet():
            value = evidence.statistics.get(name)
        if value is None:
            is_by_row = name.startswith(("fitted", "resid", "mu", "pred"))
            advice = _FROM_PREDICTIONS if is_by_row else "Use `llf`, `aic` or `lr_test_terms()`."
            raise NotAvailableError(f"A rescued {self._record.model_name} has no `{name}`. {advice}")
        if isinstance(value, float | int | np.integer):
            value = self._computed[name] = float(value)
        return value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *STATISTICS})

    if not TYPE_CHECKING:  # or no misspelt attribute would be caught

        def __getattr__(self, name: str) -> Any:
            if name in STATISTICS:
                return self._statistic(name)
            if name in _INSTEAD:
                raise NotAvailableError(f"A rescued result has no `{name}`. {_INSTEAD[name]}")
            return object.__getattribute__(self, name)  # the usual error, or that of a property
