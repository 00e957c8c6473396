"""The likelihood of the kept parameters, with the levels maximized out."""

from dataclasses import replace

import numpy as np

from hessfix.errors import InputError
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.profile import ProfileLikelihood
from hessfix.levels.read import FixedEffects
from hessfix.levels.report import examine_levels
from hessfix.levels.separation import Fitted, fit_panel
from hessfix.likelihood import Likelihood, Margins
from hessfix.models import split_fit
from hessfix.models.dispersion import RowTerms
from hessfix.models.families.continuous.linear import linear_likelihood
from hessfix.models.families.continuous.scale_integral import ChiSquareScale, KnownScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.models.inputs import RegressionData
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


def eliminate(effects: FixedEffects) -> Likelihood:
    """Return the likelihood of the kept parameters. Its `absorbed` is an `Eliminated`."""
    panel, pooled, width = effects.panel, effects.pooled, effects.panel.design.width
    if isinstance(pooled, ScaledLikelihood):
        coefficients = effects.factorization.solve(
            panel.design.rmatvec(panel.trials * (panel.data[0][:, 0] - panel.offset))
        )
        every = np.ones(len(panel.pull), dtype=bool)
        fitted = Fitted(every, every, [], coefficients, 0 * coefficients, True)
    else:
        fitted = fit_panel(panel, effects.ridges.free[:width], pooled.starts[0][width:], effects.is_count)
    if not fitted.varying.any():
        raise InputError(
            f"The outcome is constant within every level of {listing(effects.factor_names)}, so the levels predict "
            "every row and nothing else can be estimated. Keep one row for each level, and leave the factor out."
        )
    held = effects.factorization if fitted.held.all() else panel.design.factorize(panel.trials * fitted.held)
    separated, leverages, index, scores = np.zeros((4, len(effects.predictor.exog)))
    separated[panel.source], index[panel.source] = ~fitted.held, panel.design.matvec(fitted.coefficients) + panel.offset
    scores[panel.source] = fitted.held * panel.score(index[panel.source], pooled.starts[0][width:])
    if (covariance := pooled.covariance) is not None and covariance.leverage_power and covariance.whitened is not None:
        leverages[panel.source] = held.factor_leverages()
    codes = tuple(factor.codes for factor in effects.coding.factors)
    levels = Eliminated(
        held.factor_rank,
        separated > 0,
        leverages,
        codes,
        index,
        scores,
        effects=effects,
        panel=panel,
        fitted=fitted,
        held=held,
    )
    likelihood = _least_squares(levels, pooled) if isinstance(pooled, ScaledLikelihood) else _profile(levels)
    if (result := split_fit(effects.fit)[1]) is not None:
        likelihood.estimate = effects.to_kept(np.array(result.params, dtype=float))
    return likelihood


def _least_squares(levels: Eliminated, pooled: ScaledLikelihood) -> Likelihood:
    """Return the likelihood of the regression within levels. Each level costs the scale one degree of freedom."""
    effects, panel = levels.effects, levels.panel
    within, count = effects.within.predictors[0], pooled.count - levels.count
    exog = within.exog @ _without_ridges(effects)
    outcome = levels.held.partial_out(panel.data[0][:, 0] - panel.offset)
    rows = RegressionData(outcome, exog, pooled.names, None, within.weights, slice(None), source=within.source)
    curve = pooled.curve if isinstance(pooled.curve, KnownScale) else ChiSquareScale(count)
    likelihood = linear_likelihood(rows, curve, count)
    effects.described(likelihood, replace(within, exog=exog))
    if (covariance := likelihood.covariance) is not None and covariance.whitened is not None:
        whitened = np.zeros((len(levels.index), exog.shape[1]))
        whitened[panel.source] = exog * np.sqrt(panel.trials)[:, None]
        likelihood.covariance = replace(covariance, whitened=whitened)
    return _with_levels(likelihood, levels)


def _without_ridges(effects: FixedEffects) -> Array:
    """Return a map of the partialled columns under which their dependences are exact, and not rounding error."""
    width = effects.panel.design.width
    return effects.ridges.reduction[:width, :width]


def _profile(levels: Eliminated) -> Likelihood:
    effects, fitted, pooled = levels.effects, levels.fitted, levels.effects.pooled
    panel, width = levels.panel.subset(fitted.varying), levels.panel.design.width
    start = np.append(fitted.coefficients[:width], pooled.starts[0][width:])
    index = panel.design.matvec(fitted.coefficients) + panel.offset
    likelihood = ProfileLikelihood(pooled.names, start, panel, index, _without_ridges(effects))
    likelihood.set_regular(concave=True)
    for name in ("lower", "upper", "edges", "weak_priors", "heavy_tails"):
        setattr(likelihood, name, getattr(pooled, name))
    # The levels follow the slopes so as to keep the other rows still, and so as to lift every separated one.
    exog, slopes = levels.held.within[fitted.varying] @ _without_ridges(effects), fitted.direction[:width]
    if (is_lifted := ~fitted.held[fitted.varying]).any() and slopes.any():
        scaled = slopes / effects.within.predictors[0].standardizer.diagonal() ** 2
        missing = is_lifted * (panel.design.matvec(fitted.direction) - exog @ slopes)
        exog += np.outer(missing, scaled @ _without_ridges(effects) / (scaled @ slopes))
    predictor = replace(effects.within.predictors[0].subset(np.flatnonzero(fitted.varying)), exog=exog)
    if not fitted.varying.all():
        meant = f"every row that the levels of {listing(effects.factor_names)} do not predict perfectly"
        predictor = replace(predictor, rows_meant=meant)
    likelihood.margins = [Margins(exog, predictor.columns, panel.pull, what=pooled.margins[0].what)]
    return _with_levels(effects.described(likelihood, predictor), levels)


def _with_levels(likelihood: Likelihood, levels: Eliminated) -> Likelihood:
    """Give the likelihood its levels, and a dispersion that counts them."""
    likelihood.absorbed, likelihood.examine_design = levels, examine_levels
    dispersion = levels.effects.pooled.dispersion
    if dispersion is None:
        return likelihood
    own, build = dispersion.terms, dispersion.build
    assert isinstance(own, RowTerms)

    def terms(params: Array, statistic: str) -> Array:
        index = np.zeros(own.count)
        index[levels.panel.source] = levels.index_at(likelihood, params)
        return replace(own, rows=replace(own.rows, offset=index[own.rows.used]))(0 * params, statistic)

    def at_scale(scale: Array | float) -> Likelihood:
        assert build is not None
        weights = build(scale).predictors[0].weights
        trials = np.ones(len(levels.panel.trials)) if weights is None else weights
        return _profile(replace(levels, panel=replace(levels.panel, trials=trials)))

    likelihood.dispersion = replace(dispersion, terms=terms, build=build and at_scale)
    return likelihood
