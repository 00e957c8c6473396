"""Where a search begins, and in what units."""

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.search.newton import fit_basis, room_to_grow
from hessfix.search.space import Space
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask


def standardizer(likelihood: Likelihood) -> Array:
    """Return a (p, p) basis whose columns move a linear predictor by a plausible amount, or a parameter by 1."""
    matrix = np.eye(likelihood.size)
    for predictor in likelihood.predictors or likelihood.presumed_predictors:
        matrix[np.ix_(predictor.columns, predictor.columns)] = predictor.standardizer * predictor.outcome_scale
    return matrix


def orthonormal_basis(likelihood: Likelihood, free: Mask) -> Array:
    """Return `standardizer`, with the columns of the `free` parameters made orthonormal in each design."""
    basis = standardizer(likelihood)
    for predictor in likelihood.predictors:
        kept = free[predictor.columns]
        values, vectors = np.linalg.eigh(predictor.gram[np.ix_(kept, kept)])
        own = predictor.columns[kept]
        basis[:, own] = basis[:, own] @ (vectors / np.sqrt(np.maximum(values, 1e-15)))
    return basis


def first_basis(surface: Surface, point: Array, free: Mask) -> Array:
    """Return a first search basis at `point`, with a column for each of the `free` parameters."""
    basis = standardizer(surface.likelihood)
    bounded = surface.space.bounded
    basis[bounded] = basis[:, bounded] = 0.0
    basis[bounded, bounded] = 1.0
    basis = basis[:, free]
    if surface.is_large or (surface.has_derivatives and not surface.likelihood.may_plateau.any()):
        return basis * room_to_grow(surface, basis, 1.0)
    # Small first steps keep a function that was written for sensible values from being called with wild ones.
    small = basis * 1e-3
    fitted = fit_basis(surface, point, surface.value(point), small, 1e15)
    unused = np.abs(fitted).max(axis=0) >= 0.99e15 * np.abs(small).max(axis=0)
    return np.where(unused, basis, fitted)


def inside(space: Space, working: Array) -> Array:
    """Return the point for these working values, after moving any that are on or beyond an edge well inside."""
    width = space.upper - space.lower
    margin = np.where(np.isfinite(width), width / 4, 0.1)
    working = np.where(working <= space.lower, space.lower + np.maximum(margin, 1e-6 * abs(space.lower)), working)
    working = np.where(working >= space.upper, space.upper - np.maximum(margin, 1e-6 * abs(space.upper)), working)
    return space.from_working(working)


def valid_starts(surface: Surface, *estimates: Array | None) -> list[Array]:
    """Return the estimates and the likelihood's starting points, where the surface is defined, highest first."""
    likelihood, space = surface.likelihood, surface.space
    params = np.array(likelihood.starts)
    points = [inside(space, row) for row in space.working_of(params)]
    points += [space.from_params(estimate) for estimate in estimates if estimate is not None]
    candidates = np.array(points)
    values = surface.ignoring_errors().values(candidates)
    if not np.isfinite(values).any():
        surface.values(candidates[:1])  # lets the function's own exception through
        shown = ", ".join(f"{name}={value:.4g}" for name, value in zip(likelihood.names, params[0][:10], strict=False))
        raise InputError(
            f"The log-likelihood is not finite at the starting point ({shown}). Give starting values at which it "
            "is, inside any `bounds`, and check the data for values that the model cannot produce."
        )
    return [candidates[k] for k in np.argsort(-values, kind="stable") if np.isfinite(values[k])]
