"""The Fisher information I about some coefficients, and the gradient of log det(I).

With ``root @ root.T`` the inverse of I at a point, that gradient is the gradient of ``trace(root.T @ I @ root)``.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Protocol, Self

import numpy as np

from hessfix.design.factorization import row_blocks
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.weights import FisherWeight
from hessfix.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear index in a block's design, at one point. The default prior puts its densities on each."""

    coefficients: Array  # (columns, parameters): gives the design's coefficients
    values: Array  # the information about each row's index; or, with a `weight`, the index itself
    power: float = 1.0  # of its densities, where several equations share the same differences
    scale: float = 1.0  # logits for each unit of the index
    groups: Indices | None = None  # within which the likelihood compares rows
    weight: FisherWeight | None = None
    trials: Array | None = None
    events: float = np.inf  # with less than one, its constant needs a prior
    level: float = 0.0  # the mean logit, if there is no `weight` to give it
    alpha: Array | None = None


@dataclass(frozen=True, eq=False)
class Information:
    """`basis` and `root` have a row for each parameter of the model, and are zero outside `columns`.

    For the parameters in `logged`, which are the logs of distances, I and the gradient are by the distances.
    Unless there are any, `matrix` and `gradient` also take several points in rows, each with its own root.
    """

    columns: Indices
    predictor: Predictor  # of the first equation; any others have the same design
    logged: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp), kw_only=True)
    is_whole: ClassVar[bool] = True  # whether it is the information of a whole concave log-likelihood

    def equations(self, params: Array) -> list[Equation]:
        """Return the linear indices whose coefficients this information is about, at one point."""
        raise NotImplementedError

    def matrix(self, params: Array, basis: Array) -> Array:
        """Return ``basis.T @ I @ basis``."""
        raise NotImplementedError

    def gradient(self, params: Array, root: Array) -> Array:
        """Return the gradient of log det(I), by every parameter."""
        raise NotImplementedError

    def subset(self, rows: Indices) -> Self:
        """Return the information in these rows alone. Needed only where it is a sum over the rows of a likelihood."""
        raise NotImplementedError

    def shifted(self, start: int) -> Self:
        """Return this information for a model in which these parameters come after `start` others."""
        return replace(self, columns=self.columns + start, logged=self.logged + start)


@dataclass(frozen=True, eq=False)
class RowInformation(Information):
    """I = X'WX for one linear predictor, with the weights of `weight`.

    `tails` says what the likelihood does as an index runs off to the side that the data oppose. If they are "light" it
    falls at least exponentially. If not, it may fall slowly or level off, and the index is the log of a mean count
    ("count") or gives a probability ("share").
    """

    is_whole: ClassVar[bool] = False
    weight: FisherWeight
    tails: Literal["light", "count", "share"] = "light"
    outcome: Array | None = None  # the share of successes, or the count above the least possible; None if it is latent
    dispersion: int | None = None  # the parameter that takes the place of the weight's alpha
    is_exact: bool = True  # whether these are the model's own weights, and not those of a simpler one

    @property
    def stands_alone(self) -> bool:
        """Whether the weight and the outcome describe the whole of a regression, with a log-concave likelihood."""
        return self.tails == "light" or (self.tails == "count" and self.is_exact)

    def equations(self, params: Array) -> list[Equation]:
        trials, own = self.predictor.weights, np.eye(len(params))[self.columns]
        events = 0.0 if self.outcome is None else float(np.sum(self.outcome * (1.0 if trials is None else trials)))
        index, alpha = self.index(params), self.alpha(params)
        return [Equation(own, index, weight=self.weight, trials=trials, events=events, alpha=alpha)]

    def index(self, params: Array) -> Array:
        offset = self.predictor.offset
        return params[..., self.columns] @ self.predictor.exog.T + (0.0 if offset is None else offset)

    def alpha(self, params: Array) -> Array | None:
        return None if self.dispersion is None else np.maximum(params[..., self.dispersion, None], 0.0)

    def row_weights(self, params: Array) -> Array:
        weights, trials = self.weight.value(self.index(params), self.alpha(params)), self.predictor.weights
        return weights if trials is None else weights * trials

    def slopes(self, params: Array) -> Array:
        """Return the derivative of each row's log weight by its index."""
        return self.weight.slope(self.index(params), self.alpha(params))

    def matrix(self, params: Array, basis: Array) -> Array:
        return weighted_products(self.predictor.exog, basis[self.columns], self.row_weights(params))

    def leverages(self, params: Array, root: Array) -> Array:
        """Return the diagonal of the hat matrix, with one value for each row."""
        return self.row_weights(params) * squared_lengths(self.predictor.exog, root[..., self.columns, :])

    def gradient(self, params: Array, root: Array) -> Array:
        gradient = np.zeros(params.shape)
        gradient[..., self.columns] = (self.leverages(params, root) * self.slopes(params)) @ self.predictor.exog
        return gradient

    def subset(self, rows: Indices) -> Self:
        outcome = None if self.outcome is None else self.outcome[rows]
        return replace(self, predictor=self.predictor.subset(rows), outcome=outcome)

    def shifted(self, start: int) -> Self:
        dispersion = None if self.dispersion is None else self.dispersion + start
        return replace(self, columns=self.columns + start, dispersion=dispersion)


class Differentiable(Protocol):
    def gradient(self, params: Array) -> Array: ...

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]: ...

    def residuals(self, params: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class ObservedInformation(Information):
    """Minus the Hessian of a whole concave log-likelihood, which for a canonical link is I."""

    likelihood: Differentiable
    groups: Indices

    def equations(self, params: Array) -> list[Equation]:
        # The size of a binary residual is on average twice its variance.
        return [Equation(np.eye(len(params)), np.abs(self.likelihood.residuals(params)) / 2, groups=self.groups)]

    def matrix(self, params: Array, basis: Array) -> Array:
        if params.ndim > 1:
            return np.array([self.matrix(point, basis) for point in params])
        return -self.likelihood.derivatives(params, basis)[1]

    def gradient(self, params: Array, root: Array) -> Array:
        if params.ndim > 1:
            return np.array([self.gradient(point, own) for point, own in zip(params, root, strict=True)])
        # Second differences of the score along each column of the root, over a small change in any index.
        exog = self.predictor.exog
        longest = np.zeros(root.shape[1])
        for moves in root.reshape(-1, exog.shape[1], root.shape[1]):
            longest = np.max([longest, *(np.abs(exog[rows] @ moves).max(axis=0) for rows in row_blocks(exog))], axis=0)
        steps = _STEP / longest
        scores = self.likelihood.gradient(
            params + np.vstack([np.zeros(len(params)), (root * steps).T, -(root * steps).T])
        )
        forward, back = np.split(scores[1:], 2)
        return np.asarray(steps**-2.0 @ (2 * scores[0] - forward - back))


_STEP = 5e-3  # of an index; the errors of truncation and of rounding are then both about a millionth


def weighted_products(exog: Array, basis: Array | None, weights: Array) -> Array:
    """Return ``Z.T @ diag(w) @ Z`` for each row w of `weights`, where Z is ``exog @ basis``, or else `exog`.

    Rotating before squaring keeps nearly collinear designs accurate.
    """
    total = np.zeros(weights.shape[:-1] + ((exog if basis is None else basis).shape[1],) * 2)
    for rows in row_blocks(exog):
        rotated = exog[rows].T if basis is None else basis.T @ exog[rows].T  # NumPy is fastest with the long axis last
        total += (rotated * weights[..., None, rows]) @ rotated.T
    return total


def squared_lengths(exog: Array, basis: Array) -> Array:
    """Return the squared length of each row of ``exog @ basis``, for one basis or for a stack of them."""
    blocks = (basis.mT @ exog[rows].T for rows in row_blocks(exog))
    return np.concatenate([np.einsum("...ji,...ji->...i", block, block) for block in blocks], axis=-1)
