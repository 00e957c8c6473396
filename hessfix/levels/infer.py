"""The posterior of a model whose factors are coded: its prior, and draws of the kept parameters and of the levels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from hessfix.design import Factorization
from hessfix.diagnosis.examine import Examination
from hessfix.inference import revise
from hessfix.inference.checks.overruled import check_overruled
from hessfix.inference.outcome import Inference
from hessfix.inference.outline import Outline
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.frame import Frame, refitted_frame, settle_frame
from hessfix.levels.joint import Joint
from hessfix.likelihood import Likelihood
from hessfix.models.families.continuous.scale_integral import KnownScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.posterior.build import Posterior, build_posterior, search_faults
from hessfix.posterior.minimal import weak_terms
from hessfix.posterior.parts import Plane
from hessfix.posterior.prior import Prior
from hessfix.sampling.chains import summarize_chains
from hessfix.sampling.rotation import CHAINS, RotatingChains
from hessfix.sampling.target import Goal, Sample, Target
from hessfix.search.space import Space
from hessfix.search.starts import inside
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress

_FEWEST_STEPS, _MOST_REFITS = 80, 3
_MOST_GRADIENTS = 6000  # for each chain, at the default goal; about ten times what is usual
_WATCHED = 24  # levels whose chains are checked: those that move most slowly
_DISPERSION_RANGE = (0.3, 100.0)  # times its start, for the frame's first centre; many levels bias its maximum down


@dataclass(frozen=True, eq=False)
class LevelsPosterior(Posterior):
    """Its likelihood and prior are those of the kept parameters, and `joint` is what is sampled."""

    joint: Joint | None = None

    def widened(self) -> "LevelsPosterior":
        joint = self.joint and replace(self.joint, power=self.joint.power / 2)
        return replace(self, prior=self.prior.widened(), joint=joint)


@dataclass(frozen=True, eq=False)
class LevelDraws:
    """A draw of the levels is ``origin + follow @ params + factor.unwhiten(whitened[draw])``."""

    origin: Array
    follow: Array
    factor: Factorization
    whitened: Array
    unit: float = 1.0  # the variance of `whitened`: the scale, in least squares


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelsInference(Inference):
    """`draws` go with the rows of the sample."""

    draws: LevelDraws
    frame: Frame | None = None


def levels_posterior(likelihood: Likelihood, examination: Examination, given: Prior | str, insist: bool) -> Posterior:
    """Return the posterior under the default prior, which for least squares is flat on the levels."""
    if isinstance(likelihood, ScaledLikelihood):
        return LevelsPosterior(**vars(build_posterior(likelihood, examination, given, insist)))
    assert isinstance(likelihood.absorbed, Eliminated)
    width, domain = given.width if isinstance(given, Prior) else 1.0, examination.domain
    joint = replace(Joint.of(likelihood.absorbed, domain), power=1 / width)
    covered = tuple(likelihood.names[: joint.panel.design.width])
    # Its own parts are in `joint`, so one that is flat stands for them.
    prior = Prior(
        weak_terms(domain),
        is_automatic=True,
        is_centred=True,
        parts=(Plane(np.zeros(likelihood.size)),),
        covered=covered,
    ).widened(width)
    return LevelsPosterior(likelihood, examination, prior, search_faults(examination), joint=joint)


def infer_levels(
    posterior: Posterior, given: Prior | str, method: str, goal: Goal, rng: np.random.Generator
) -> tuple[Posterior, Inference]:
    """As `infer`. Least squares has its levels in closed form, and any other model samples them with the rest."""
    assert isinstance(posterior, LevelsPosterior)
    if posterior.joint is None:
        revised, inference = revise.infer(posterior, given, method, goal, rng)
        posterior, sample = LevelsPosterior(**(vars(posterior) | vars(revised))), _thinned(inference.sample, goal, rng)
        return posterior, LevelsInference(
            **vars(replace(inference, sample=sample)), draws=_normal_levels(posterior, sample, rng)
        )
    frame = settle_frame(posterior.joint, *_start(posterior, posterior.joint), rng)
    chains = RotatingChains(frame, frame.size, rng)
    for _ in range(_MOST_REFITS):
        if (better := refitted_frame(frame, np.hstack(chains.recent), rng)) is None:
            break
        frame, chains = better, RotatingChains(better, better.size, rng)
    sample, whitened = _sample(frame, chains, goal, posterior.examination.surface.budget.progress)
    draws = LevelDraws(frame.origin, frame.follow, frame.factor, whitened)
    sample = replace(sample, faults=posterior.faults + sample.faults)
    sample = replace(sample, faults=sample.faults + check_overruled(posterior, sample))
    return posterior, LevelsInference(sample, Outline([], [], posterior.faults), draws=draws, frame=frame)


def _start(posterior: Posterior, joint: Joint) -> tuple[Space, Array]:
    """Return coordinates in which each kept parameter is unbounded by itself, and the prior's own point in them."""
    likelihood, width = posterior.likelihood, joint.panel.design.width
    space = Space(Likelihood(likelihood.names, []), joint.domain)
    extras = np.clip(posterior.maximum[width:], *np.outer(_DISPERSION_RANGE, likelihood.starts[0][width:]))
    return space, inside(space, np.append(joint.start[:width], extras))


def _sample(frame: Frame, chains: RotatingChains, goal: Goal, progress: Progress) -> tuple[Sample, Array]:
    """Return the sample of the kept parameters, and the levels' coordinates, with shape (draws, levels)."""
    free, count = frame.joint.free, frame.axes.shape[1]
    names = [name for name, is_free in zip(frame.joint.domain.names, free, strict=True) if is_free]
    wanted, most = (
        max(_FEWEST_STEPS, -int(-max(1.5 * goal.ess, 0.75 * goal.draws) // CHAINS)),
        _MOST_GRADIENTS * max(1, goal.ess / 2000),
    )
    params, levels, jumps = list[Array](), list[Array](), np.zeros(frame.size)
    while True:
        while len(params) < wanted and (chains.spent < most or len(params) < _FEWEST_STEPS):
            before = chains.points
            chains.advance()
            skewed = frame.skew(chains.points)[0]
            jumps += np.einsum("ij,ij->i", before, chains.points)
            params.append(frame.params(skewed).T)
            levels.append(frame.whitened(skewed).T.astype(np.float32))
            progress.advance(CHAINS * (chains.leaps + 1))
        # The levels' coordinates and the constant are no parameters of the model, so only their mixing is judged.
        slowest = np.argsort(-jumps[count:])[:_WATCHED]
        watched = np.dstack([np.array(params)[..., free], np.array([one[:, slowest] for one in levels])])
        is_level = np.append(np.flatnonzero(free) == frame.joint.panel.design.width - 1, [True] * len(slowest))
        ranks = stats.rankdata(watched[..., is_level].reshape(-1, is_level.sum()), axis=0)
        watched[..., is_level] = special.ndtri(ranks / (len(ranks) + 1)).reshape(len(params), CHAINS, -1)
        labels = ["a level" if own else names[k] for k, own in enumerate(is_level)]
        target = Target(np.asarray, np.asarray, labels, np.eye(len(labels)), 0.0, has_variance=True)
        sample, longer = summarize_chains(target, watched, "Hamiltonian Monte Carlo", goal.ess)
        if not longer or chains.spent >= most:
            break
        wanted = int(wanted * min(longer, 3))
    mcse = np.zeros(len(free))
    mcse[free] = sample.mcse[:count]
    return replace(sample, params=np.vstack(params), mcse=mcse), np.vstack(levels)


def joint_mode(frame: Frame) -> tuple[Array, Array]:
    """Return the kept parameters and the levels at the highest point of their density, each as one row."""
    joint = frame.joint
    rooted = replace(frame, joint=replace(joint, has_poles=False))

    def loss(point: Array) -> tuple[float, Array]:
        gradient, value = rooted.linear(point[:, None], True, jacobian=False)
        return (-value[0], -gradient[:, 0]) if np.isfinite(value[0]) else (np.inf, 0 * point)

    options = {"gtol": 1e-5, "ftol": 0.0, "maxiter": 300}
    point = optimize.minimize(loss, np.zeros(frame.size), jac=True, method="L-BFGS-B", options=options).x[:, None]
    params = frame.params(point)
    return params.T, frame.levels(params, point).T


def _thinned(sample: Sample, goal: Goal, rng: np.random.Generator) -> Sample:
    """Return no more draws than are worth a value for every level."""
    most = int(max(2 * goal.ess, goal.draws))
    if len(sample.weights) <= most * 1.1:
        return sample
    return replace(sample, params=sample.resample(most, rng), weights=np.full(most, 1 / most))


def _normal_levels(posterior: Posterior, sample: Sample, rng: np.random.Generator) -> LevelDraws:
    """Draw the scale from its inverse chi-square given the slopes, and the levels from their normal given both."""
    likelihood, levels = posterior.likelihood, posterior.likelihood.absorbed
    assert isinstance(likelihood, ScaledLikelihood) and isinstance(levels, Eliminated)
    width, count = levels.panel.design.width, len(sample.weights)
    if isinstance(likelihood.curve, KnownScale):
        scales = np.full(count, likelihood.curve.scale)
    else:
        scales = likelihood.deviance(sample.params) / rng.chisquare(likelihood.count, count)
    follow, best = levels.held.lifted(np.eye(width))[width:], levels.fitted.coefficients
    whitened = rng.standard_normal((count, len(follow)), np.float32) * np.sqrt(scales, dtype=np.float32)[:, None]
    return LevelDraws(best[width:] - follow @ best[:width], follow, levels.held, whitened, float(scales.mean()))
