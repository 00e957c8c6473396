"""Call a state space model's Kalman filter without being misled by it."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hessfix.models.families.time_series.base import SCALE_NOTE, SeriesLikelihood, new_likelihood
from hessfix.support.arrays import Array

NO_START = (
    "Check `start_params`, and that no forecast has a variance below 1e-10, which statsmodels takes for 0: "
    "rescale a series of very small numbers, and drop one that repeats another."
)
_CACHES = (
    "_representations",
    "_statespaces",
    "_kalman_filters",
    "_kalman_smoothers",
    "_simulators",
    "_initializations",
)
_PULL = 0.3  # standard errors by which the start may move a first forecast without a remark


def _compiled_caches(owner: Any) -> Iterator[dict[str, Any]]:
    """Yield the caches that share arrays. In a copy they would not, and new parameters would be silently ignored."""
    attributes = vars(owner)
    yield from (attributes[name] for name in _CACHES if name in attributes)
    for part in (attributes.get("initialization"), *attributes.get("blocks", {}).values()):
        if part is not None:
            yield from _compiled_caches(part)


class KalmanLoglike:
    """``loglike`` of a private copy, and minus infinity wherever the filter skipped an observation.

    It skips those whose forecast variance is tiny or negative, which gives a value that is far too high.
    """

    def __init__(self, model: Any) -> None:
        self.model = copy.deepcopy(model, {id(cache): {} for cache in _compiled_caches(model.ssm)})
        self.check: Callable[[Any], bool] | None = None
        # The filter stops updating once the squared change in a variance is below an absolute tolerance.
        changes = np.diff(np.asarray(self.model.endog, dtype=float), axis=0)
        if np.isfinite(changes).any():
            self.model.ssm.tolerance *= min(1.0, float(np.nanmean(changes**2))) ** 2

    def __getstate__(self) -> dict[str, Any]:
        for cache in _compiled_caches(self.model.ssm):
            cache.clear()
        return vars(self)

    def __call__(self, params: Array) -> float:
        value = float(np.real(self.model.loglike(params)))
        ssm = self.model.ssm
        used = ssm._kalman_filters.get("d")
        skipped = used is not None and used.nobs_kendog_univariate_singular > 0
        return -np.inf if skipped or (self.check is not None and not self.check(ssm)) else value


def kalman_likelihood(model: Any, result: Any) -> tuple[SeriesLikelihood, Any]:
    """Return an unrestricted likelihood, and the private model behind it."""
    loglike = KalmanLoglike(model)
    private = loglike.model
    likelihood = new_likelihood(loglike, private, result)
    states, series = private.ssm.k_states, private.ssm.k_endog
    products = 3e-11 * states**3 * min(1 + states / 40, 4)  # large matrices fall out of the cache
    likelihood.cost = 8e-5 + private.nobs * (6e-7 * series + 3e-9 * states**2 + products)
    if private.ssm.filter_concentrated:
        likelihood.notes.append(SCALE_NOTE)
    return likelihood, private


def note_tight_start(likelihood: SeriesLikelihood, model: Any, variance: float) -> None:
    """Say so if the approximately diffuse start pulls the first forecasts by a good part of their standard error."""
    if model.use_exact_diffuse or not model.loglikelihood_burn:
        return
    initial = model.ssm.initialization.approximate_diffuse_variance
    observed = model.endog[np.isfinite(model.endog)]
    size = float(np.abs(observed[: model.loglikelihood_burn]).max())
    if size * np.sqrt(variance) > _PULL * initial:
        likelihood.notes.append(
            f"statsmodels starts this model from a variance of {initial:g}, which is not large for a series of this "
            f"size, so both the fit and the posterior depend on the units. Divide the series by "
            f"1e{np.log10(size) - 1:.0f} and refit."
        )
