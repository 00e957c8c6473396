"""Sample a posterior so that its draws carry the fit's robust covariance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hessfix.inference.likelihood_ratio.robust import design_effects
from hessfix.inference.outcome import Inference
from hessfix.inference.revise import infer
from hessfix.inference.sandwich.draws import Stretch, stretched
from hessfix.inference.sandwich.estimate import Sandwich, find_sandwich
from hessfix.likelihood import Likelihood
from hessfix.posterior.build import Posterior
from hessfix.posterior.prior import Prior
from hessfix.sampling.target import Goal
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind

_NO_SANDWICH = Fault(
    FaultKind.UNFINISHED,
    "The robust covariance could not be computed, because no well-defined maximum was found at which to take it.",
    advice="These numbers ignore it. Simplify the model.",
)


class AdjustedLikelihood(Likelihood):
    """Chandler and Bate's: the likelihood stretched about its maximum, until its curvature is that of the sandwich."""

    def __init__(self, plain: Likelihood, stretch: Stretch) -> None:
        super().__init__(plain.names, plain.starts, plain.nobs)
        vars(self).update({name: getattr(plain, name) for name in vars(self)})
        own = slice(stretch.determined)
        self._plain, self._maximum, self.has_derivatives = plain, stretch.maximum, plain.has_derivatives
        self._change = stretch.directions[:, own] * (1 / stretch.factors[own] - 1) @ stretch.coordinates[own]

    def _unstretched(self, params: Array) -> Array:
        return np.asarray(params + (params - self._maximum) @ self._change.T)

    def _loglike(self, params: Array) -> Array:
        return self._plain.loglike(self._unstretched(params))

    def gradient(self, params: Array) -> Array:
        gradient = self._plain.gradient(self._unstretched(params))
        return np.asarray(gradient + gradient @ self._change)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        gradient, hessian = self._plain.derivatives(self._unstretched(params), basis + self._change @ basis)
        return gradient + gradient @ self._change, hessian


def sample_robustly(
    posterior: Posterior,
    given: Prior | str,
    method: str,
    goal: Goal,
    rng: np.random.Generator,
    restarts: int = 1,
    infer: Callable[..., tuple[Posterior, Inference]] = infer,
) -> tuple[Posterior, Inference]:
    """Return the posterior that was sampled, and an inference that holds the map of its draws."""
    sandwich = find_sandwich(posterior.examination)
    stretch = None if sandwich is None else sandwich.stretch()
    if sandwich is None or stretch is None or not (stretch.factors > 0).all():
        return _without_sandwich(*infer(posterior, given, method, goal, rng))
    is_valid, effects = partial(_is_valid, posterior), design_effects(sandwich, stretch)
    if _states_beliefs(given):  # they must be weighed against what the data really say, which no later map can do
        posterior = replace(posterior, likelihood=AdjustedLikelihood(posterior.likelihood, stretch))
        stretch = stretch.undetermined_only()
    revised, inference = infer(posterior, given, method, goal, rng)
    if revised.examination is not posterior.examination:  # the sandwich belongs to a diagnosis that was wrong
        if not restarts:
            return _without_sandwich(revised, inference)
        return sample_robustly(replace(revised, likelihood=sandwich.likelihood), given, method, goal, rng, restarts - 1)
    adjust = partial(stretched, stretch=stretch, is_valid=is_valid)
    notes = [*inference.notes, *_notes(sandwich, stretch)]
    inference = replace(inference, adjust=adjust, notes=notes, covariance=str(sandwich.asked))
    return posterior, replace(inference, effects=effects, freedom=sandwich.freedom)


def _without_sandwich(posterior: Posterior, inference: Inference) -> tuple[Posterior, Inference]:
    faults = [*inference.sample.faults, _NO_SANDWICH]
    return posterior, replace(inference, sample=replace(inference.sample, faults=faults))


def _states_beliefs(given: Prior | str) -> bool:
    """Return whether the prior is the user's own, and not one that follows from the likelihood."""
    return isinstance(given, Prior) and not (given.is_flat or given.jeffreys or given.is_automatic)


def _is_valid(posterior: Posterior, params: Array) -> Mask:
    """Return a mask of the draws within the bounds, the prior's support and any limit on the fitted values."""
    valid = np.asarray(np.isfinite(posterior.surface().space.from_params(params)).all(axis=1))
    if posterior.likelihood.has_barrier or not posterior.likelihood.concave:
        valid[valid] = np.isfinite(posterior.likelihood.loglike(params[valid]))
    return valid


def _notes(sandwich: Sandwich, stretch: Stretch) -> list[str]:
    asked, used = sandwich.asked, sandwich.used
    text = f"The draws carry the robust covariance ({asked})"
    if not sandwich.reduced.rows.all() and sandwich.rank:
        text += ", taken without the separated rows" + f", which leaves {used}" * (used.counts != asked.counts)
    notes = [text + "."]
    if asked.cov_type == "CR2":
        notes.append("Intervals and tests follow a t with Satterthwaite's degrees of freedom, which the draws do not.")
    elif sandwich.freedom is not None:
        notes.append(f"Intervals and tests follow a t with {sandwich.freedom.usual:g} degrees of freedom.")
    if sandwich.effects.free and asked.corrected and asked.cov_type == "cluster":
        notes.append("Effects nested in the clusters are left out of the small-sample factor, unlike statsmodels'.")
    if asked.cov_type in ("HC1", "HC2", "HC3") and asked.whitened is None:
        notes.append(f"As in statsmodels, {asked.cov_type} is the same as HC0 for any model but least squares.")
    widening = stretch.factors[stretch.determined :]
    if len(widening):
        notes.append(
            "No sandwich exists for a term that is separated or on a boundary. Such terms are widened by a design "
            f"effect instead, here {'up to ' * (len(widening) > 1)}{widening.max():.2f} times."
        )
    return notes
