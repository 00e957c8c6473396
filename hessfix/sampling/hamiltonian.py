"""Hamiltonian Monte Carlo with all the chains advanced as one batch."""

from dataclasses import replace

import numpy as np

from hessfix.arrays import Array
from hessfix.sampling.chains import summarize_chains
from hessfix.sampling.proposal import Proposal
from hessfix.sampling.refit import shrunk_moments
from hessfix.sampling.target import Goal, Sample, Target

_CHAINS = 32
_WARM_UP = (12, 16, 24)
_ACCEPTANCE = 0.8
_MOST_LEAPS = 64
_SECONDS_PER_LEAP = 1e-4


class _Chains:
    def __init__(self, target: Target, proposal: Proposal, rng: np.random.Generator) -> None:
        assert target.gradient is not None
        self.target, self.gradient, self.rng = target, target.gradient, rng
        self.factor = proposal.factor
        # Near the mode, since in many dimensions a whole step from it can be far up a steep wall.
        self.points = 0.3 * rng.standard_normal((_CHAINS, target.size))
        self.points[~np.isfinite(target.log_density(self.points))] = 0.0
        self.heights, self.slopes = target.log_density(self.points), self.gradient(self.points)
        self.step = 0.7 * target.size**-0.25
        self.leaps = self.divergences = 0

    def advance(self) -> float:
        """One trajectory for every chain. Returns the mean probability of acceptance."""
        # A quarter period of the unit oscillator gives independent draws; the jitter avoids resonance.
        leaps = int(np.clip(np.ceil(self.rng.uniform(1.2, 2.4) / self.step), 1, _MOST_LEAPS))
        step = self.step * self.rng.uniform(0.6, 1.3, (_CHAINS, 1))
        momentum = self.rng.standard_normal(self.points.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.heights
        points, slopes = self.points, self.slopes
        momentum = momentum + step / 2 * (slopes @ self.factor)
        for leap in range(leaps):
            points = points + (step * momentum) @ self.factor.T
            slopes = self.gradient(points)
            momentum += step * (0.5 if leap == leaps - 1 else 1.0) * (slopes @ self.factor)
        heights = self.target.log_density(points)
        error = (momentum**2).sum(axis=1) / 2 - heights - energy
        error[~np.isfinite(error)] = np.inf
        chance = np.exp(-np.maximum(error, 0))
        moved = self.rng.random(_CHAINS) < chance
        self.points = np.where(moved[:, None], points, self.points)
        self.slopes = np.where(moved[:, None], slopes, self.slopes)
        self.heights = np.where(moved, heights, self.heights)
        self.leaps += leaps + 1
        self.divergences += int((error > 1000).sum())
        return float(chance.mean())

    def tune(self, steps: int, rate: float) -> list[Array]:
        """Advance while adjusting the step size."""
        visited = []
        for _ in range(steps):
            self.step *= np.exp(rate * (self.advance() - _ACCEPTANCE))
            visited.append(self.points)
        return visited

    def warm_up(self) -> None:
        for window in _WARM_UP:
            visited = np.concatenate(self.tune(window, 1.2)[window // 3 :])
            standard = np.asarray(np.linalg.solve(self.factor, visited.T).T, dtype=float)
            self.factor = self.factor @ shrunk_moments(standard, np.full(len(visited), 1 / len(visited)))[1]
        self.tune(8, 1.0)
        self.tune(8, 0.3)
        self.divergences = 0


def run_hamiltonian(target: Target, proposal: Proposal, goal: Goal, seconds: float, rng: np.random.Generator) -> Sample:
    """Sample with the target's gradient, starting from the proposal's scales."""
    chains = _Chains(target, proposal, rng)
    most_leaps = seconds * max(1.0, goal.ess / 2000) / (_SECONDS_PER_LEAP + _CHAINS * 2.5 * target.cost)
    chains.warm_up()
    kept: list[Array] = []
    wanted = max(100, int(1.5 * goal.ess / _CHAINS), goal.draws // _CHAINS)
    while True:
        while len(kept) < wanted and (chains.leaps < most_leaps or len(kept) < 100):
            chains.advance()
            kept.append(chains.points)
        sample, longer = summarize_chains(target, np.array(kept), "Hamiltonian Monte Carlo", goal.ess)
        if not longer or chains.leaps >= most_leaps:
            break
        wanted = int(wanted * min(1.1 * longer, 3))
    share = chains.divergences / (len(kept) * _CHAINS)
    if share > 0.02:
        return replace(sample, faults=[*sample.faults, f"{share:.0%} of the Hamiltonian trajectories diverged."])
    return sample


def least_seconds(target: Target) -> float:
    """About the cost of the shortest run."""
    return 170 * 6 * (_SECONDS_PER_LEAP + _CHAINS * 2.5 * target.cost)
