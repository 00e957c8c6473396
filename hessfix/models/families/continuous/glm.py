"""The GLM families with a scale: Gaussian, Gamma, InverseGaussian and Tweedie."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.covariance import Dispersion
from hessfix.likelihood.design import Margins, Predictor
from hessfix.models.dispersion import ROBUST_ERRORS, RowTerms, frequencies_of, given_scale, quasi_likelihood
from hessfix.models.families.continuous.deviance import Deviance, Gaussian, LeastSquares, PowerVariance
from hessfix.models.families.continuous.linear import linear_likelihood
from hessfix.models.families.continuous.scale_integral import ChiSquareScale, Curve, KnownScale, TabulatedScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood, perfect_fit
from hessfix.models.inputs import RegressionData, link_power, overrides, read_regression, require_range, unsupported
from hessfix.models.kernels.family import Family
from hessfix.models.kernels.power_link import PowerLink
from hessfix.support.arrays import Array, Mask

VARIANCE_POWERS = {"Gaussian": 0.0, "Gamma": 2.0, "InverseGaussian": 3.0}


def adapt_continuous_glm(model: Any, result: Any) -> Likelihood:
    """Return the likelihood of the coefficients, with the scale integrated out unless the fit fixed it."""
    name = type(model.family).__name__
    if overrides(model, "loglike", "loglike_mu"):
        raise unsupported(
            f"a {name} GLM with its own log-likelihood",
            "Pass it to `hessfix.rescue_loglike`, with the log of the scale as a parameter.",
        )
    power = VARIANCE_POWERS[name] if name in VARIANCE_POWERS else _tweedie_power(model.family)
    link = link_power(model.family.link, f"the {name} family")
    rows = read_regression(model, model.freq_weights * model.var_weights)
    if power >= 2:
        require_range(rows.endog, rows.endog > 0, "above zero")
    elif power > 0:
        require_range(rows.endog, rows.endog >= 0, "zero or more")
        if not rows.endog.any():
            raise InputError("The outcome is zero in every row, so there is nothing to model. Check the outcome.")
    if getattr(model.family, "eql", False) and power:
        _refuse_perfect_fit(rows, link, power)
        rough_scale = float(np.average(rows.endog, weights=rows.weights)) ** (2 - power)
        return quasi_likelihood(
            model, result, rows, model.family, partial(_deviance, power=power, link=link), rough_scale
        )
    informative = (rows.endog > 0) | (power == 0)
    counts, var_weights = (
        np.asarray(weights, dtype=float)[rows.used][informative] for weights in (model.freq_weights, model.var_weights)
    )
    curve: Curve
    if (scale := given_scale(result)) is not None:
        curve = KnownScale(scale)
    elif power in (0, 3):
        curve = ChiSquareScale(counts.sum())
    else:
        curve = TabulatedScale(power, var_weights * rows.endog[informative] ** (2 - power), counts)
    if (power, link) == (0, 1):
        likelihood = linear_likelihood(rows, curve, counts.sum())
    else:
        if not isinstance(curve, KnownScale):
            _refuse_perfect_fit(rows, link, power)
        likelihood = ScaledLikelihood(_deviance(rows, power, link), curve, counts.sum())
    if power and scale is None:
        terms, advice = (
            RowTerms(rows, model.family, len(model.endog)),
            f"For errors that do not rest on the family's shape, {ROBUST_ERRORS}.",
        )
        likelihood.dispersion = Dispersion("family", terms, frequencies_of(model, rows), advice)
    # statsmodels has no Tweedie likelihood at the other powers, and clips a tiny ratio of outcome to mean.
    if (name != "Tweedie" or 1 < power <= 2) and (power != 2 or rows.endog.min() > 1e-12 * rows.endog.max()):
        likelihood.reference = partial(_from_own_deviance, model, curve)
    return likelihood


def _tweedie_power(family: Any) -> float:
    power = float(family.var_power)
    if not (power in VARIANCE_POWERS.values() or 1.01 <= power < (np.inf if family.eql else 2)):
        raise unsupported(
            f"a Tweedie family with var_power={power:g}, for which statsmodels has no usable likelihood",
            "Use a power of 0, 1 or 3, or one from 1.01 to 2. With eql=True, any higher one serves too.",
        )
    return power


def _from_own_deviance(model: Any, curve: Curve, params: Array) -> float:
    mean = model.family.fitted(model.exog @ params + model._offset_exposure)
    return float(curve(np.asarray(model.family.deviance(model.endog, mean, model.var_weights, model.freq_weights)), 0))


def _linked(mean: Array, link: float) -> Array:
    return np.log(mean) if link == 0 else mean**link


def _deviance(rows: RegressionData, power: float, link: float) -> Likelihood:
    average = np.average(rows.endog, weights=rows.weights)
    typical = np.average(np.abs(rows.endog), weights=rows.weights) or 1.0
    level = float(_linked(np.asarray(-typical if link == -1 and average < 0 else typical), link))
    predictor = rows.predictor(outcome_scale=abs(level) if link else 1.0)
    if rows.offset is not None:
        level -= rows.offset.min() if link else np.average(rows.offset, weights=rows.weights)
    starts = [predictor.level(level)]
    if (rows.endog > 0).all():
        target = _linked(rows.endog, link) - (0.0 if rows.offset is None else rows.offset)
        starts.append(LeastSquares(rows.exog, target, predictor).solution)
    if link > 0 or (link < 0 and (power, link) != (0, -1)):
        shift = 0.0 if rows.offset is None else rows.offset
        starts = [start for start in starts if (rows.exog @ start + shift > 0).all()] or starts[:1]
    family: Family = Gaussian(link) if power == 0 else PowerVariance(power)
    if power and link:
        family = PowerLink(family, link)
    deviance = Deviance(rows.labels, starts, family, [rows.endog], [predictor])
    deviance.set_regular(concave=link == 0 and 1 < power <= 2)
    # The deviance stays finite as the mean falls to 0 (Gaussian, or a zero outcome) or grows (inverse Gaussian).
    finite_at_zero, finite_at_infinity = power == 0 or not rows.endog.all(), power > 2
    deviance.has_barrier = (link > 0 and finite_at_zero) or (link < 0 and finite_at_infinity)
    # A gamma's likelihood falls only like a power of its mean, which may be too slowly for a variance.
    deviance.may_plateau[:] = (link <= 0 and power == 0) or (link >= 0 and power > 2) or (link > 0 and power == 2)
    if link <= 0 and power < 2 and (power, link) != (0, -1) and (rows.endog <= 0).any():
        pull = np.where(rows.endog <= 0, 1.0 if link else -1.0, 0.0)
        what = "have an outcome of zero or less that is fitted ever better as its mean falls to zero"
        deviance.margins = [Margins(rows.exog, predictor.columns, pull, what=what)]
    return deviance


def _refuse_perfect_fit(rows: RegressionData, link: float, power: float) -> None:
    """Raise if the deviance can reach zero."""
    inside = rows.endog != 0 if link <= 0 else np.ones(len(rows.endog), dtype=bool)
    fitted = rows.subset(inside)
    if not inside.any():
        raise perfect_fit(len(inside), 0)
    target = _linked(fitted.endog, link) - (0.0 if fitted.offset is None else fitted.offset)
    if not np.isfinite(target).all() or (power == 0 and link > 0 and (rows.endog < 0).any()):
        return
    problem = LeastSquares(fitted.exog, target, fitted.predictor())
    if problem.is_exact and (inside.all() or _can_vanish(rows.predictor(), inside)):
        raise perfect_fit(len(target), int(problem.rank))


def _can_vanish(predictor: Predictor, fixed: Mask) -> bool:
    """Return whether the index of every other row can move one way while that of the `fixed` rows stays."""
    exog = predictor.exog @ predictor.standardizer
    program = optimize.linprog(
        np.zeros(exog.shape[1]),
        exog[~fixed],
        -np.ones((~fixed).sum()),
        exog[fixed],
        np.zeros(fixed.sum()),
        (None, None),
    )
    return bool(program.status == 0)
