"""Recognise a replicate again. Two functions cannot be compared, but what they make from the same stream can."""

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.posterior.prior import Prior
from hessfix.posterior.signs import probe
from hessfix.studies.outcome import Outcome
from hessfix.studies.settings import VERSION
from hessfix.support.arrays import Array

# Multiples of the golden ratio, which fall evenly on every column of a large array. Checkpoints depend on them.
_SPREAD = np.arange(1000) * 0.6180339887498949 % 1
# Allowances, in standard errors: optimizers change between versions, and draws between machines.
_OPTIMIZER, _SAMPLER = 0.01, 0.5


def take_fingerprint(arrays: list[Array], names: list[str], prior: Prior | str) -> list[float]:
    """Return sums that change with the data, the errors or a prior function. Unlike a hash, they survive rounding."""
    if isinstance(prior, Prior) and prior.function is not None:
        points = np.array([np.linspace(reach / 3, reach, len(names)) for reach in (0.3, 0.9, 3.0)])
        arrays = [*arrays, probe(prior.function, names, points)]
    samples = [array if len(array) <= len(_SPREAD) else array[(_SPREAD * len(array)).astype(int)] for array in arrays]
    data = np.concatenate([np.empty(0), *samples])
    data = data[np.isfinite(data)]
    # The logarithm stops a column in large units from hiding the others. The weights make the order count.
    sizes, weights = np.log1p(np.abs(data)), 1 + _SPREAD.take(np.arange(len(data)), mode="wrap")
    return [float(sizes @ weights), float(sizes @ (weights * (data < 0)))]


def errors_asked_for(likelihood: Likelihood) -> list[Array]:
    """Return the covariance or the scale, as numbers. Empty for a plain likelihood, which is all that version 1 had."""
    robust, dispersion = likelihood.covariance, likelihood.dispersion
    if robust is not None:
        lags = [] if robust.lag_weights is None else [robust.lag_weights]
        return [
            *(codes * 1.0 for codes in robust.clusters),
            *lags,
            np.array([robust.corrected, robust.factor, robust.use_t]),
        ]
    if dispersion is None or dispersion.rule == "family":
        return []
    return [np.array([dispersion.rule == "Pearson", dispersion.rule == "deviance", dispersion.scale])]


def difference(stored: Outcome, again: Outcome, version: int = VERSION) -> str:
    """Return how a replicate fitted again differs from one that was stored in this version; empty if it does not."""
    if not again.names:
        return f"it now raises {again.error}"
    if (stored.model_name, stored.names) != (again.model_name, again.names):
        return "its model or its parameters are different"
    if stored.covariance != again.covariance:
        return f"its `cov_type` was {stored.covariance or 'nonrobust'} and is now {again.covariance or 'nonrobust'}"
    if len(stored.fingerprint) != len(again.fingerprint) or not np.allclose(
        stored.fingerprint, again.fingerprint, rtol=1e-11, atol=0
    ):
        return "its data, its `cov_kwds` or scale, or the prior function are different"
    is_comparable = stored.by_function and (version == VERSION or stored.status != "rescued")  # the default has changed
    if stored.by_function != again.by_function or (is_comparable and not _same_estimator(stored, again)):
        return "its estimator gives different numbers"
    # Only a healthy fit is reproducible.
    is_healthy = stored.status != "failed" and not (stored.kinds or stored.by_function)
    if is_healthy and not (np.abs(again.values[-1] - stored.values[-1]) <= _OPTIMIZER * stored.values[1]).all():
        return "its fit gives different estimates"
    return ""


def _same_estimator(stored: Outcome, again: Outcome) -> bool:
    if stored.problems:
        return True
    estimate, se = stored.values[:2]
    # Where an optimizer ran off, its standard errors and intervals are rounding noise, and so may its estimates be.
    rows = 1 if stored.unidentified else 4
    columns = ~(np.isin(stored.names, stored.unidentified) & np.isnan(se))
    scale = np.where(np.isnan(se), np.abs(estimate), se)
    allowance = (_SAMPLER if stored.status == "rescued" else _OPTIMIZER) * scale
    before, now = stored.values[:rows], again.values[:rows]
    return bool(((np.abs(now - before) <= allowance) | (np.isnan(now) & np.isnan(before)))[:, columns].all())
