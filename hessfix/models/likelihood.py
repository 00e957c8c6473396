"""What the rest of hessfix knows about a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hessfix.models.design import Margins, Predictor
from hessfix.support.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Edge:
    """What it means for the maximum to lie at one end of a working parameter's range (which may be infinite)."""

    index: int
    side: int  # -1 for the lower end, +1 for the upper
    meaning: str  # a sentence: what is at its limit, and what that says about the data
    advice: str  # a sentence: the simpler model that this points to


@dataclass(frozen=True)
class HeavyTail:
    """A parameter whose flat-prior posterior is known to lack a variance, and the Student t prior that gives it one.

    The prior is a half-t where the parameter is positive.
    """

    index: int
    scale: float
    reason: str  # a clause, such as "there are only 3 groups"
    center: float = 0.0
    on_square_root: bool = False  # for a variance: the prior is on the standard deviation
    improper: bool = False  # the flat-prior posterior does not even integrate
    df: float = 7.0


class Chart(Protocol):
    """A one-to-one map from a box onto a valid region that is not a box, such as stationary AR coefficients.

    Working parameter j stands for parameter j in messages. Only the parameters in `columns` differ from their
    working values. All methods take a batch of shape (draws, parameters).
    """

    columns: Indices

    def to_params(self, working: Array) -> Array: ...

    def to_working(self, params: Array) -> Array:
        """The inverse. A point outside the valid region gives NaN, or values outside the box."""

    def log_jacobian(self, working: Array) -> Array:
        """log |det d params / d working|, one value per draw."""


class Likelihood:
    """A log-likelihood that takes a batch of parameter vectors, and what is known about its shape.

    A subclass implements `_loglike`. The defaults assume nothing, so that diagnosis explores everything;
    an adapter overwrites the attributes that it knows better.

    Attributes
    ----------
    names : list of str
        In the order of the model's flattened ``params``.
    starts : list of ndarray
        Valid starting points. The first must be benign: statsmodels' own ``loglike`` is accurate there.
    estimate : ndarray or None
        The fit's own estimates, which may be NaN or out of range. None for an unfitted model.
    lower, upper : ndarray
        The box of the working parameters, which are the parameters themselves unless there is a `chart`.
    predictors, margins : list
        The linear structure, for the exact checks of collinearity and separation.
    presumed_predictors : list
        Designs that a model of unknown form probably uses. They give units and names, and prove nothing.
    concave : bool
        Whether the linear structure explains every failure, and every local maximum is global.
    may_plateau : ndarray of bool
        Parameters along which the likelihood may level off for reasons that `margins` does not show.
    may_have_modes : bool
        Whether to search for further maxima.
    cost : float
        A rough number of seconds per parameter vector, from the size of the data and never from a clock.
        It sets the budgets, so it must be reproducible.
    reference : callable or None
        The model's own log-likelihood of one vector, against which a kernel is checked up to a constant.
    notes : list of str
        Sentences for the summary on what was done with the model, such as a scale that was integrated out.
    """

    has_derivatives = False
    tails_are_known = False  # whether `heavy_tails` is sure to list every tail that lacks a variance

    def __init__(self, names: Sequence[str], starts: Sequence[Array], nobs: int | None = None) -> None:
        self.names = [str(name) for name in names]
        self.starts = [np.array(start, dtype=float) for start in starts]
        self.nobs = nobs
        self.estimate: Array | None = None
        self.model_name = "log-likelihood function"
        self.outcome_name = ""
        self.lower = np.full(self.size, -np.inf)
        self.upper = np.full(self.size, np.inf)
        self.chart: Chart | None = None
        self.shear: Array | None = None  # set by the search; see `Space`
        self.predictors: list[Predictor] = []
        self.presumed_predictors: list[Predictor] = []
        self.margins: list[Margins] = []
        self.edges: list[Edge] = []
        self.heavy_tails: list[HeavyTail] = []
        self.concave = False
        self.may_plateau: Mask = np.ones(self.size, dtype=bool)
        self.may_have_modes = True
        self.cost = 1e-4
        self.reference: Callable[[Array], float] | None = None
        self.notes: list[str] = []

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    def loglike(self, params: Array) -> Array:
        """The log-likelihood of each row of `params`; minus infinity wherever it cannot be evaluated."""
        usable = np.isfinite(params).all(axis=1)
        if usable.all():
            values = self._loglike(params)
        else:
            values = np.full(len(params), -np.inf)
            if usable.any():
                values[usable] = self._loglike(params[usable])
        return np.where(np.isfinite(values), values, -np.inf)

    def _loglike(self, params: Array) -> Array:
        raise NotImplementedError

    def gradient(self, params: Array) -> Array:
        """The gradient at each row of `params`. Needed only if `has_derivatives`."""
        raise NotImplementedError

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        """The gradient g and ``basis.T @ H @ basis`` at one point. Needed only if `has_derivatives`."""
        raise NotImplementedError

    def information_weights(self) -> Callable[[Array], Array] | None:
        """For Jeffreys' prior: maps the (rows, draws) index of the only predictor to the Fisher weights."""
        return None

    def softened(self, weight: float) -> "Likelihood | None":
        """A copy with a log barrier of this weight, if fitted values have a limit that the box does not describe."""
        return None

    def equivalents(self, params: Array) -> list[Array]:
        """Other points with the same likelihood by symmetry, such as swapped regime labels."""
        return []

    def criterion(self) -> "Likelihood":
        """What the fit maximized, and so what the diagnosis examines, if not this likelihood (REML)."""
        return self

    def set_regular(self, *, concave: bool) -> None:
        """Declare that there is one peak, and no plateau but those that `margins` shows."""
        self.concave = concave
        self.may_plateau = np.zeros(self.size, dtype=bool)
        self.may_have_modes = False
