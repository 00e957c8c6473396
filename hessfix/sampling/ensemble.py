"""emcee's ensemble sampler, run in the coordinates of the best proposal."""

import numpy as np

from hessfix.sampling.chains import summarize_chains
from hessfix.sampling.importance import Draws
from hessfix.sampling.refit import tempered
from hessfix.sampling.target import Goal, Sample
from hessfix.support.arrays import Array

_SECONDS_PER_STEP = 1e-3
_MOST_STORED = 1 << 23


def run_ensemble(draws: Draws, goal: Goal, seconds: float, rng: np.random.Generator) -> Sample | None:
    """Run emcee from the importance `draws`. Return None if too few of them are valid to start the walkers."""
    import emcee

    target, proposal = draws.target, draws.proposal
    walkers = max(2 * target.size + 2, 16 if target.cost > 1e-4 else 64 if target.cost < 1e-5 else 32)
    draws.grow_to(max(len(draws), 8 * walkers))
    weights = tempered(draws.log_weights, 2 * walkers)
    if np.count_nonzero(weights) < walkers:
        return None

    def log_density(plain: Array) -> Array:
        points, log_slope = proposal.from_plain(plain)
        values = target.log_density(points) + log_slope
        return np.where(np.isfinite(values), values, -np.inf)

    chosen = rng.choice(len(weights), walkers, replace=False, p=weights)
    start = proposal.to_plain(draws.points[chosen])[0]
    # The snooker move is biased in emcee 3.1, and a seed reaches the sampler only through its state.
    sampler = emcee.EnsembleSampler(walkers, target.size, log_density, moves=emcee.moves.DEMove(), vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(1 << 32)).get_state())
    step_cost = _SECONDS_PER_STEP + walkers * target.cost
    most = max(100, int(seconds * max(1.0, goal.ess / 2000) / step_cost))
    thin = max(1, target.size // 2, most * walkers * target.size // _MOST_STORED)
    most = max(most // thin, 20)
    wanted = min(most, int(1.3 * 4 * target.size / thin * max(50, goal.ess / walkers)) + 20)
    while True:
        state = sampler.run_mcmc(state, wanted - sampler.iteration, thin_by=thin, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=wanted // 5)
        points = proposal.from_plain(chain.reshape(-1, target.size))[0].reshape(chain.shape)
        sample, longer = summarize_chains(target, points, "ensemble MCMC with emcee", goal.ess)
        if not longer or wanted >= most or (wanted > most / 4 and wanted * longer > 5 * most):
            return sample
        wanted = min(most, int(wanted * min(1.1 * longer, 3)))
