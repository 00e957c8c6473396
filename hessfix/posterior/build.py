"""From a diagnosis and the `prior` argument to something that a sampler can draw from."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.errors import ImproperPosteriorError
from hessfix.likelihood import Likelihood
from hessfix.posterior.automatic import automatic_prior, ridge_terms
from hessfix.posterior.existence import check_existence, posterior_surface
from hessfix.posterior.prior import Prior
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import listing


@dataclass(frozen=True, eq=False)
class Posterior:
    """A likelihood and a prior. `faults` are the reasons, known before sampling, why its moments cannot be trusted."""

    likelihood: Likelihood
    examination: Examination
    prior: Prior
    faults: list[str]
    is_proper: bool = True

    def surface(self, jacobian: bool = True) -> Surface:
        return posterior_surface(self.likelihood, self.examination, self.prior, jacobian)

    def widened(self) -> "Posterior":
        return replace(self, prior=self.prior.widened())

    @property
    def has_variance(self) -> Mask:
        """The parameters whose posterior variance exists by theory, if there is no fault."""
        likelihood, prior = self.likelihood, self.prior
        direct = [name for term in prior.terms if len(term.weights) == 1 for name in term.weights]
        understood = likelihood.tails_are_known and prior.function is None and not prior.distributions
        return np.isin(likelihood.names, direct) | understood

    @property
    def maximum(self) -> Array:
        """The parameters at the highest point of the likelihood that was found."""
        return self.examination.surface.space.to_params(self.examination.peaks[0].point)


def build_posterior(likelihood: Likelihood, examination: Examination, given: Prior | str, insist: bool) -> Posterior:
    """Choose the prior and check it. An improper posterior is an error unless the caller will `insist` on it."""
    if isinstance(given, Prior):
        prior = given
    elif given == "jeffreys":
        prior = Prior(ridge_terms(examination), jeffreys=True)
    else:
        prior = automatic_prior(examination, lambda trial: check_existence(likelihood, examination, trial).lacking)
    existence = check_existence(likelihood, examination, prior)

    def named(chosen: Mask) -> str:
        return listing(likelihood.names[j] for j in np.flatnonzero(chosen))

    faults = ["The likelihood has no maximum, so the posterior may not integrate."] * examination.unbounded
    faults += ["The search for the maximum ran out of time, so the posterior was not checked."] * examination.unfinished
    if existence.improper.any():
        problem = f"the posterior does not integrate along {named(existence.improper)}, so it has no mean."
        if not insist and given not in ("auto", "minimal"):
            advice = "Use prior='auto', give those parameters a proper prior, or change the model."
            cause = "" if examination.diagnosis.ok else f"\n\n{examination.diagnosis}"
            kind = "a flat" if prior.is_flat else "this"
            raise ImproperPosteriorError(f"Under {kind} prior {problem} {advice}{cause}", examination.diagnosis)
        faults.append(f"Under this prior {problem}")
    if existence.heavy.any():
        faults.append(
            f"The posterior of {named(existence.heavy)} has tails too heavy for a variance to exist. A prior with "
            "lighter tails would give it one."
        )
    return Posterior(likelihood, examination, prior, faults, is_proper=not existence.improper.any())
