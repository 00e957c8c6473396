"""The posterior of a model with fixed effects: sample the other parameters, then draw the levels given them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hessfix.fixed_effects.centre import centred_on_conditional, silent_rows
from hessfix.fixed_effects.examine import PanelExamination
from hessfix.fixed_effects.levels import Levels, NormalLevels, PoissonLevels
from hessfix.fixed_effects.marginal import MarginalLikelihood
from hessfix.fixed_effects.maximum import anchored, first_guess, identified_basis
from hessfix.fixed_effects.panel import Panel, whitened_basis
from hessfix.fixed_effects.quadrature import TOLERATED_ERROR, QuadratureLevels
from hessfix.fixed_effects.robust import level_widening
from hessfix.fixed_effects.tangent import Tangent, find_tangent
from hessfix.inference.methods import METHODS
from hessfix.inference.outcome import Inference
from hessfix.inference.sandwich.run import sample_robustly
from hessfix.likelihood.weights import FisherWeight, Hazard
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.models.families.counts.distributions import Poisson
from hessfix.posterior.build import Posterior, build_posterior, search_faults
from hessfix.posterior.minimal import ridge_terms, weak_terms
from hessfix.posterior.parts import LevelSums, Plane, relative_rates
from hessfix.posterior.prior import Prior
from hessfix.sampling.target import Goal, Sample, systematic
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind

_PROBES = 8  # points of the posterior at which the integrals over the levels are tried before sampling
_CHECKS = 64  # draws at which they are tried after it
_DISPERSION_RANGE = (0.01, 100.0)  # times its start, for the point of tangency, if its maximum is at an edge
_UNRESOLVED = Fault(
    FaultKind.NOT_COVERED,
    "The fixed effects could not be integrated out accurately, because the other coefficients are so uncertain.",
    advice="Drop the terms that separate the outcome.",
)


@dataclass(frozen=True, eq=False)
class Drawn:
    """`posterior` and `inference` are of the inner parameters, and `whole` of all the model's."""

    posterior: Posterior
    inference: Inference
    whole: Sample


@dataclass(frozen=True, eq=False)
class PanelPosterior:
    """Under the default prior, or under one that is `width` times as wide."""

    examination: PanelExamination
    tangent: Tangent | None  # None for least squares, whose prior is flat
    silent: Mask  # the rows whose levels say nothing of the other parameters
    width: float = 1.0

    @classmethod
    def of(cls, examination: PanelExamination) -> "PanelPosterior":
        effects, inner = examination.effects, examination.inner
        panel, nothing = effects.panel, np.zeros(len(examination.held), dtype=bool)
        if effects.information is None:
            return cls(examination, None, nothing)
        basis = identified_basis(effects.within, inner.ridges)
        params, index = first_guess(effects, basis)
        own = slice(effects.width, None)
        params[own] = np.clip(examination.maximum[0][own], *np.outer(_DISPERSION_RANGE, params[own]))
        if (weight := effects.information.weight).link == "log":
            return cls(examination, find_tangent(panel, weight, basis, params, index), nothing)
        rows = ~silent_rows(panel, basis, examination.varying)
        informing = panel.subset(rows)
        tangent = find_tangent(informing, weight, basis, params, index[rows])
        tangent = centred_on_conditional(informing, weight, basis, examination.held[rows], tangent)
        index += panel.centred(panel.trials).design @ tangent.params
        information, pulls = panel.trials.copy(), np.zeros(len(rows))
        index[rows], information[rows], pulls[rows] = tangent.index, tangent.information, tangent.pulls
        return cls(examination, Tangent(tangent.params, index, information, pulls), ~rows)

    @cached_property
    def _weights(self) -> Array:
        return self.examination.effects.panel.trials if self.tangent is None else self.tangent.information

    @cached_property
    def _panel(self) -> Panel:
        panel, tangent = self.examination.effects.panel, self.tangent
        return (
            panel.centred(self._weights)
            if tangent is None
            else anchored(panel, self._weights, tangent.params, tangent.index)
        )

    @cached_property
    def _groups(self) -> list[tuple[Mask, FisherWeight]]:
        """The rows of the levels that have one kind of prior, with the weight that it sums. Silent ones last."""
        effects = self.examination.effects
        assert effects.information is not None
        weight = effects.information.weight
        silent = [(self.silent & (effects.pull == side), Hazard(weight.link, outcome=side)) for side in (-1, 1)]
        return [(~self.silent, weight), *((rows, hazard) for rows, hazard in silent if rows.any())]

    @cached_property
    def _design(self) -> sparse.csr_array:
        """The model's own, in the order of the panel."""
        effects = self.examination.effects
        return effects.coding.design(effects.panel.codes, effects.columns)

    @cached_property
    def _sums(self) -> list[LevelSums]:
        """Each group's part of the prior."""
        effects, sums = self.examination.effects, []
        assert self.tangent is not None and effects.information is not None
        dispersion = None if effects.information.dispersion is None else len(effects.coding.names) - 1
        for rows, weight in self._groups:
            own, columns = effects.panel.subset(rows), np.arange(self._design.shape[1])
            means = own.totals @ own.data[0][:, 0] / own.totals.sum(axis=1)
            rates = relative_rates(own.totals, self.tangent.index[rows])
            sums.append(
                LevelSums(self._design[rows], columns, own.offset, own.totals, weight, dispersion, means, rates)
            )
        return sums

    def _levels(self, centre: Array | None = None, probes: Array | None = None) -> list[Levels]:
        """Of each group."""
        panel, pooled, tangent = self._panel, self.examination.effects.pooled, self.tangent
        if isinstance(pooled, ScaledLikelihood):
            scale = getattr(pooled.curve, "scale", None)
            return [NormalLevels(panel, np.zeros(panel.levels), 0.0, scale, pooled.count - panel.levels)]
        assert tangent is not None
        tilts, first = panel.members(tangent.pulls).sum(axis=1), panel.starts[:-1]
        if isinstance(panel.family, Poisson):
            return [PoissonLevels(panel, tilts, 1 / self.width)]
        centre, probes = tangent.params if centre is None else centre, self._guesses() if probes is None else probes
        fitted = None if self._sums[0].dispersion is None else self._sums[0].fitted
        levels = [
            QuadratureLevels(panel.subset(rows), tilts[rows[first]], 1 / self.width, weight, fitted=fitted)
            for rows, weight in self._groups
        ]
        return [some.fitted_to(centre, probes) for some in levels]

    def _draw(self, levels: list[Levels], params: Array, rng: np.random.Generator) -> Array:
        """As `Levels.draw`, for all the groups."""
        if len(levels) == 1:
            return levels[0].draw(params, rng)
        drawn = np.empty((len(params), self._panel.levels))
        for some, (rows, _) in zip(levels, self._groups, strict=True):
            drawn[:, rows[self._panel.starts[:-1]]] = some.draw(params, rng)
        return drawn

    def _guesses(self) -> Array:
        """Points about twice as far from the tangent's as posterior draws would be."""
        assert self.tangent is not None
        basis = identified_basis(self.examination.effects.within, self.examination.inner.ridges)
        whitened = whitened_basis(self._panel, basis, self._weights * ~self.silent)
        moves = 2 * np.random.default_rng(0).standard_normal((_PROBES, whitened.shape[1])) @ whitened.T
        return np.asarray(self.tangent.params + np.pad(moves, ((0, 0), (0, len(self.tangent.params) - len(basis)))))

    def _inner(self, levels: Levels) -> Posterior:
        inner, tangent = self.examination.inner, self.tangent
        if tangent is None:
            posterior = build_posterior(inner.likelihood, inner, "auto", insist=False)
            return replace(posterior, prior=posterior.prior.widened(self.width))
        names, width = inner.likelihood.names, self._panel.width
        tilt = np.pad(tangent.pulls @ self._panel.design, (0, len(names) - width))
        likelihood = MarginalLikelihood(names, tangent.params, levels, tilt)
        likelihood.set_regular(concave=inner.likelihood.concave)
        for name in ("predictors", "nobs", "model_name", "outcome_name", "notes", "covariance", "lower", "upper"):
            setattr(likelihood, name, getattr(inner.likelihood, name))
        prior = Prior(ridge_terms(inner) + weak_terms(inner.domain), covered=tuple(names[:width]), names=tuple(names))
        return Posterior(likelihood, inner, prior.widened(self.width), search_faults(inner))

    def whole_prior(self, inner: Prior) -> Prior:
        """Over all the model's parameters, for reporting. The samplers see it only through the integrals."""
        effects, tangent = self.examination.effects, self.tangent
        coding, information = effects.coding, effects.information
        terms = [term for term in inner.terms if not (coding.is_padded and term.along_ridge)]
        if tangent is None or information is None:
            return Prior(terms, names=tuple(coding.names), is_automatic=True)
        names, width = tuple(coding.names), self._design.shape[1]
        plane = Plane(np.pad(tangent.pulls @ self._design, (0, len(names) - width)), np.arange(0))
        return Prior(terms, is_automatic=True, parts=(plane, *self._sums), covered=names[:width], names=names)

    def sample(self, goal: Goal, method: str, rng: np.random.Generator) -> Drawn:
        """If the integrals prove inaccurate where the draws went, they are fitted to the draws and tried once more."""
        levels = self._levels()
        for attempt in range(2):
            posterior = self._inner(levels[0])
            run = _infer if posterior.likelihood.covariance is None else partial(sample_robustly, infer=_infer)
            posterior, inference = run(posterior, "auto", method, goal, rng)
            sample = _thinned(inference.adjust(inference.sample), 2 * int(max(goal.ess, goal.draws / 2)), rng)
            probes = sample.resample(_CHECKS, rng)
            is_accurate = all(some.error(probes) < TOLERATED_ERROR for some in levels)
            if is_accurate or attempt:
                break
            levels = self._levels(sample.mean, np.vstack([probes, sample.resample(3 * _CHECKS, rng)]))
        whole = self._whole(sample, self._draw(levels, sample.params, rng))
        return Drawn(
            posterior, inference, whole if is_accurate else replace(whole, faults=[*whole.faults, _UNRESOLVED])
        )

    def _whole(self, sample: Sample, drawn: Array) -> Sample:
        """`drawn` holds the levels as the centred panel has them, and is overwritten."""
        effects = self.examination.effects
        if self.examination.inner.likelihood.covariance is not None:
            centre = sample.weights @ drawn
            drawn -= centre
            drawn *= level_widening(self.examination, np.sqrt(np.einsum("i,ij,ij->j", sample.weights, drawn, drawn)))
            drawn += centre
        drawn += (self._panel.offset - effects.panel.offset)[effects.panel.starts[:-1]]
        drawn -= (effects.panel.means(self._weights) @ sample.params[:, : effects.width].T).T
        params = effects.coding.expand(sample.params, drawn)
        mcse = np.array([np.sqrt(sample.weights @ (column - sample.weights @ column) ** 2) for column in params.T])
        mcse /= np.sqrt(max(sample.ess, 1.0))
        is_own = effects.coding.is_own
        mcse[effects.coding.others[is_own]] = sample.mcse[is_own]
        return replace(sample, params=params, mcse=mcse)


def _infer(
    posterior: Posterior, given: object, method: str, goal: Goal, rng: np.random.Generator
) -> tuple[Posterior, Inference]:
    """With no second diagnosis, since these likelihoods have one peak and no plateau."""
    return posterior, METHODS[method](posterior, goal, rng)


def _thinned(sample: Sample, most: int, rng: np.random.Generator) -> Sample:
    """Each draw is about to get a value for every level, so no more are kept than are worth that."""
    if len(sample.weights) <= most * 1.1:
        return sample
    return replace(sample, params=sample.params[systematic(sample.weights, most, rng)], weights=np.full(most, 1 / most))
