"""Importance draws from one proposal, made with randomized Sobol points."""

import numpy as np
from scipy.stats import qmc

from hessfix.sampling.blend import Blend
from hessfix.sampling.checks import effective_size, normalize, shape_faults, weight_faults
from hessfix.sampling.target import Sample, Target
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

STREAMS = 8  # independent randomizations, whose spread gives the Monte Carlo error
_BITS = 30
_CELLS_PER_BATCH = 1 << 18


class Sobol:
    """One scrambled Sobol sequence, kept as integers so that a random digital shift makes an independent copy."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self._engine = qmc.Sobol(size + 2, bits=_BITS, rng=int(rng.integers(1 << 62)))
        self._points = np.zeros((0, size + 2), dtype=np.uint32)

    def new_shifts(self) -> np.ndarray:
        return self.rng.integers(1 << _BITS, size=(STREAMS, self._points.shape[1]), dtype=np.uint32)

    def uniforms(self, first: int, last: int, shifts: np.ndarray) -> Array:
        """Return points `first` to `last` of every stream, with the streams interleaved."""
        if last > len(self._points):
            more = self._engine.random((1 << (last - 1).bit_length()) - len(self._points))
            self._points = np.concatenate([self._points, (more * (1 << _BITS)).astype(np.uint32)])
        return ((self._points[first:last, None, :] ^ shifts).reshape(-1, shifts.shape[1]) + 0.5) / (1 << _BITS)


class Draws:
    """A growing set of draws from a proposal."""

    def __init__(self, target: Target, blend: Blend, sobol: Sobol, count: int) -> None:
        self.target, self.blend, self.proposal = target, blend, blend.proposal
        self._sobol, self._shifts = sobol, sobol.new_shifts()
        self.points, self.log_density, self.log_weights = np.zeros((0, target.size)), np.zeros(0), np.zeros(0)
        self.grow_to(count)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def efficiency(self) -> float:
        return self.ess / len(self)

    def grow_to(self, count: int) -> None:
        parts = [(self.points, self.log_density, self.log_weights)]
        last, step = -(-count // STREAMS), max(64, _CELLS_PER_BATCH // STREAMS // self.target.size)
        for first in range(len(self) // STREAMS, last, step):
            uniforms = self._sobol.uniforms(first, min(first + step, last), self._shifts)
            points, log_proposal = self.blend.draw(uniforms)
            log_density = self.target.log_density(points)
            log_weights = log_density - log_proposal
            parts.append((points, log_density, np.where(np.isfinite(log_weights), log_weights, -np.inf)))
        self.points, self.log_density, self.log_weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.weights = normalize(self.log_weights)
        self.ess = effective_size(self.weights)

    def summarize(self, method: str, description: str, goal: float) -> Sample:
        """Return the draws as parameters, with their checks."""
        names, used = self.target.names, self.weights > 0
        if not used.any():
            nowhere = self.target.to_params(np.zeros((1, self.target.size)))
            faults = [
                Fault(
                    FaultKind.NOT_COVERED,
                    "None of the sampler's draws was a valid set of parameters. State their limits with `bounds=`.",
                )
            ]
            return Sample(nowhere, np.ones(1), np.full(len(names), np.nan), 0.0, method, description, faults, np.inf)
        params = self.target.to_params(np.where(used[:, None], self.points, self.points[self.weights.argmax()]))
        shape, faults = weight_faults(params, self.weights, names, goal)
        faults += shape_faults(params, self.weights, names, self.target.has_variance)
        errors = ((params - self.weights @ params) * self.weights[:, None]).reshape(-1, STREAMS, len(names)).sum(axis=0)
        mcse = np.sqrt((errors**2).sum(axis=0) * STREAMS / (STREAMS - 1))
        description = f"{description} ({len(self):,} draws)"
        return Sample(params[used], self.weights[used], mcse, self.ess, method, description, faults, shape)
