"""The parameters that cannot change sign, and for which a p-value would therefore mean nothing."""

import numpy as np

from hessfix.posterior.build import Posterior


def fixed_signs(posterior: Posterior) -> list[str]:
    likelihood, domain = posterior.likelihood, posterior.examination.domain
    fixed = (domain.lower >= 0) | (domain.upper <= 0)
    if domain.chart is not None:  # the box is not that of the parameters, so their range is probed
        space, charted = posterior.examination.surface.space, domain.chart.columns
        params = space.to_params(3 * np.random.default_rng(0).standard_normal((64, likelihood.size)))
        fixed[charted] = ~((params[:, charted] > 0).any(axis=0) & (params[:, charted] < 0).any(axis=0))
    for name, frozen in posterior.prior.distributions.items():
        low, high = frozen.support()
        fixed[likelihood.names.index(name)] |= low >= 0 or high <= 0
    return [likelihood.names[j] for j in np.flatnonzero(fixed)]
