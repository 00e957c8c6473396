"""Evaluate a `Prior` on a likelihood's parameters."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from hessfix.errors import InputError
from hessfix.likelihood import Domain
from hessfix.support.arrays import Array


class NamedVector(np.ndarray):
    """Parameters that a user's prior function can index by position or by name."""

    positions: dict[str, int]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = self.positions[key]
        elif isinstance(key, list) and key and isinstance(key[0], str):
            key = [self.positions[name] for name in key]
        return np.asarray(self)[key]


# `Prior` and `Term`, which cannot be imported here because a prior evaluates itself through this module.
Prior: TypeAlias = Any
Term: TypeAlias = Any


def log_density(prior: Prior, names: list[str], params: Array) -> Array:
    """Return the log prior at a user's points, which unlike a sampler's may lie on the wrong side of a half-t."""
    ends = np.full(len(names), np.inf)
    values = PriorDensity(prior, Domain(tuple(names), -ends, ends)).log_density(params)
    positive = [
        names.index(name) for term in prior.terms if term.positive and len(term.weights) == 1 for name in term.weights
    ]
    return np.where((params[:, positive] < 0).any(axis=1) | np.isnan(values), -np.inf, values)


def form_matrix(terms: list[Term], names: list[str]) -> Array:
    """Return a row for each term, such that ``matrix @ params`` is what it is a prior on."""
    positions = {name: j for j, name in enumerate(names)}
    matrix = np.zeros((len(terms), len(names)))
    for row, term in zip(matrix, terms, strict=True):
        row[[positions[name] for name in term.weights]] = list(term.weights.values())
    return matrix


class PriorDensity:
    """The log prior of batches of parameters, up to a constant.

    A prior on a square root is infinite where the variance is zero. Without `poles` it is the density of the roots
    and correlations themselves, which has a maximum.
    """

    def __init__(self, prior: Prior, domain: Domain, poles: bool = True) -> None:
        self._prior, self._names = prior, list(domain.names)
        linear = [term for term in prior.terms if not term.on_square_root]
        scale = np.array([term.scale for term in linear])
        self._forms = form_matrix(linear, self._names) / scale[:, None]
        self._centers = np.array([term.center for term in linear]) / scale
        self._normal = np.array([np.isinf(term.df) for term in linear], dtype=bool)
        self._df = np.array([min(term.df, 1e30) for term in linear])
        roots = [term for term in prior.terms if term.on_square_root]
        self._root_df = np.array([term.df for term in roots])
        # A covariance matrix of order k is its correlations times a volume of each variance to the power (k - 1) / 2.
        self._poles = poles * np.array([1.0 + term.correlated for term in roots])
        self._variances = (
            form_matrix(roots, self._names) / np.array([term.scale**2 * term.df for term in roots])[:, None]
        )
        # Priors on single parameters: the position, the log density, and the scale on which it varies.
        self._singles: list[tuple[int, Callable[[Array], Array], float]] = []
        for name, frozen in prior.distributions.items():
            spread = float(frozen.ppf(0.75) - frozen.ppf(0.25))
            self._singles.append((self._names.index(name), _stretched(frozen, prior.width), spread))
        self._lower, self._upper = domain.lower, domain.upper
        self._power = prior.width ** (-2.0 if prior.jeffreys else -1.0)
        self.has_derivatives = not (prior.function or prior.jeffreys)
        self.cost = 3e-5 * bool(prior.function) + 1e-7 * len(self._singles) + sum(part.cost for part in prior.parts)

    def log_density(self, params: Array) -> Array:
        squares = (params @ self._forms.T - self._centers) ** 2
        if not self._normal.all():
            squares = (self._df + 1) * np.log1p(squares / self._df)
        total = -squares.sum(axis=1) / 2
        if len(self._variances):
            variances = params @ self._variances.T
            total -= ((self._root_df + 1) * np.log1p(variances) + special.xlogy(self._poles, variances)).sum(axis=1) / 2
        for j, log_density, _ in self._singles:
            total += log_density(params[:, j])
        for part in self._prior.parts:
            total += self._power * part.log_density(params)
        if self._prior.function is not None:
            total += self._call_function(params) / self._prior.width**2
        return np.asarray(total)

    def gradient(self, params: Array) -> Array:
        scores = params @ self._forms.T - self._centers
        gradient = -((self._df + 1) * scores / (self._df + scores**2)) @ self._forms
        if len(self._variances):
            variances = params @ self._variances.T
            gradient -= ((self._root_df + 1) / (1 + variances) + self._poles / variances) @ self._variances / 2
        for j, log_density, spread in self._singles:
            step = 1e-5 * self._room(params[:, j], j, spread)
            gradient[:, j] += (log_density(params[:, j] + step) - log_density(params[:, j] - step)) / (2 * step)
        return np.asarray(gradient + self._power * sum(part.gradient(params) for part in self._prior.parts))

    def hessian(self, params: Array, basis: Array) -> Array:
        """Return ``basis.T @ H @ basis`` at one point."""
        squares, rotated = (self._forms @ params - self._centers) ** 2, self._forms @ basis
        hessian = -(rotated.T * ((self._df + 1) * (self._df - squares) / (self._df + squares) ** 2)) @ rotated
        if len(self._variances):
            variances, rotated = self._variances @ params, self._variances @ basis
            hessian += (
                (rotated.T * ((self._root_df + 1) / (1 + variances) ** 2 + self._poles / variances**2)) @ rotated / 2
            )
        for j, log_density, spread in self._singles:
            step = 1e-2 * self._room(params[j], j, spread)
            bend = log_density(params[j] + step * np.array([-1.0, 0.0, 1.0])) @ [1.0, -2.0, 1.0] / step**2
            hessian += bend * np.outer(basis[j], basis[j])
        return np.asarray(hessian + self._power * sum(part.hessian(params, basis) for part in self._prior.parts))

    def _room(self, values: Array, j: int, spread: float) -> Array:
        return np.minimum(np.minimum(values - self._lower[j], self._upper[j] - values), spread)

    def _call_function(self, params: Array) -> Array:
        assert self._prior.function is not None
        positions = {name: j for j, name in enumerate(self._names)}
        values = np.full(len(params), -np.inf)
        for k in np.flatnonzero(np.isfinite(params).all(axis=1)):
            vector = params[k].copy().view(NamedVector)
            vector.positions = positions
            try:
                returned = np.asarray(self._prior.function(vector))
            except Exception as error:
                error.add_note(
                    f"hessfix called the prior with {dict(zip(self._names, params[k].tolist(), strict=True))}."
                )
                raise
            if returned.size != 1 or returned.dtype.kind not in "fiu":
                raise InputError("A `prior` function must return one number, the log prior; add up its terms.")
            values[k] = returned.item()
        return values


def _stretched(frozen: Any, width: float) -> Callable[[Array], Array]:
    """Return the log density, `width` times as wide about its median or only limit; flattened if it has two limits."""
    finite = [end for end in frozen.support() if np.isfinite(end)]
    if len(finite) == 2:
        return lambda values: frozen.logpdf(values) / width**2
    anchor = finite[0] if finite else frozen.median()
    return lambda values: frozen.logpdf(anchor + (values - anchor) / width)
