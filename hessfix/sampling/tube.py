"""A proposal that follows a crest: a tabulated density along one axis, and a t across it that moves and turns."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline, PchipInterpolator

from hessfix.sampling.proposal import log_t_density, t_stretch
from hessfix.support.arrays import Array

_DF = 4.0  # across the tube; heavy, since only the curvature was measured there
_CELLS_PER_GAP = 8
_MOST_TURNING = 16  # axes across; with more, only their widths change along the tube, since turning costs their square


class Tube:
    """Built from its cross-sections at a few `points`, which lie at the rising distances `along` the `axis`.

    ``deviations[k]`` has a column for each standard deviation across the tube at point k, and `log_heights` is the
    density along the axis, up to a constant. The density is zero beyond the first and the last point.
    """

    def __init__(self, axis: Array, along: Array, points: Array, deviations: Array, log_heights: Array) -> None:
        self._frame = np.linalg.qr(axis[:, None], mode="complete")[0]
        self._frame[:, 0] = axis / np.linalg.norm(axis)
        self._across = len(axis) - 1
        self._edges = np.interp(np.arange(0, len(along) - 1 + 1e-9, 1 / _CELLS_PER_GAP), np.arange(len(along)), along)
        lengths = np.diff(self._edges)
        log_masses = PchipInterpolator(along, log_heights)(self._edges[:-1] + lengths / 2) + np.log(lengths)
        log_masses -= special.logsumexp(log_masses)
        self._cumulative, self._log_heights = np.r_[0.0, np.cumsum(np.exp(log_masses))], log_masses - np.log(lengths)
        if not self._across:
            return
        # Each axis across is a regression on the earlier ones, plus an error of its own width.
        roots = np.asarray(np.linalg.qr(deviations.swapaxes(1, 2) @ self._frame[:, 1:], mode="r")).swapaxes(1, 2)
        widths = np.diagonal(roots, axis1=1, axis2=2)
        self._center, self._slopes = CubicSpline(along, points @ self._frame[:, 1:]), None
        if self._across > _MOST_TURNING:
            widths = np.linalg.norm(roots, axis=2)
        elif self._across > 1:
            self._slopes = CubicSpline(along, np.tril(np.linalg.inv(roots / widths[:, None, :]), -1))
        self._log_widths = PchipInterpolator(along, np.log(np.abs(widths)))

    def draw(self, uniforms: Array) -> Array:
        """Return a point for each row of `uniforms`, which has one more column than a point."""
        along = np.interp(uniforms[:, 1], self._cumulative, self._edges)
        if not self._across:
            return np.outer(along, self._frame[:, 0])
        rest = special.ndtri(uniforms[:, 2:]) * t_stretch(special.ndtri(uniforms[:, 0]), _DF)[:, None]
        rest *= np.exp(self._log_widths(along))
        if self._slopes is not None:
            slopes = self._slopes(along)
            for k in range(1, self._across):
                rest[:, k] -= np.einsum("ij,ij->i", slopes[:, k, :k], rest[:, :k])
        return np.asarray(np.column_stack([along, rest + self._center(along)]) @ self._frame.T)

    def log_density(self, points: Array) -> Array:
        turned = points @ self._frame
        along = np.clip(turned[:, 0], self._edges[0], self._edges[-1])
        cell = np.minimum(np.searchsorted(self._edges, along, side="right"), len(self._log_heights)) - 1
        values = np.where(along == turned[:, 0], self._log_heights[cell], -np.inf)
        if not self._across:
            return values
        rest, log_widths = turned[:, 1:] - self._center(along), self._log_widths(along)
        if self._slopes is not None:
            rest = rest + np.einsum("ijk,ik->ij", self._slopes(along), rest)
        rest *= np.exp(-log_widths)
        return np.asarray(values + log_t_density((rest * rest).sum(axis=1), self._across, _DF) - log_widths.sum(axis=1))
