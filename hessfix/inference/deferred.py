"""Parts of a result that cost extra likelihood evaluations, and are computed when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hessfix.inference.gill_king import pseudo_variance_at_estimate
from hessfix.inference.likelihood_ratio.statistics import Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.inference.sample import sample_posterior
from hessfix.posterior.build import Posterior
from hessfix.posterior.density import PriorDensity, form_matrix
from hessfix.posterior.modes import Mode
from hessfix.sampling.checks import effective_size, normalize, weight_faults
from hessfix.sampling.target import Goal, Sample
from hessfix.search.newton import climb
from hessfix.support.arrays import Array

_LONG_RUN = 2.0  # estimated seconds; a summary does not keep its reader waiting so long again for one column


@dataclass(frozen=True, eq=False)
class Deferred:
    posterior: Posterior
    sample: Sample
    found_modes: list[Mode]
    seed: int
    adjust: Callable[[Sample], Sample] = replace  # gives a sample of this posterior any robust covariance

    def pseudo_variance(self) -> Array:
        return pseudo_variance_at_estimate(self.posterior)

    def suprema(self) -> Suprema:
        """Return the likelihood as the tests, the profile intervals and the fit statistics see it."""
        return DenseSuprema(self.posterior.likelihood, self.posterior.examination, self.sample.mean)

    def modes(self) -> Array:
        """Return a row for each mode of the density of the parameters: its share of the mass, then the parameters."""
        surface = self.posterior.surface(jacobian=False)
        if surface.prior is not None:
            surface.prior = PriorDensity(self.posterior.prior, surface.domain, poles=False)
        rows = [
            np.append(
                mode.share, surface.space.to_params(climb(surface, mode.point, mode.basis, tolerance=1e-12).point)
            )
            for mode in self.found_modes
        ]
        return np.array(rows).reshape(-1, 1 + surface.likelihood.size)

    def wider(self) -> Array:
        """Return two rows: the means and sds under a prior twice as wide. They are NaN if they cannot be trusted."""
        sample = self.sample
        if not sample.faults and not self.posterior.prior.is_flat:
            sample = self._reweighted()
            if sample.faults:
                goal = Goal(min(self.sample.ess, 1000), 1)
                sample = sample_posterior(self.posterior.widened(), goal, np.random.default_rng(self.seed)).sample
        sample = self.adjust(sample)
        moments = np.array([sample.mean, np.sqrt(sample.covariance.diagonal())])
        return np.full_like(moments, np.nan) if sample.faults else moments

    def is_wider_slow(self) -> bool:
        """Return whether `wider` would have to repeat a long run. Ask before anything else adds to the budget."""
        was_long = self.posterior.examination.surface.budget.spent > _LONG_RUN
        return was_long and not (self.sample.faults or self.posterior.prior.is_flat) and bool(self._reweighted().faults)

    def _reweighted(self) -> Sample:
        prior, likelihood, ridges = self.posterior.prior, self.posterior.likelihood, self.posterior.examination.ridges
        params, sample = self.sample.params, self.sample
        along = [term for term in prior.terms if term.along_ridge]
        if (
            along
            and len(along) == len(ridges.pivots)
            and not self.posterior.examination.surface.space.bounded[(ridges.directions != 0).any(axis=1)].any()
        ):
            # The redundant directions are independent of the rest, so their draws can simply be doubled.
            forms = form_matrix(along, likelihood.names)
            params = params + params @ forms.T @ np.linalg.pinv(forms @ ridges.directions).T @ ridges.directions.T
            prior = replace(prior, terms=[term for term in prior.terms if not term.along_ridge])
        if prior.is_flat:
            return replace(sample, params=params)
        old, new = (
            PriorDensity(one, self.posterior.examination.domain).log_density(params) for one in (prior, prior.widened())
        )
        weights = normalize(np.log(sample.weights) + new - old)
        goal = 500 * max(1.0, effective_size(sample.weights) / sample.ess)  # chains count for less than their weights
        return replace(
            sample, params=params, weights=weights, faults=weight_faults(params, weights, likelihood.names, goal)[1]
        )
