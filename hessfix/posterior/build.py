"""From a diagnosis and the `prior` argument to something that a sampler can draw from."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.errors import ImproperPosteriorError
from hessfix.likelihood import Likelihood
from hessfix.posterior.automatic import automatic_prior
from hessfix.posterior.existence import check_existence, posterior_surface
from hessfix.posterior.jeffreys import RootDeterminant
from hessfix.posterior.minimal import minimal_prior, ridge_terms
from hessfix.posterior.prior import Prior
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind


@dataclass(frozen=True, eq=False)
class Posterior:
    """A likelihood and a prior. `faults` are the reasons, known before sampling, why its moments cannot be trusted."""

    likelihood: Likelihood
    examination: Examination
    prior: Prior
    faults: list[Fault]
    is_proper: bool = True
    expansion: Likelihood | None = None  # stands in for the likelihood while a sampler runs

    def surface(self, jacobian: bool = True) -> Surface:
        return posterior_surface(self.expansion or self.likelihood, self.examination, self.prior, jacobian)

    def widened(self) -> "Posterior":
        return replace(self, prior=self.prior.widened())

    @property
    def has_variance(self) -> Mask:
        """The parameters whose posterior variance exists by theory, if there is no fault."""
        likelihood, prior = self.likelihood, self.prior
        direct = [name for term in prior.terms if len(term.weights) == 1 for name in term.weights]
        direct += prior.covered
        understood = likelihood.tails_are_known and prior.function is None and not prior.distributions
        return np.isin(likelihood.names, direct) | understood

    @property
    def maximum(self) -> Array:
        """The parameters at the highest point of the likelihood that was found."""
        return self.examination.surface.space.to_params(self.examination.peaks[0].point)


def build_posterior(likelihood: Likelihood, examination: Examination, given: Prior | str, insist: bool) -> Posterior:
    """Choose the prior and check it. An improper posterior is an error unless the caller will `insist` on it."""
    prior = _chosen(likelihood, examination, given)
    existence = check_existence(likelihood, examination, prior)
    names, faults = likelihood.names, search_faults(examination)
    lacking = existence.faults(names, "a flat" if prior.is_flat and not insist and isinstance(given, Prior) else "this")
    if existence.improper.any() and not insist and given not in ("auto", "minimal"):
        advice = "Use prior='auto', give those parameters a proper prior, or change the model."
        cause = "" if examination.diagnosis.ok else f"\n\n{examination.diagnosis}"
        raise ImproperPosteriorError(f"{lacking[0]} {advice}{cause}", examination.diagnosis)
    faults += lacking
    return Posterior(likelihood, examination, prior, faults, is_proper=not existence.improper.any())


def search_faults(examination: Examination) -> list[Fault]:
    """Return the faults that follow if no maximum was reached."""
    faults = []
    if examination.unbounded:
        text = "The likelihood has no maximum that could be found: the fit was still improving when the search ended."
        faults.append(Fault(FaultKind.IMPROPER, text))
    if examination.unfinished:
        text = "The search for the maximum ran out of time, so the posterior was not checked."
        faults.append(Fault(FaultKind.UNFINISHED, text))
    return faults


def _chosen(likelihood: Likelihood, examination: Examination, given: Prior | str) -> Prior:
    """Return the prior that `given` stands for on this sample."""

    def still_open(trial: Prior) -> Mask:
        return check_existence(likelihood, examination, trial).lacking

    if given == "minimal":
        return minimal_prior(examination, still_open)
    if isinstance(given, str):
        given = Prior(ridge_terms(examination), jeffreys=True) if given == "jeffreys" else Prior(is_automatic=True)
    if given.is_automatic:
        return automatic_prior(examination, still_open).widened(given.width)
    parts = (RootDeterminant.of(likelihood, examination.ridges.free),) if given.jeffreys else ()
    return replace(given, parts=parts, names=tuple(likelihood.names))
