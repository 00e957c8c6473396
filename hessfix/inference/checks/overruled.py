"""The guard on the default prior: a result that contradicts its own likelihood is not reliable."""

from dataclasses import replace

import numpy as np
from scipy import linalg, stats

from hessfix.diagnosis.nullspace import support
from hessfix.inference.likelihood_ratio.separated import Escapes, separated_parameters
from hessfix.inference.likelihood_ratio.statistics import LikelihoodRatios
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.likelihood import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.posterior.build import Posterior
from hessfix.sampling.target import Sample
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind, faults_in

_REJECTED = float(stats.chi2.isf(0.01, 1))  # at 5% the honest shrinkage of a large, rare effect would be a fault
_WORTH_A_TEST = 1.0  # posterior sds from the maximum; a rejected value lies about 2.6 away
_MOST_TESTS = 8  # refits, for the coefficients that lie furthest
# Maximum likelihood inflates coefficients by up to 1 + this times the parameters for each row. A logit with a dummy
# for each pair of rows doubles them (Andersen 1970), and a probit does a little more.
_INFLATION = 4.0
_ROUNDING = 1e-8  # of a part, beside the whole
_ADVICE = "Use prior='minimal' or a prior of your own, or report `conf_int(method='profile')`."


def check_overruled(posterior: Posterior, sample: Sample) -> list[Fault]:
    """Return a fault for the coefficients in which the default prior outweighs the data."""
    if sample.faults or not posterior.prior.is_automatic or posterior.prior.is_flat:
        return []
    names, kind = posterior.likelihood.names, FaultKind.OVERRULED
    rejected = "The default prior overrules the data: the likelihood rejects the posterior mean of {}."
    reverse = "The default prior overrules the data: the interval of {} lies on the side that they speak against."
    return [
        *faults_in(names, _rejected(posterior, sample), kind, rejected, _ADVICE),
        *faults_in(names, _reversed(posterior, sample), kind, reverse, _ADVICE),
    ]


def _rejected(posterior: Posterior, sample: Sample) -> Mask:
    """Return a mask of the determined coefficients whose mean fails its likelihood-ratio test, beyond their bias."""
    likelihood, examination = posterior.likelihood, posterior.examination
    allowed = np.sort([sample.mean, sample.mean * _inflation(posterior)], axis=0)
    nearest = np.clip(posterior.maximum, *allowed)
    distances = np.abs(posterior.maximum - nearest) / np.sqrt(sample.weights @ (sample.params - sample.mean) ** 2)
    distances[~_coefficients(likelihood) | support(examination.undetermined)] = 0.0
    suspects = [j for j in np.argsort(-distances)[:_MOST_TESTS].tolist() if distances[j] > _WORTH_A_TEST]
    rejected = np.zeros(likelihood.size, dtype=bool)
    if suspects:
        ratios = LikelihoodRatios(DenseSuprema(likelihood, examination, sample.mean))
        found = ratios.statistics([{j: nearest[j]} for j in suspects])
        # Where a refit fails, Wald's statistic decides.
        rejected[suspects] = np.where(np.isnan(found), distances[suspects] ** 2, found) > _REJECTED
    return rejected


def _inflation(posterior: Posterior) -> float:
    """Return the largest factor by which the prior may rightly shrink the maximum likelihood estimates."""
    likelihood = posterior.examination.likelihood
    count = posterior.examination.ridges.free.sum() + (likelihood.absorbed.count if likelihood.absorbed else 0)
    return float(1 + _INFLATION * count / (likelihood.nobs or np.inf))


def _reversed(posterior: Posterior, sample: Sample) -> Mask:
    """Return a mask of the separated effects that run to one infinity, and whose 95% interval has the other sign."""
    examination = posterior.examination
    effects = separated_parameters(examination) & _coefficients(posterior.likelihood, intercepts=False)
    reverse, escapes = np.zeros_like(effects), Escapes(examination.separation)
    if effects.any():
        signs: Array = np.sign(weighted_quantiles(sample.params[:, effects], sample.weights, np.array([0.025, 0.975])))
        for j, (low, high) in zip(np.flatnonzero(effects).tolist(), signs.astype(int).tolist(), strict=True):
            reverse[j] = low == high != 0 and not escapes(j, low) and _escapes_alone(posterior, j, -low)
    return reverse


def _escapes_alone(posterior: Posterior, j: int, side: int) -> bool:
    """Return whether coefficient j runs off on this side with only its own term and the intercepts moving.

    Where only a delicate combination of terms separates, its signs say little of any one term's effect.
    """
    likelihood, separation = posterior.likelihood, posterior.examination.separation
    still = _coefficients(likelihood, intercepts=False)
    for columns in likelihood.terms.values():
        still[columns] &= j not in columns
    others = separation.span[still & support(separation.span)]
    within = linalg.null_space(others / np.linalg.norm(others, axis=1, keepdims=True), _ROUNDING)
    span, rows = separation.span @ within, separation.rows @ within
    if not np.linalg.norm(span[j]) > _ROUNDING * np.linalg.norm(separation.span[j]):
        return False
    is_moved = np.linalg.norm(rows, axis=1) > _ROUNDING * np.linalg.norm(separation.rows, axis=1)
    return Escapes(replace(separation, span=span, rows=rows[is_moved], escape=0 * separation.escape))(j, side)


def _coefficients(likelihood: Likelihood, intercepts: bool = True) -> Mask:
    """Return a mask of the linear predictors' coefficients. An intercept's sign depends on the units and origins."""
    chosen = np.zeros(likelihood.size, dtype=bool)
    for predictor in likelihood.predictors:
        chosen[predictor.columns] = True
        if not intercepts:
            chosen[predictor.columns[_in_the_constant(predictor)]] = False
    return chosen


def _in_the_constant(predictor: Predictor) -> Mask:
    """Return a mask of the columns that add up to a constant: an intercept, or a full set of dummies."""
    parts = predictor.level(1.0) * predictor.means
    return (np.abs(parts) > _ROUNDING) & (abs(parts.sum() - 1) < _ROUNDING)
