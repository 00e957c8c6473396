"""The names of statsmodels' results that are read at the supremum, and what to use in place of the others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.models import split_fit
from hessfix.models.fit_statistics import STATISTICS
from hessfix.results.evidence import NotAvailableError
from hessfix.results.source import LiveSource, Source
from hessfix.support.quiet import quiet

_TESTS_OF_THE_MODEL = ("llr_pvalue", "fvalue", "f_pvalue")
_PREDICTING = {"predict", "get_prediction", "first_difference", "avg_slopes", "avg_predictions", "plot_predictions"}
_FROM_PREDICTIONS = "Use `predict()`, and subtract it from the outcome for residuals."
INSTEAD = {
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


def pseudo_rsquared(source: Source, kind: str = "cs") -> float:
    """Return a pseudo R-squared, as for a GLM.

    Parameters
    ----------
    kind : {"cs", "mcf"}
        Cox and Snell's, or McFadden's.

    Returns
    -------
    float
    """
    if str(kind).lower().startswith("mcf"):
        return float(1 - np.divide(statistic(source, "llf"), statistic(source, "llnull")))
    if not str(kind).lower().startswith(("cs", "cox", "lr")):
        raise InputError(f"`kind` must be 'cs' for Cox and Snell's or 'mcf' for McFadden's; not {kind!r}.")
    return float(-np.expm1(-statistic(source, "llr") / source.record.nobs))


def statistic(source: Source, name: str) -> Any:
    """Return one of statsmodels' fit statistics, at the supremum of the likelihood. It uses no prior."""
    if name in source.known:
        return source.known[name]
    evidence = source.evidence(f"`{name}`")
    if getattr(split_fit(evidence.original)[0], "endog", True) is None:
        raise NotAvailableError(f"`{name}` needs the model's data, which have been removed since the rescue.")
    dispersion = evidence.likelihood.dispersion
    is_quasi = dispersion is not None and dispersion.scale != 1
    if name in _TESTS_OF_THE_MODEL and (is_quasi or source.record.design_effects is not None):
        raise NotAvailableError(f"`{name}` would ignore this fit's robust covariance or scale. Use `wald_test`.")
    with quiet():
        value = evidence.statistics.get(name)
    if value is None:
        is_by_row = name.startswith(("fitted", "resid", "mu", "pred"))
        advice = _FROM_PREDICTIONS if is_by_row else "Use `llf`, `aic` or `lr_test_terms()`."
        raise NotAvailableError(f"A rescued {source.record.model_name} has no `{name}`. {advice}")
    if isinstance(value, float | int | np.integer):
        value = source.known[name] = float(value)
    return value


def unavailable(source: Source) -> set[str]:
    """Return the names that always raise on this result, which tab completion therefore leaves out."""
    if source.unavailable is None:
        lacking = {name for name in STATISTICS if not _gives(statistic, source, name)}
        regression = _gives(source.original.regression)
        responses = regression[0].responses if regression else {}
        works = {
            "pseudo_rsquared": "llnull" not in lacking,
            "get_margeff": responses and not regression[0].without_level,
            "ratios": any(_gives(source.ratio_kinds)),
            "plot_likelihood": isinstance(source, LiveSource),
            "plot_weights": source.record.method != "mcmc",
        } | dict.fromkeys(_PREDICTING, responses)
        source.unavailable = lacking | {name for name, does in works.items() if not does}
    return source.unavailable


def _gives(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Return the function's answer in a list, which is empty if it raises."""
    try:
        with quiet():
            return [function(*arguments)]
    except Exception:  # statsmodels has errors of its own, and `dir` may raise none
        return []
