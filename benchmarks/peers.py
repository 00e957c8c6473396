"""NumPyro's NUTS and vectorized emcee on a `Problem`, with densities written apart from hessfix's."""

import emcee
import jax
import numpy as np
import scipy.special
from jax import numpy as jnp
from numpyro.infer.hmc import hmc

jax.config.update("jax_enable_x64", True)


def whitened(problem, xp, gammaln):
    """The log density of (..., size) whitened coefficients and log alpha, its size, and the map back."""
    endog, exog = np.asarray(problem.model.endog, dtype=float), problem.model.exog
    count, columns = exog.shape
    orthonormal, triangle = np.linalg.qr(exog)
    design, back = orthonormal.T * np.sqrt(count), np.linalg.inv(triangle).T * np.sqrt(count)
    precision = np.array([problem.prior.get(name, np.inf) ** -2.0 for name in problem.model.exog_names[:columns]])
    is_count = type(problem.model).__name__ == "NegativeBinomial"

    def log_density(z):
        index = z[..., :columns] @ design
        log_prior = -((z[..., :columns] @ back) ** 2) @ precision / 2
        if problem.default is not None:
            log_prior = problem.log_default(z @ back, xp)
        if not is_count:
            return log_prior - xp.logaddexp(0, (1 - 2 * endog) * index).sum(axis=-1)
        log_alpha = z[..., columns:]
        size = xp.exp(-log_alpha)
        terms = gammaln(endog + size) - gammaln(size) + endog * (index + log_alpha)
        terms = terms - (endog + size) * xp.logaddexp(0, index + log_alpha)
        # The gamma functions cancel badly for a tiny alpha, where the posterior has no mass to speak of.
        return xp.where(log_alpha[..., 0] > -20, log_prior + terms.sum(axis=-1) + log_alpha[..., 0], -xp.inf)

    def to_params(z):
        return np.concatenate([z[:, :columns] @ back, np.exp(z[:, columns:])], axis=1)

    return log_density, columns + is_count, to_params


def nuts(problem, warm_up=1000, kept=2000):
    """A compiled function from a seed to draws, so that compiling is not timed."""
    log_density, size, to_params = whitened(problem, jnp, jax.scipy.special.gammaln)

    @jax.jit
    def run(key):
        initialize, advance = hmc(lambda z: -log_density(z), algo="NUTS")
        state = initialize(jnp.zeros(size), warm_up, dense_mass=True, rng_key=key)
        return jax.lax.scan(lambda old, _: (new := advance(old), new.z), state, length=warm_up + kept)[1][warm_up:]

    run(jax.random.PRNGKey(0)).block_until_ready()
    return lambda seed: to_params(np.asarray(run(jax.random.PRNGKey(seed))))


def ensemble(problem, steps=2000):
    """The same for emcee, discarding the first half."""
    log_density, size, to_params = whitened(problem, np, scipy.special.gammaln)

    def run(seed):
        state, walkers = np.random.RandomState(seed), max(32, 2 * size + 2)
        sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=emcee.moves.DEMove(), vectorize=True)
        sampler.run_mcmc(emcee.State(0.1 * state.randn(walkers, size), random_state=state.get_state()), steps)
        return to_params(sampler.get_chain(discard=steps // 2, flat=True))

    return run
