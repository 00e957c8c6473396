"""Hamiltonian Monte Carlo with all the chains advanced as one batch."""

from dataclasses import replace

import numpy as np

from hessfix.sampling.chains import summarize_chains
from hessfix.sampling.control import stein_controls, with_control_variates
from hessfix.sampling.proposal import Proposal
from hessfix.sampling.refit import refit_frame
from hessfix.sampling.target import Goal, Sample, Target
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

_CHAINS = 32
_WARM_UP = (12, 16, 24)
_ACCEPTANCE = 0.8
_MOST_LEAPS = 64
CHEAP_RUN = 1.0  # estimated seconds for the shortest run
_DIVERGED = 1000  # log units of error in a trajectory's energy, which no stable step makes
_MOST_DIVERGED = 0.02  # share of the trajectories; a few always meet a steep wall


class _Chains:
    """The chains move in the plain coordinates of a `frame`, where the target is near a standard normal."""

    def __init__(self, target: Target, proposal: Proposal, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        # Near the mode, since in many dimensions a whole step from it can be far up a steep wall.
        self.points = 0.3 * rng.standard_normal((_CHAINS, target.size))
        self.points[~np.isfinite(target.log_density(self.points))] = 0.0
        self.step = 0.7 * target.size**-0.25
        self.leaps = self.divergences = 0
        self.move_to(Proposal(proposal.center, proposal.factor, []))

    def move_to(self, frame: Proposal) -> None:
        self.frame, self.plain = frame, frame.to_plain(self.points)[0]
        self.heights, self.slopes = self._locate(self.plain)[1], self._gradient(self.plain)

    def _locate(self, plain: Array) -> tuple[Array, Array]:
        """Return the points and their log density in the frame."""
        warped, log_slope = self.frame.warp.forward(plain)
        points = self.frame.center + warped @ self.frame.factor.T
        return points, self.target.log_density(points) + log_slope

    def _gradient(self, plain: Array) -> Array:
        assert self.target.gradient is not None
        frame = self.frame
        points = frame.center + frame.warp.forward(plain)[0] @ frame.factor.T
        return frame.warp.pull_back(plain, self.target.gradient(points) @ frame.factor)

    def advance(self) -> float:
        """Run one trajectory for every chain, and return the mean probability of acceptance."""
        # A quarter period of the unit oscillator gives independent draws; the jitter avoids resonance.
        leaps = int(np.clip(np.ceil(self.rng.uniform(1.2, 2.4) / self.step), 1, _MOST_LEAPS))
        step = self.step * self.rng.uniform(0.6, 1.3, (_CHAINS, 1))
        momentum = self.rng.standard_normal(self.points.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.heights
        plain, momentum = self.plain, momentum + step / 2 * self.slopes
        for leap in range(leaps):
            plain = plain + step * momentum
            slopes = self._gradient(plain)
            momentum += step * (0.5 if leap == leaps - 1 else 1.0) * slopes
        points, heights = self._locate(plain)
        error = (momentum**2).sum(axis=1) / 2 - heights - energy
        error[~np.isfinite(error)] = np.inf
        chance = np.exp(-np.maximum(error, 0))
        moved = self.rng.random(_CHAINS) < chance
        self.points = np.where(moved[:, None], points, self.points)
        self.plain = np.where(moved[:, None], plain, self.plain)
        self.slopes = np.where(moved[:, None], slopes, self.slopes)
        self.heights = np.where(moved, heights, self.heights)
        self.leaps += leaps + 1
        self.divergences += int((error > _DIVERGED).sum())
        return float(chance.mean())

    def tune(self, steps: int, rate: float) -> list[Array]:
        """Advance while adjusting the step size."""
        visited = []
        for _ in range(steps):
            self.step *= np.exp(rate * (self.advance() - _ACCEPTANCE))
            visited.append(self.points)
        return visited

    def learn(self, visited: list[Array], warped: bool = False) -> None:
        points = np.concatenate(visited)
        self.move_to(refit_frame(self.frame, points, len(points) / 5, self.target.axes, warped))

    def settle(self) -> None:
        self.tune(8, 1.0)
        self.tune(8, 0.3)
        self.divergences = 0


def run_hamiltonian(target: Target, proposal: Proposal, goal: Goal, seconds: float, rng: np.random.Generator) -> Sample:
    """Sample with the target's gradient, starting from the proposal's scales."""
    chains = _Chains(target, proposal, rng)
    most_leaps = seconds * max(1.0, goal.ess / 2000) / _seconds_per_leap(target)
    for window in _WARM_UP:
        chains.learn(chains.tune(window, 1.2)[window // 3 :])
    chains.settle()
    kept: list[Array] = []
    states: list[tuple[Array, Array]] = []
    # Where steps are cheap the diagnosis and the warm-up take most of the time, so more precision is almost free.
    surplus = 4.0 if least_seconds(target) < CHEAP_RUN else 1.5
    wanted = shortest = max(100, int(surplus * goal.ess / _CHAINS), goal.draws // _CHAINS)
    relearned = False
    while True:
        while len(kept) < wanted and (chains.leaps < most_leaps or len(kept) < 100):
            chains.advance()
            kept.append(chains.points)
            states.append((chains.plain, chains.slopes))
        sample, longer = summarize_chains(target, np.array(kept), "Hamiltonian Monte Carlo", goal.ess)
        if not longer or chains.leaps >= most_leaps:
            break
        wanted = int(wanted * min(1.1 * longer, 3))
        if longer > 2.5 and not relearned and chains.leaps < most_leaps / 2:
            # Slow mixing usually means long tails. Start afresh in coordinates that draw them in.
            chains.learn(kept, warped=True)
            chains.settle()
            kept, states, wanted, relearned = [], [], shortest, True
    share = chains.divergences / (len(kept) * _CHAINS)
    if share > _MOST_DIVERGED:
        diverged = Fault(
            FaultKind.NOT_MIXED,
            f"The sampler could not enter a narrow part of the posterior ({share:.0%} of its trajectories diverged).",
        )
        return replace(sample, faults=[*sample.faults, diverged])
    # A wall would have shown as a divergence.
    if sample.faults or chains.divergences:
        return sample
    plain, gradients = np.array(states).swapaxes(0, 1)
    controlled = with_control_variates(sample, stein_controls(plain, gradients, sample.params))
    return with_control_variates(sample, gradients) if controlled is sample else controlled


def least_seconds(target: Target) -> float:
    """Return the estimated seconds of the shortest run."""
    return 170 * 6 * _seconds_per_leap(target)


def _seconds_per_leap(target: Target) -> float:
    return 1e-4 + _CHAINS * (2.5 * target.cost + 2e-10 * target.size**2)
