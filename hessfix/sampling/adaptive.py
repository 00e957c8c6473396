"""Adaptive importance sampling: refit the proposal to its own weighted draws, then draw until the goal is met."""

from dataclasses import replace
from functools import partial

import numpy as np

from hessfix.sampling.blend import Blend
from hessfix.sampling.checks import effective_size
from hessfix.sampling.importance import Draws, Sobol
from hessfix.sampling.proposal import Component, Proposal, defended
from hessfix.sampling.refit import add_components, improve_mixture, refit, tempered
from hessfix.sampling.target import Goal, Sample, Target
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

_GOOD = 0.6  # an efficiency that is not worth improving
_WASTEFUL = 0.04  # an efficiency under which a second proposal must confirm the answer
_AGREEMENT = 0.12  # standard deviations between the two; about four Monte Carlo errors at the default goal
_WIDE = 0.08  # share of the draws from wide components, which keep the weights bounded
_INFLATION = 0.2  # of a refitted scale, in one dimension
_LONGER = 4  # times the draws, in one step, since stopping at the first quiet moment would favour a low sd
_MOST_ROUNDS = 14
_DEAR = 0.02  # seconds per evaluation, above which even a first round must be small
_CHEAP = 2e-5  # seconds per evaluation, below which whole Sobol blocks are worth their extra draws


def _power_of_two(least: float) -> int:
    return 1 << (int(np.ceil(least)) - 1).bit_length()


def _agree(one: Sample, other: Sample) -> bool:
    sd, other_sd = (np.sqrt(sample.covariance.diagonal()) for sample in (one, other))
    return bool((np.abs([one.mean - other.mean, sd - other_sd]) < _AGREEMENT * sd).all())


def first_proposal(target: Target, modes: list[Component], df: float | None) -> Proposal:
    """Return the normal approximation at each mode, with tails as heavy as a few probes of the target suggest."""
    size = target.size
    if df is None:
        heights = target.log_density(np.concatenate([np.zeros((1, size)), 3 * np.eye(size), -3 * np.eye(size)]))
        falls = (heights[0] - heights[1:]) / 4.5
        df = max(5.0, size) * (4 if (np.abs(falls - 1) < 0.25).all() else 1)
    return Proposal(np.zeros(size), np.eye(size), defended([replace(mode, df=df) for mode in modes], _WIDE))


class Adaptation:
    """Rounds of draws from ever better proposals, within a budget of evaluations."""

    def __init__(self, target: Target, modes: list[Component], goal: Goal, budget: int, rng: np.random.Generator):
        self.target, self.goal, self.budget, self.rng = target, goal, budget, rng
        self._mode_count, self._sobol = len(modes), Sobol(target.size, rng)
        self._pilot = min(_power_of_two(max(512, 24 * target.size)), _power_of_two(goal.ess))
        self._pilot = max(self._pilot, 512) if target.cost < _DEAR else 128
        self._recent: list[Draws] = []
        self._aims_at_moments = False
        self._wide, self._inflation = _WIDE, _INFLATION * (2 if target.cost < _CHEAP else 1)
        self.best = self._draw(Blend.of(first_proposal(target, modes, goal.df), target.tubes))

    def _draw(self, blend: Blend) -> Draws:
        draws = Draws(self.target, blend, self._sobol, self._pilot)
        self.budget -= len(draws)
        self._recent = [*self._recent[-2:], draws]
        return draws

    def improve(self, abandon_below: float = 0.0) -> None:
        """Refit until that stops helping, or until two refits have left the efficiency under `abandon_below`."""
        stalls, mixed = 0, False
        for rounds in range(_MOST_ROUNDS):
            efficiency = self.best.efficiency
            # A first proposal has had no chance to learn the skew, which the checks on its tails would punish.
            if efficiency > (_GOOD if rounds else 0.8) or stalls >= (2 if efficiency > 0.1 else 4):
                return
            if efficiency < abandon_below * min(1, (rounds + 1) / 3):
                return
            just_enough = self.best.ess > 150 and 1 < efficiency * self.budget / self.goal.ess < 1.5
            nearly_done = rounds > 0 and self.goal.ess < 2 * self.best.ess and self.best.ess > 1000
            if just_enough or nearly_done or self.budget < 3 * self._pilot:
                return
            if rounds and self._recent[-1].ess < 30 * self.target.size + 100 and self.budget > 16 * self._pilot:
                self._pilot = min(2 * self._pilot, 16384)
            mixed = rounds >= 1 and (stalls > 0 or efficiency > 0.1 or mixed)
            latest = self._draw(self._next_blend(mixed))
            stalls = 0 if latest.efficiency > 1.2 * efficiency else stalls + 1
            # A small round overstates a poor proposal, since it has not yet met the large weights.
            if latest.efficiency > efficiency * (0.7 if len(latest) > len(self.best) else 0.95):
                self.best = latest

    def _pooled(self) -> tuple[Array, Array, Array]:
        """Return the points, log densities and weights of the recent rounds; or of the last alone, tempered."""
        wanted = min(8 * self.target.size + 50, len(self._recent[-1]) / 4)
        rounds = self._recent
        weights = np.concatenate([draws.weights * draws.ess for draws in rounds])
        if sum(draws.ess for draws in rounds) < wanted:
            rounds = rounds[-1:]
            weights = tempered(rounds[0].log_weights, wanted)
        used = weights > 1e-12 * weights.max()
        points = np.concatenate([draws.points for draws in rounds])[used]
        return points, np.concatenate([draws.log_density for draws in rounds])[used], weights[used] / weights.sum()

    def _next_blend(self, mixed: bool) -> Blend:
        previous = self._recent[-1].blend
        points, log_density, weights = self._pooled()
        if len(points) < 2 * self.target.size + 5:
            return replace(previous, proposal=replace(previous.proposal, factor=previous.proposal.factor / 2))
        if self._aims_at_moments:
            tilt = self._tilt(points, weights)
            log_density, weights = log_density + np.log(tilt), weights * tilt / (weights @ tilt)
        return previous.around(self._refitted(points, log_density, weights, mixed), points, weights)

    def _refitted(self, points: Array, log_density: Array, weights: Array, mixed: bool) -> Proposal:
        previous, size = self._recent[-1].proposal, self.target.size
        if self._mode_count > 1:
            parts = improve_mixture(previous.components[: self._mode_count], previous.standardize(points), weights, 2)
            return replace(previous, components=defended(parts, self._wide))
        proposal = refit(previous, points, log_density, weights, self.target.axes, self.goal.df, self._wide)
        count = min(8, int(effective_size(weights) / (size * (size + 3) + 25)))
        if mixed and count > 1:
            proposal = add_components(proposal, points, weights, count, self.goal.df, self.rng)
        # A proposal that is a little too wide has its largest weights in the middle, where they do no harm.
        stretch = 1 + self._inflation / np.sqrt(size)
        return replace(proposal, components=[replace(c, factor=stretch * c.factor) for c in proposal.components])

    def _tilt(self, points: Array, weights: Array) -> Array:
        """Return a factor for each weight that moves half the mass to where the second moments lie."""
        params = self.target.to_params(points)
        squares = (params - weights @ params) ** 2
        worst = np.nan_to_num(squares / (weights @ squares), posinf=0.0).max(axis=1)
        # No one draw may carry the fit.
        return np.asarray(1 + np.minimum(worst / (weights @ worst + 1e-300), 0.02 / weights))

    def finish(self, attempts: int) -> Sample:
        """Draw from the best proposal until the goal is met. After a failed check, refit more cautiously and retry."""
        samples: list[Sample] = []
        for attempt in range(1, attempts + 1):
            self._reach_goal(persist=attempt == attempts)
            sample = self._settled()
            # A proposal this wasteful has not grasped the shape, and may pass its checks by missing a part.
            if not sample.faults and self.best.efficiency < _WASTEFUL and not (samples and _agree(sample, samples[-1])):
                text = "The sampler found this posterior hard, and a second try did not confirm its answer."
                sample = replace(sample, faults=[Fault(FaultKind.NOT_COVERED, text)])
            samples.append(sample)
            if not samples[-1].faults or self.budget < max(self.goal.ess, 2 * self._pilot) or attempt == attempts:
                break
            self._recent = [self.best]
            self._wide = min(1.6 * self._wide, 0.25)
            self._aims_at_moments = True
            self._inflation += _INFLATION * (attempt % 2)
            self.best = self._draw(self._next_blend(mixed=attempt > 1))
            if self.best.efficiency < 0.15:
                self.improve()
        return min(samples, key=lambda sample: (bool(sample.faults), -sample.ess))

    def _settled(self) -> Sample:
        """Return the checked draws, made longer if their only fault is a noisy sd, which more draws cure."""
        summarize = partial(self.best.summarize, "adaptive", "adaptive importance sampling", self.goal.ess)
        sample, count = summarize(), len(self.best)
        if {fault.kind for fault in sample.faults} != {FaultKind.UNSETTLED} or self.budget < _LONGER * count:
            return sample
        self.best.grow_to(_LONGER * count)
        self.budget -= len(self.best) - count
        return summarize()

    def _reach_goal(self, persist: bool) -> None:
        """Draw up to the goal. Unless told to `persist`, stop if the weights turn out far worse than promised."""
        draws, before, promised = self.best, len(self.best), self.best.efficiency
        limit, cheap = before + self.budget, self.target.cost < _CHEAP
        if promised > _GOOD and not self._aims_at_moments:  # a good proposal is used to the end, however dear
            limit = max(limit, int(self.goal.ess / _GOOD) + 128)
        least = min(self.goal.draws, limit) if cheap else 0
        while (draws.ess < self.goal.ess or len(draws) < least) and len(draws) + 64 <= limit:
            wanted = max(least, min(len(draws) * self.goal.ess * 1.03 / max(draws.ess, 1.0) + 64, 8 * len(draws)))
            draws.grow_to(min(_power_of_two(wanted) if cheap and wanted < 8192 else int(wanted), limit))
            if not persist and draws.efficiency < promised / 4 and draws.ess < self.goal.ess / 2:
                break
        self.budget -= len(draws) - before
