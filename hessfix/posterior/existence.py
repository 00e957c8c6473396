"""Whether the posterior under a prior integrates, and has a variance."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.flat import find_tails, settle
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import Separation
from hessfix.likelihood import Likelihood
from hessfix.posterior.density import PriorDensity, form_matrix
from hessfix.posterior.modes import climb_from
from hessfix.posterior.prior import Prior
from hessfix.posterior.propriety import improper_parameters
from hessfix.search.surface import Surface
from hessfix.support.arrays import Mask
from hessfix.support.faults import Fault, FaultKind, faults_in

_WALK_SECONDS = 4.0  # estimated; what is left unwalked here is walked again before sampling
_ABOVE_THE_PEAK = 0.3  # log-likelihood units; a value that is higher still is checked for rounding error


@dataclass(frozen=True, eq=False)
class Existence:
    """The parameters along which the posterior does not integrate, and those that have no variance."""

    improper: Mask
    heavy: Mask

    @property
    def lacking(self) -> Mask:
        return self.improper | self.heavy

    def faults(self, names: list[str], prior: str) -> list[Fault]:
        """Return the faults of a missing posterior or variance. `prior` is "this" or "a flat"."""
        endless = (
            f"Ever more extreme values fit about as well: under {prior} prior the posterior does not integrate along "
            "{}, so it has no mean."
        )
        heavy = (
            "The data allow extreme values of {}: the posterior has tails too heavy for a standard deviation to exist."
        )
        return [
            *faults_in(names, self.improper, FaultKind.IMPROPER, endless),
            *faults_in(names, self.heavy, FaultKind.NO_VARIANCE, heavy),
        ]


def posterior_surface(likelihood: Likelihood, examination: Examination, prior: Prior, jacobian: bool) -> Surface:
    """Return the posterior, on a box narrowed to where the prior is positive, and in the chart that suits the prior."""
    domain = examination.domain
    for name, frozen in prior.distributions.items():
        j, (lower, upper) = likelihood.names.index(name), frozen.support()
        if np.isfinite([lower, upper]).any() and not domain.is_charted(j):
            domain = domain.narrowed(j, lower, upper, "prior")
    for chart in (tail.chart for tail in domain.weak_priors if tail.chart):
        is_bounded = (domain.lower != likelihood.lower) | (domain.upper != likelihood.upper)
        if any(term.correlated for term in prior.terms) and not is_bounded[chart.columns].any():
            domain = replace(domain, chart=chart)  # in any other, the prior's pole is a funnel
    density = None if prior.is_flat else PriorDensity(prior, domain)
    surface = Surface(likelihood, domain, examination.surface.budget, density, jacobian)
    if likelihood.may_plateau.any() and not likelihood.has_derivatives:
        surface.ceiling = (
            float(likelihood.loglike(examination.surface.space.to_params(examination.peaks[0].point)[None])[0])
            + _ABOVE_THE_PEAK
        )
    return surface


def check_existence(likelihood: Likelihood, examination: Examination, prior: Prior) -> Existence:
    """Check collinearity and separation exactly under normal and t priors, and all else by walking the posterior."""
    names, size = likelihood.names, likelihood.size
    improper, heavy = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    if prior.jeffreys:  # it falls exponentially along every separating direction
        return Existence(
            improper_parameters(examination.domain, examination.ridges, Separation.none(size), _forms(prior, names)),
            heavy,
        )
    forms = _forms(prior, names)
    direct = support(forms[np.count_nonzero(forms, axis=1) == 1].T)
    direct |= support(form_matrix([term for term in prior.terms if term.correlated], names).T)  # a whole covariance
    doubtful = np.isfinite(examination.plateau_depths)
    doubtful[[tail.index for tail in examination.tails]] = True
    if prior.function is None:
        improper = improper_parameters(examination.domain, examination.ridges, examination.separation, forms)
        for known in examination.domain.heavy_tails:
            if not direct[known.index]:
                (improper if known.improper else heavy)[known.index] = True
        # A nested model is reached through one parameter, whatever priors the others have.
        plateaus = {(tail.index, tail.side) for tail in examination.tails if tail.is_plateau}
        for limit in likelihood.limits:
            improper[limit.index] |= (limit.index, limit.side) in plateaus and not forms[:, limit.index].any()
    else:
        doubtful[[tail.index for tail in examination.domain.heavy_tails]] = True
    if prior.function is not None or prior.distributions:
        doubtful |= support(examination.separation.span) | support(examination.ridges.directions)
    doubtful &= ~direct | np.isin(names, list(prior.distributions))
    if improper.any() or not doubtful.any():
        return Existence(improper, heavy)
    tails = examination.tails
    if not prior.is_flat:
        surface = posterior_surface(likelihood, examination, prior, jacobian=False)
        peak = settle(surface, climb_from(surface, examination, examination.peaks[0]))
        tails = find_tails(surface, peak, doubtful, surface.budget.spent + _WALK_SECONDS)
    for tail in tails:
        (improper if tail.is_plateau else heavy)[tail.index] = True
    return Existence(improper, heavy)


def _forms(prior: Prior, names: list[str]) -> np.ndarray:
    singles = np.eye(len(names))[[names.index(name) for name in (*prior.distributions, *prior.covered)]]
    return np.vstack([form_matrix(prior.terms, names), singles])
