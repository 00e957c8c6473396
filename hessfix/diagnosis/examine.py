"""The checks of a diagnosis, in order."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hessfix.diagnosis import boundary, flat
from hessfix.diagnosis.collinearity import Ridges, stays_level
from hessfix.diagnosis.design import DesignReport, examine_design
from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.diagnosis.healthy import certain_peak
from hessfix.diagnosis.maximum import has_maximum, judge_estimate, unfinished_finding
from hessfix.diagnosis.near_separation import near_separation
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import Separation
from hessfix.errors import InputError
from hessfix.likelihood import Domain, Likelihood
from hessfix.search.expansion import expand
from hessfix.search.maximize import LEVEL, edges_reached, maximize, noise_at
from hessfix.search.multistart import escape_plateau, find_local_maxima
from hessfix.search.newton import NEARLY_THERE, Peak
from hessfix.search.profile import NEGLIGIBLE, Tail
from hessfix.search.share_expansion import expand_in_share
from hessfix.search.starts import valid_starts
from hessfix.search.straighten import learn_shear
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array, Mask

# Estimated seconds for each open-ended part of the search.
_CLIMB_SECONDS, _MULTISTART_SECONDS, _WALK_SECONDS = 15.0, 3.0, 5.0
_ABSURD = 1e14  # a log-likelihood that no data could give
_COLLAPSED = 1e-12  # a width as a share of its coordinate, which leaves too few digits to be a real one
_WELL_CURVED = 0.5  # curvature per squared column; a regular peak has 1 in every direction
_HIGHER = 0.02  # log units above the peak, at which a walk has found a better one
_STILL_RISING = 1.0  # log units above it, even after moving there
_DEAR = 0.01  # estimated seconds per evaluation, at which the budgets no longer cover a search and 2,000 draws
_SLOW_NOTICE = (
    "This model's likelihood takes about {:.1g} s to evaluate, so hessfix will need a minute or more and may end "
    "without a reliable answer. A smaller model, or statsmodels' default options, may be far quicker."
)


@dataclass(eq=False)
class Examination:
    """A diagnosis, with the geometry behind it that the choice of prior needs."""

    surface: Surface
    ridges: Ridges
    separation: Separation
    peaks: list[Peak]  # highest first
    findings: list[Finding]
    tails: list[Tail] = field(default_factory=list)
    short_ridges: list[Mask] = field(default_factory=list)
    unbounded: bool = False
    unfinished: bool = False
    remarks: list[str] = field(default_factory=list)
    has_maximum: bool = True  # one that is finite and inside the domain, so that an ordinary fit exists
    design: DesignReport = field(default_factory=DesignReport)

    @property
    def likelihood(self) -> Likelihood:
        return self.surface.likelihood

    @property
    def domain(self) -> Domain:
        """The domain that was given, with any limits and shear that the search learned."""
        return self.surface.domain

    @property
    def plateau_depths(self) -> Array:
        return flat.plateau_depths(self.surface, self.tails)

    @property
    def undetermined(self) -> Array:
        """Columns that span the directions in which the data do not pin the parameters down."""
        alone = support(np.column_stack([self.plateau_depths < flat.SHALLOW, *self.short_ridges]))
        if self.domain.shear is not None:
            alone |= support(self.domain.shear[:, alone])
        return np.hstack([self.ridges.directions, self.separation.span, np.eye(len(alone))[:, alone]])

    def expand(self, likelihood: Likelihood, centre: Array) -> Likelihood | None:
        """Return an expansion about `centre`; None if there is a second peak or a plateau that it could not follow."""
        if self.unbounded or self.unfinished or self.short_ridges or likelihood.may_have_modes:
            return None
        arguments = likelihood, self.domain, centre, self.ridges.free, self.ridges.reduction
        plateaus = {(tail.index, tail.side) for tail in self.tails if tail.depth < NEGLIGIBLE}
        for limit in likelihood.limits:
            if limit.link and plateaus == {(limit.index, limit.side)}:
                return expand_in_share(*arguments, limit.index, limit.link)
        return None if plateaus else expand(*arguments)

    @cached_property
    def expansion(self) -> Likelihood | None:
        """The one about the maximum."""
        return self.expand(self.likelihood, self.surface.space.to_params(self.peaks[0].point))

    @property
    def diagnosis(self) -> Diagnosis:
        diagnosis = self.design.diagnosis(self.likelihood, self.findings, support(self.undetermined))
        return replace(diagnosis, remarks=tuple(self.remarks))


def examine(
    likelihood: Likelihood, domain: Domain, budget: Budget, straightenings: int = 3, also: Array | None = None
) -> Examination:
    """Find the maximum and everything that is wrong around it. The search `also` starts from these parameters."""
    surface = Surface(likelihood, domain, budget)
    if (certain := certain_peak(surface)) is not None:
        nothing = np.zeros((likelihood.size, 0))
        return Examination(
            surface, Ridges(nothing, []), Separation.none(likelihood.size), [certain], near_separation(surface, certain)
        )
    if likelihood.cost > _DEAR and not surface.has_derivatives and not budget.spent:
        budget.progress.announce(_SLOW_NOTICE.format(likelihood.cost), np.inf)
    is_level = partial(stays_level, surface, _benign_point(surface))
    ridges, separation, design = (likelihood.examine_design or examine_design)(likelihood, domain, is_level)
    estimate = _reduced_estimate(likelihood.estimate, domain, ridges)
    # A bound on a redundant column is no bound in the reduced model, so then every column stays in the search.
    searched = ridges.free | (surface.space.bounded & support(ridges.directions)).any()
    peaks = _find_peaks(surface, [estimate, _reduced_estimate(also, domain, ridges)], searched, separation.escape)
    if peaks[0].value > _ABSURD:
        raise InputError(
            "The log-likelihood rises without limit. If the function returns the negative log-likelihood, as a "
            "minimizer needs, change its sign; otherwise give `bounds=` that keep the parameters valid."
        )
    if not likelihood.concave and (narrower := boundary.within_natural_limits(surface, peaks[0])) is not domain:
        return examine(likelihood, narrower, budget, also=also)
    if straightenings and not surface.has_derivatives and (shear := learn_shear(surface, peaks[0])) is not None:
        return examine(likelihood, replace(domain, shear=shear), budget, straightenings - 1, also)
    examination = Examination(surface, ridges, separation, peaks, list(design.findings), design=design)
    if peaks[0].out_of_time:
        examination.unfinished = True
        examination.findings.append(unfinished_finding())
        return examination
    if not likelihood.concave and not _has_collapsed(surface, peaks[0]):
        _explore(examination)
    if not (surface.has_derivatives or domain.noise) and (noise := noise_at(surface, examination.peaks[0])):
        top = surface.space.to_params(examination.peaks[0].point)
        return examine(likelihood, replace(domain, noise=noise), budget, straightenings, top)
    if also is None and (higher := _off_the_plateau(examination, searched)) is not None:
        return examine(likelihood, domain, budget, also=higher)
    _describe_maximum(examination, estimate)
    return examination


def _off_the_plateau(examination: Examination, free: Mask) -> Array | None:
    """Return higher parameters if the climb on a likelihood of unknown form ended on level ground, or never ended."""
    surface, likelihood, loose = examination.surface, examination.likelihood, support(examination.undetermined)
    if not likelihood.may_have_modes or likelihood.predictors:
        return None
    if not (loose.any() or _is_unbounded(examination, loose)):
        return None
    return escape_plateau(surface, examination.peaks[0], loose, free, surface.budget.spent + _MULTISTART_SECONDS)


def _describe_maximum(examination: Examination, estimate: Array | None) -> None:
    """Add the findings on where the maximum lies, and on whether the fit reached it."""
    surface, likelihood, peak = examination.surface, examination.likelihood, examination.peaks[0]
    edges, explained = edges_reached(surface, peak), support(examination.undetermined)
    is_separated = examination.separation.span.size or len(examination.design.separated)
    examination.findings += boundary.edge_findings(surface, edges, explained, peak)
    if not likelihood.concave and _is_unbounded(examination, explained):
        examination.unbounded = True
        examination.findings.append(boundary.unbounded_finding())
    elif peak.blocked and not edges and (likelihood.has_barrier or not explained.any()):
        examination.findings.append(boundary.wall_finding(likelihood))
    elif likelihood.concave and likelihood.margins and not is_separated and surface.space.is_identity:
        examination.findings += flat.flat_top_findings(surface, peak) or near_separation(surface, peak)
    examination.has_maximum = has_maximum(
        likelihood, examination.findings, examination.plateau_depths, examination.ridges.free
    )
    examination.findings += judge_estimate(
        surface, estimate, peak, examination.ridges.free, examination.findings, examination.has_maximum
    )


def with_tails(examination: Examination, tails: list[Tail]) -> Examination:
    """Return the examination with tails that its own walks missed, and with findings for them."""
    depths = flat.plateau_depths(examination.surface, tails)
    findings = examination.findings + flat.plateau_findings(examination.surface, tails, depths)
    return replace(
        examination, tails=examination.tails + tails, findings=list({str(one): one for one in findings}.values())
    )


def _has_collapsed(surface: Surface, peak: Peak) -> bool:
    """Return whether the peak is so narrow that only rounding can have stopped the climb."""
    is_narrow = ((peak.widths > 0) & (peak.widths < _COLLAPSED * np.abs(peak.point))).any()
    # Where rounding is measured, and is too small to have stopped it, the data are merely that precise.
    return bool(is_narrow and not (peak.converged and noise_at(surface, peak)))


def _is_unbounded(examination: Examination, explained: Mask) -> bool:
    peak = examination.peaks[0]
    still_rising = any(tail.depth < -_STILL_RISING for tail in examination.tails)
    accounted_for = (
        peak.converged or peak.blocked or peak.out_of_time or peak.expected_gain < NEARLY_THERE or explained.any()
    )
    return bool(_has_collapsed(examination.surface, peak) or still_rising or not accounted_for)


def _benign_point(surface: Surface) -> Array:
    likelihood = surface.likelihood
    return valid_starts(surface, likelihood.estimate)[-1] if likelihood.presumed_predictors else likelihood.starts[0]


def _reduced_estimate(estimate: Array | None, domain: Domain, ridges: Ridges) -> Array | None:
    """Return the estimate without its arbitrary, often huge, component along the ridges."""
    if estimate is None or not ridges.pivots or not np.isfinite(estimate).all():
        return estimate
    return estimate if (domain.bounded & support(ridges.directions)).any() else ridges.reduction @ estimate


def _find_peaks(surface: Surface, estimates: list[Array | None], free: Mask, escape: Array) -> list[Peak]:
    likelihood, budget = surface.likelihood, surface.budget
    first, *others = valid_starts(surface, *estimates)
    if likelihood.concave and escape.any() and surface.space.is_identity:
        first = max([first, first + escape], key=surface.value)
    # Newton steps with exact derivatives are few enough to afford on any data.
    steps = 40 * (5 + likelihood.size) * likelihood.cost * surface.has_derivatives
    allowance = np.inf if likelihood.concave else max(_CLIMB_SECONDS, steps)
    peak = maximize(surface, first, free, budget.spent + allowance)
    if likelihood.may_have_modes:
        return find_local_maxima(surface, peak, others[:3], free, budget.spent + _MULTISTART_SECONDS)
    # An optimizer that ran off to an edge or a plateau may have passed the peak by.
    doubtful = not peak.converged or (not likelihood.concave and peak.curvatures.min(initial=1) < _WELL_CURVED)
    for start in others[:2] if doubtful else []:
        other = maximize(surface, start, free, budget.spent + allowance / 2)
        peak = other if other.value > peak.value + LEVEL else peak
    return [peak]


def _explore(examination: Examination) -> None:
    """Add the ridges and plateaus that only walking the likelihood can show."""
    surface, likelihood = examination.surface, examination.likelihood
    deadline = surface.budget.spent + _WALK_SECONDS
    separated = support(examination.separation.span)
    peak = flat.settle(surface, examination.peaks[0])
    if likelihood.may_plateau.any():
        examination.ridges, straight = flat.find_straight_ridges(surface, peak, examination.ridges, ~separated)
        examination.findings += straight
        peak = flat.reduced_peak(surface, peak, examination.ridges.free) if straight else peak
    candidates = examination.ridges.free & ~separated
    for _ in range(2):
        walked = flat.find_tails(surface, peak, candidates & likelihood.may_plateau, deadline)
        examination.tails = flat.with_limits(surface, peak, walked, candidates, examination.ridges.free)
        higher = min(examination.tails, key=lambda tail: tail.depth, default=None)
        if higher is None or higher.depth > -_HIGHER:
            break
        peak = flat.settle(
            surface, maximize(surface.ignoring_errors(), higher.highest, examination.ridges.free, deadline + 2)
        )
    examination.peaks[0] = peak
    depths = examination.plateau_depths
    examination.findings += flat.plateau_findings(surface, examination.tails, depths)
    # Beside a wall no width can be measured, so every short walk would look level.
    candidates &= (depths >= flat.SHALLOW) & (not peak.blocked or bool(edges_reached(surface, peak)))
    if likelihood.chart is not None:
        # At an edge of a chart, such as a zero variance, other working values stop moving the parameters.
        at_edge = [j for j, _ in edges_reached(surface, peak) if j in likelihood.chart.columns]
        candidates[likelihood.chart.columns] &= not at_edge
    examination.short_ridges = [
        group & ~separated for group in flat.find_short_ridges(surface, peak, candidates, deadline + 2)
    ]
    examination.findings += [flat.short_ridge_finding(likelihood.names, group) for group in examination.short_ridges]
