"""The diagnosis of a model with fixed effects, made without forming their columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hessfix.diagnosis import boundary
from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.design import examine_design
from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.findings import Diagnosis
from hessfix.diagnosis.maximum import judge_estimate, unfinished_finding
from hessfix.diagnosis.nullspace import echelon, in_parameters, support
from hessfix.diagnosis.separation import Separation, find_separation
from hessfix.diagnosis.separation_finding import separation_finding
from hessfix.errors import InputError
from hessfix.fixed_effects import findings as words
from hessfix.fixed_effects.maximum import (
    described,
    first_guess,
    identified_basis,
    profile_likelihood,
    suspects,
    varying_rows,
)
from hessfix.fixed_effects.panel import dense
from hessfix.fixed_effects.profile import ProfileLikelihood
from hessfix.fixed_effects.read import FixedEffects
from hessfix.likelihood import Likelihood
from hessfix.likelihood.bounds import within_bounds
from hessfix.likelihood.covariance import AbsorbedLevels
from hessfix.models import split_fit
from hessfix.models.dispersion import RowTerms
from hessfix.search.maximize import edges_reached, maximize
from hessfix.search.starts import inside, standardizer
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array, Mask

_ROUNDING = 1e-9  # of the largest move along a direction, in any row's index
_FAR = 40.0  # an index at which a separated row is fitted to within rounding


@dataclass(frozen=True, eq=False)
class PanelExamination:
    """`inner` is of the parameters that are not absorbed. The masks are of the panel's rows."""

    effects: FixedEffects
    inner: Examination
    varying: Mask  # in a level whose outcome is not constant
    held: Mask  # not predicted perfectly

    def lifted(self, directions: Array, rows: Mask) -> Array:
        """Directions of the inner parameters as those of the model, with the levels making up for them in `rows`."""
        effects, coding = self.effects, self.effects.coding
        moves = -dense(effects.panel.means(rows.astype(float)) @ directions[: effects.width]).T
        sizes = np.abs(effects.within.exog).max(axis=0) + np.abs(effects.columns).max(axis=0)
        noise = _ROUNDING * sizes @ np.abs(directions[: effects.width])
        whole = coding.expand(directions.T, moves).T
        own = np.isin(np.arange(len(whole)), coding.others[coding.is_own])
        return np.where((np.abs(whole) > noise) | own[:, None], whole, 0.0)

    @cached_property
    def ridges(self) -> Array:
        ridges = self.lifted(self.inner.ridges.directions, np.ones(len(self.held), dtype=bool))
        return ridges[:, ridges.any(axis=0)]

    @cached_property
    def escapes(self) -> sparse.csc_array:
        """Columns that span the separating directions: those of the other parameters, and whole levels."""
        effects, coding = self.effects, self.effects.coding
        loose = np.flatnonzero(np.bincount(effects.panel.codes, self.held) == 0)
        parts = [self.lifted(self.inner.separation.span, self.held)]
        for some in np.array_split(loose, 1 + len(loose) // 256):
            moves = coding.expand(
                np.zeros((len(some), len(coding.others))), 1.0 * (some[:, None] == np.arange(coding.factor.levels))
            )
            parts.append(sparse.csc_array(np.where(np.abs(moves) > _ROUNDING, moves, 0.0).T))
        return sparse.hstack([sparse.csc_array(part) for part in parts], format="csc")

    @cached_property
    def is_separated(self) -> Mask:
        return np.bincount(self.escapes.indices, minlength=len(self.effects.coding.names)) > 0

    @cached_property
    def maximum(self) -> tuple[Array, Array]:
        """The inner parameters and each row's index, with the separated rows far out."""
        likelihood, panel = self.inner.likelihood, self.effects.panel
        params = self.inner.surface.space.to_params(self.inner.peaks[0].point)
        index = panel.index(params[None])[:, 0]
        if isinstance(likelihood, ProfileLikelihood):
            index[self.varying] = likelihood.fitted(params[None])[:, 0]
            nearest = np.minimum.reduceat(self.effects.pull * index, panel.starts[:-1])[panel.codes]
            return params, np.where(self.varying, index, index + self.effects.pull * (_FAR - nearest))
        return params, index + (panel.totals @ (panel.data[0][:, 0] - index) / panel.totals.sum(axis=1))[panel.codes]

    def whole(self, params: Array, index: Array) -> Array:
        """The model's parameters that go with these inner ones and this index."""
        panel = self.effects.panel
        return self.effects.coding.expand(
            params[None], (index - panel.index(params[None])[:, 0])[None, panel.starts[:-1]]
        )[0]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        effects, inner = self.effects, self.inner.diagnosis
        names, seen = effects.coding.names, effects.pooled.observations
        rows = np.unique(effects.source[~self.held])
        return replace(
            inner,
            unidentified=[names[j] for j in np.flatnonzero(support(self.ridges) | self.is_separated)],
            redundant=[names[j] for j in self._redundant()],
            separated_rows=(rows if seen is None else seen.index[rows]).tolist(),
        )

    @cached_property
    def standardized_ridges(self) -> Array:
        """An orthonormal basis of them, in units in which every column is of a like size."""
        effects, units = self.effects, np.ones(len(self.effects.coding.names))
        units[effects.coding.others[: effects.width]] = effects.within.standardizer.diagonal()
        return np.asarray(np.linalg.qr(self.ridges / units[:, None])[0])

    def _redundant(self) -> list[int]:
        """The factor's own columns first, then other dummies, and the later before the earlier."""
        effects, coding = self.effects, self.effects.coding
        if not self.ridges.size:
            return []
        dummies = [coding.others[factor.positions] for factor in effects.within.factors]
        order = np.concatenate([group[::-1] for group in (coding.factor.positions, *dummies, coding.others)])
        return echelon(self.standardized_ridges, list(dict.fromkeys(order.tolist())))[1]


def examine_panel(effects: FixedEffects, bounds: object, budget: Budget) -> PanelExamination:
    stand_in = described(Likelihood(effects.names, [np.zeros(len(effects.names))]), effects)
    stand_in.predictors = [effects.within]
    ridges, _, design = examine_design(stand_in, stand_in.domain())
    varying = varying_rows(effects)
    if not varying.any():
        raise InputError(
            f"The outcome is constant within every level of {effects.term.plain_name}, so the levels predict every row "
            "and nothing else can be estimated. Keep one row for each level, and leave the factor out."
        )
    likelihood = profile_likelihood(effects, varying, *first_guess(effects, identified_basis(effects.within, ridges)))
    surface = Surface(likelihood, within_bounds(likelihood.domain(), bounds), budget)
    start = inside(surface.space, surface.space.working_of(ridges.reduction @ likelihood.starts[0]))
    peak = maximize(surface, start, ridges.free | (surface.space.bounded & support(ridges.directions)).any())
    inner = Examination(surface, ridges, Separation.none(likelihood.size), [peak], [], design=design)
    inner.findings += [] if effects.coding.is_padded else design.findings
    inner.findings += words.constant_levels(effects, varying)
    held = varying.copy()
    if isinstance(likelihood, ProfileLikelihood):
        likelihood.margins = [suspects(effects, likelihood, varying, surface.space.to_params(peak.point))]
        held[varying] = ~_add_separation(inner, effects)
    if not (peak.converged or inner.separation.span.size):
        inner.unfinished = True
        inner.findings.append(unfinished_finding())
    inner.findings += boundary.edge_findings(surface, edges_reached(surface, peak), support(inner.undetermined))
    if not inner.findings:
        inner.findings += judge_estimate(surface, _estimate(effects), peak, ridges.free, [], True)
    examination = PanelExamination(effects, inner, varying, held)
    _describe_levels(examination)
    return examination


def _add_separation(inner: Examination, effects: FixedEffects) -> Mask:
    """The rows that the other parameters separate."""
    likelihood, ridges, margins = inner.likelihood, inner.ridges, inner.likelihood.margins[0]
    inner.separation, found = find_separation(likelihood, inner.domain, ridges)
    if found:
        inner.findings.append(separation_finding(likelihood, ridges, found[0], False))
        return found[0].lifted
    # A column that varies only in the levels that were set aside is left undetermined with them.
    units = standardizer(likelihood)[:, margins.columns[ridges.free[margins.columns]]]
    span = in_parameters(units, find_cone(margins.rows, 0 * margins.pull, units[margins.columns]).span)
    if span.size:
        inner.separation = replace(inner.separation, span=span, rows=np.zeros((0, span.shape[1])))
        inner.findings.append(words.only_in_constant_levels(effects, support(span)))
    return np.zeros(len(margins.pull), dtype=bool)


def _estimate(effects: FixedEffects) -> Array | None:
    """The fit's own estimates of the inner parameters."""
    coding, result = effects.coding, split_fit(effects.fit)[1]
    if result is None or np.size(result.params) != len(coding.names):
        return None
    params = np.array(result.params, dtype=float)
    if len(coding.constant):
        params[coding.constant] -= params[coding.constant[0]]
    return params[coding.others]


def _describe_levels(examination: PanelExamination) -> None:
    """What a sandwich and an estimated scale need to know of the levels, to be those of the whole model."""
    effects, likelihood, held = examination.effects, examination.inner.likelihood, examination.held
    panel, count = effects.panel, len(effects.coding.factor.codes)
    separated, leverages = np.zeros(count, dtype=bool), np.zeros(count)
    separated[effects.source[~held]] = True
    leverages[effects.source] = panel.trials / np.bincount(panel.codes, panel.trials)[panel.codes]
    index = np.zeros(count)
    index[effects.source] = examination.maximum[1]
    levels = len(np.unique(panel.codes[held]))
    likelihood.absorbed = AbsorbedLevels(levels, separated, leverages, (effects.coding.factor.codes,), index)
    if (covariance := likelihood.covariance) is not None and covariance.whitened is not None:
        whitened = np.zeros((count, effects.width))
        whitened[effects.source] = dense(panel.centred(panel.trials).design) * np.sqrt(panel.trials)[:, None]
        likelihood.covariance = replace(covariance, whitened=whitened)
    if (dispersion := effects.pooled.dispersion) is not None:
        own = dispersion.terms
        assert isinstance(own, RowTerms)
        fitted = replace(own, rows=replace(own.rows, offset=index[own.rows.used]))  # asked for only at the maximum
        likelihood.dispersion = replace(dispersion, terms=lambda _, name: fitted(np.zeros(effects.width + 1), name))
