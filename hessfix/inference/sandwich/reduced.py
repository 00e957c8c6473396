"""The model without its redundant columns and separated rows, at its maximum. A sandwich is taken there."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.nullspace import support
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import totals
from hessfix.search.differences import calibrate, differentiate
from hessfix.search.maximize import edges_reached
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Array, Mask

_NEWTON_STEPS = 40
_AT_MAXIMUM = 1e-8  # standard errors; any further, and a row that is fitted exactly would seem to have a residual
_NEAR_MAXIMUM = 1e-3  # standard errors; the Hessian no longer changes, and rounding may hide a step's gain
_UNMOVED = 1e-7  # of the largest move in any row's index, or in any standardized coefficient: rounding
_VANISHED = 1e-8  # of the mean squared score, for a separated row; its own is then about e^-40


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """The columns of `basis`, `separated` and `held`, with the ridges, span all the parameters."""

    maximum: Array
    kept: Mask  # the parameters of this model
    basis: Array  # the directions that the data determine, in which the model-based covariance is the identity
    separated: Array
    held: Array  # parameters on a plateau or an edge, which stay where they are
    at_edge: Mask  # which columns of `held`
    coordinates: Array  # maps parameters to the columns of `basis`, `separated` and `held`
    rows: Mask  # the model's rows that are not separated
    scores: Array  # of those rows, along `basis`


def reduce_model(examination: Examination, count: int) -> ReducedModel | None:
    """Return the reduced model of `count` rows, or None unless the likelihood curves down in all its directions."""
    likelihood, ridges, units = examination.likelihood, examination.ridges, standardizer(examination.likelihood)
    at_edge = np.zeros(likelihood.size, dtype=bool)
    at_edge[[j for j, _ in edges_reached(examination.surface, examination.peaks[0])]] = True
    held = (_without_linear_form(examination) | at_edge) & ridges.free
    separated, pivots = _sparse_basis(np.linalg.solve(units, examination.separation.span) * ~held[:, None])
    kept = ridges.free & ~held & ~pivots
    peak = _polish(examination, far_maximum(examination), units[:, kept])
    if peak is None:
        return None
    maximum, basis = peak[0], peak[1] * np.sqrt(likelihood.variance_inflation)
    scores = likelihood.row_scores(maximum, basis, count) / likelihood.variance_inflation
    if not np.isfinite(scores).all():
        return None
    sizes = np.einsum("ij,ij->i", scores, scores)
    # A row that has only one class ruled out still has a score, and stays.
    rows = ~separated_rows(examination, count) | (sizes > _VANISHED * sizes.mean())
    parts = basis, units @ separated, units[:, held]
    coordinates = np.linalg.inv(np.hstack([*parts, ridges.directions]))[: ridges.free.sum()]
    return ReducedModel(maximum, kept, *parts, at_edge[held], coordinates, rows, scores[rows])


def far_maximum(examination: Examination) -> Array:
    """Return the parameters at the peak, far enough along any separation that its rows count for nothing."""
    params = examination.surface.space.to_params(examination.peaks[0].point)
    further = params + examination.separation.escape
    here, there = examination.likelihood.loglike(np.array([params, further]))
    return further if there > here - _NEAR_MAXIMUM else params


def separated_rows(examination: Examination, count: int) -> Mask:
    """Return the model's rows whose index runs off."""
    if examination.likelihood.absorbed is not None:
        return examination.likelihood.absorbed.separated
    return index_moves(examination.likelihood, examination.separation.escape[:, None], count)[:, 0] > 0


def index_moves(likelihood: Likelihood, directions: Array, count: int) -> Array:
    """Return how far each direction moves each model row, in large changes of the index that it moves most."""
    moves = np.zeros((count, directions.shape[1]))
    for predictor in likelihood.designs:
        exog = predictor.user_columns if likelihood.absorbed is None else predictor.exog  # the levels follow
        own = exog @ directions[predictor.columns]
        own = np.abs(own if predictor.raw is None or likelihood.absorbed is not None else _from_median(own))
        moves = np.maximum(moves, totals(own, predictor.source, count) / predictor.outcome_scale)
    return np.where(moves > _UNMOVED * moves.max(axis=0), moves, 0.0)


def _from_median(moves: Array) -> Array:
    """Centre the moves on their median: with no level, moving most rows is moving the others the opposite way."""
    low, high = (np.quantile(moves, 0.5, axis=0, method=side) for side in ("lower", "higher"))
    return np.asarray(moves - np.where(np.abs(moves[0] - low) <= np.abs(moves[0] - high), low, high))


def _without_linear_form(examination: Examination) -> Mask:
    """Return the parameters that are undetermined in some way that no straight line describes."""
    span = examination.separation.span
    loose = support(examination.undetermined[:, len(examination.ridges.pivots) + span.shape[1] :])
    outside = support(span)
    for predictor in examination.likelihood.predictors:
        outside[predictor.columns] = False
    # An ordered model's cuts run off in a straight line, but its parameters are their log increments.
    return loose | support(span) if outside.any() else loose


def _sparse_basis(span: Array) -> tuple[Array, Mask]:
    """Return a basis in which each column is 1 at its own pivot and 0 at the others, and the pivots."""
    pivots = np.zeros(len(span), dtype=bool)
    if not span.any():
        return span[:, :0], pivots
    span = linalg.orth(span, _UNMOVED)
    pivots[linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]] = True
    return span @ np.linalg.inv(span[pivots]), pivots


def _polish(examination: Examination, params: Array, basis: Array) -> tuple[Array, Array] | None:
    """Return the maximum along `basis` by Newton's method, and the basis in which minus the Hessian is 1."""
    likelihood, space = examination.likelihood, examination.surface.space

    def values(points: Array) -> Array:
        return examination.surface.ignoring_errors().values(space.from_params(points))

    if not basis.size:
        return params, basis
    if not likelihood.has_derivatives:
        basis = basis * 1e-3
        basis = basis * calibrate(values, params, values(params[None])[0], basis, np.full(basis.shape[1], 1e12))
    for _ in range(_NEWTON_STEPS):
        value = values(params[None])[0]
        slopes, hessian = (
            likelihood.derivatives(params, basis)
            if likelihood.has_derivatives
            else differentiate(values, params, value, basis)
        )
        try:
            root = linalg.solve_triangular(linalg.cholesky(-hessian), np.eye(len(hessian)))
        except (np.linalg.LinAlgError, ValueError):  # not positive definite, or not finite
            return None
        slopes, basis = (slopes @ basis if likelihood.has_derivatives else slopes) @ root, basis @ root
        distance = np.linalg.norm(slopes)
        if distance < _NEAR_MAXIMUM:
            return _settled(likelihood, params + basis @ slopes, basis) if distance > _AT_MAXIMUM else params, basis
        trials = params + 0.5 ** np.arange(8)[:, None] * (basis @ slopes)
        heights = values(trials)
        if not heights.max() > value:  # the maximum is against a limit on the fitted values
            return params, basis
        params = trials[heights.argmax()]
    return (params, basis) if likelihood.has_barrier else None


def _settled(likelihood: Likelihood, params: Array, basis: Array) -> Array:
    """Take one more Newton step, for which the last Hessian serves."""
    step = basis @ (likelihood.gradient(params[None])[0] @ basis) if likelihood.has_derivatives else 0.0
    return np.asarray(params + step)
