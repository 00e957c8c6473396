"""The proposal: a mixture of multivariate t distributions, warped, bent, then rotated and scaled."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from hessfix.sampling.bend import Bend
from hessfix.sampling.warp import NO_WARP, Warp
from hessfix.support.arrays import Array

_NODES = np.linspace(-6.2, 6.2, 1025)


@lru_cache(maxsize=64)
def _log_stretches(df: float) -> Array:
    """Tabulate log sqrt(df / chi-squared) at normal scores, since interpolating is far quicker than inverting."""
    return np.asarray(-0.5 * np.log(special.chdtri(df, special.ndtr(_NODES)) / df))


def t_stretch(scores: Array, df: float) -> Array:
    """Return, for each standard normal score, the factor that turns a normal draw into one from a t."""
    return np.exp(np.interp(scores, _NODES, _log_stretches(df)))


@dataclass(frozen=True, eq=False)
class Component:
    """A multivariate t whose scale matrix is ``factor @ factor.T``; a normal if `df` is infinite."""

    share: float
    mean: Array
    factor: Array
    df: float

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.factor), dtype=float)

    def squared_distance(self, points: Array) -> Array:
        standard = (points - self.mean) @ self._inverse.T
        return np.asarray(np.einsum("ij,ij->i", standard, standard))

    def log_density(self, points: Array) -> Array:
        """Return the component's log density at each point, plus the log of its `share`."""
        constant = np.log(self.share) - np.linalg.slogdet(self.factor)[1]
        return log_t_density(self.squared_distance(points), len(self.mean), self.df) + constant

    def draw(self, scores: Array) -> Array:
        """Turn standard normals into draws. The first column sets the radius."""
        normal = scores[:, 1:]
        if np.isfinite(self.df):
            normal = normal * t_stretch(scores[:, 0], self.df)[:, None]
        return self.mean + normal @ self.factor.T


def log_t_density(squared_distance: Array, size: int, df: float) -> Array:
    """Return the log density of a standard multivariate t."""
    if np.isinf(df):
        return -(squared_distance + size * np.log(2 * np.pi)) / 2
    constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    return np.asarray(constant - (df + size) / 2 * np.log1p(squared_distance / df))


@dataclass(frozen=True, eq=False)
class Proposal:
    """The distribution of ``center + factor @ bend(warp(z))``, with z from the mixture of `components`."""

    center: Array
    factor: Array
    components: list[Component]
    warp: Warp = NO_WARP
    bend: Bend | None = None

    def standardize(self, points: Array) -> Array:
        """Undo the rotation and scaling."""
        return (points - self.center) @ np.linalg.inv(self.factor).T

    def to_plain(self, points: Array) -> tuple[Array, Array | float]:
        """Return the z of these points, and log |det d points / dz|."""
        standard, log_slope = self.standardize(points), np.linalg.slogdet(self.factor)[1]
        if self.bend is not None:
            standard, more = self.bend.back(standard)
            log_slope = log_slope + more
        plain, warp_slope = self.warp.back(standard)
        return plain, log_slope + warp_slope

    def log_density(self, points: Array) -> Array:
        plain, log_slope = self.to_plain(points)
        return mixture_log_density(self.components, plain) - log_slope

    def from_plain(self, plain: Array) -> tuple[Array, Array | float]:
        """Return the points for these z, and log |det d points / dz|."""
        warped, log_slope = self.warp.forward(plain)
        if self.bend is not None:
            warped, more = self.bend.forward(warped)
            log_slope = log_slope + more
        return self.center + warped @ self.factor.T, log_slope + np.linalg.slogdet(self.factor)[1]

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Return a point and its log density for each row of `uniforms`, which has two more columns than a point."""
        scores = special.ndtri(uniforms[:, 1:])
        limits = np.cumsum([component.share for component in self.components])
        chosen = np.searchsorted(limits[:-1], uniforms[:, 0] * limits[-1])
        plain = np.empty((len(uniforms), len(self.center)))
        for k, component in enumerate(self.components):
            plain[chosen == k] = component.draw(scores[chosen == k])
        points, log_slope = self.from_plain(plain)
        return points, mixture_log_density(self.components, plain) - log_slope


def mixture_log_density(components: list[Component], points: Array) -> Array:
    """Return the log density of a mixture."""
    terms = np.array([component.log_density(points) for component in components])
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


def defended(components: list[Component], share: float) -> list[Component]:
    """Return the components, with this share moved to wide, heavy-tailed copies that keep the weights bounded."""
    main = [Component(part.share * (1 - share), part.mean, part.factor, part.df) for part in components]
    return main + [Component(part.share * share, part.mean, 1.4 * part.factor, 4.0) for part in components]
