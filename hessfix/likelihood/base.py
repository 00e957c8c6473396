"""What the rest of hessfix knows about a model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.likelihood.covariance import AbsorbedLevels, Dispersion, RobustCovariance
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.domain import Chart, Domain, Edge, HeavyTail, Limit
from hessfix.likelihood.information import Information
from hessfix.likelihood.observations import Confound, Observations, OptimizerRun, Remedies
from hessfix.likelihood.terms import Term, design_terms
from hessfix.support.arrays import Array, Indices, Mask

LONG_STEP = 0.5  # of an index, over which a row's curvature may change by two thirds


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
    formula_terms : dict
        The terms that a formula gives each design, by its position in `designs`. Read them through `terms_of`.
    information : list
        Blocks of the Fisher information, from which the default prior and Firth's estimate are made.
    heavy_tails, weak_priors : list
        Priors for single parameters: where the flat posterior lacks a variance, and always under the default prior.
    observations, optimizer, remedies, confounds
        What the diagnosis needs to speak of the user's rows, of the fit, of what to call next, and of ridges.
    concave : bool
        Whether the linear structure explains every failure, and every local maximum is global.
    may_plateau : ndarray of bool
        Parameters along which the likelihood may level off for reasons that `margins` does not show.
    limits : list of Limit
        Plateaus that theory knows of, whose heights are found by fitting the nested model.
    may_have_modes : bool
        Whether to search for further maxima.
    cost : float
        A rough number of seconds per parameter vector, from the size of the data and never from a clock.
        It sets the budgets, so it must be reproducible.
    reference : callable or None
        The model's own log-likelihood of one vector, against which a kernel is checked up to a constant.
    notes : list of str
        Sentences for the summary on what was done with the model, such as a scale that was integrated out.
    remarks : list of str
        Sentences for the diagnosis on what the user should know of the fit, though it is no cause of failure.
    covariance, dispersion : optional
        The robust covariance that the draws must carry, and how a GLM's outcome scatters.
    """

    has_derivatives = False
    has_row_scores = False
    variance_inflation = 1.0  # the model-based covariance over the inverse of minus the Hessian
    has_barrier = False  # whether fitted values have a limit that the box does not describe
    barrier_advice = "A link that has no limit (logit for proportions, log for counts and amounts) avoids this."
    has_slow_tails = False  # whether it may fall only like a low power, although it is `concave`
    tails_are_known = False  # whether `heavy_tails` is sure to list every tail that lacks a variance

    def __init__(self, names: Sequence[str], starts: Sequence[Array], nobs: int | None = None) -> None:
        self.names = [str(name) for name in names]
        self.starts = [np.array(start, dtype=float) for start in starts]
        self.nobs = nobs
        self.estimate: Array | None = None
        self.model_name = "log-likelihood function"
        self.outcome_name = ""
        self.observations: Observations | None = None
        self.optimizer = OptimizerRun()
        self.remedies = Remedies()
        self.confounds: list[Confound] = []
        self.lower = np.full(self.size, -np.inf)
        self.upper = np.full(self.size, np.inf)
        self.chart: Chart | None = None
        self.predictors: list[Predictor] = []
        self.presumed_predictors: list[Predictor] = []
        self.formula_terms: dict[int, list[Term]] = {}
        self.margins: list[Margins] = []
        self.edges: list[Edge] = []
        self.heavy_tails: list[HeavyTail] = []
        self.weak_priors: list[HeavyTail] = []
        self.information: list[Information] = []
        self.limits: list[Limit] = []
        self.absorbed: AbsorbedLevels | None = None
        self.examine_design: Callable[..., Any] | None = None  # in place of the usual checks, if levels are absorbed
        self.concave = False
        self.may_plateau: Mask = np.ones(self.size, dtype=bool)
        self.may_have_modes = True
        self.cost = 1e-4
        self.reference: Callable[[Array], float] | None = None
        self.notes: list[str] = []
        self.remarks: list[str] = []
        self.covariance: RobustCovariance | None = None
        self.dispersion: Dispersion | None = None

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    @property
    def designs(self) -> list[Predictor]:
        """The predictors, or else the presumed ones."""
        return self.predictors or self.presumed_predictors

    def terms_of(self, design: int) -> list[Term]:
        """Return the terms of ``designs[design]``, which cover all its columns."""
        return design_terms(self.designs[design], self.formula_terms.get(design, []))

    @cached_property
    def terms(self) -> dict[str, Indices]:
        """The positions in `names` of each term's coefficients, in all the equations that share the term."""
        positions: dict[str, list[int]] = {}
        for k, predictor in enumerate(self.designs):
            for term in self.terms_of(k):
                positions.setdefault(term.name, []).extend(predictor.columns[term.columns])
        return {name: np.unique(np.array(own, dtype=np.intp)) for name, own in positions.items()}

    def domain(self) -> Domain:
        """Return the model's own limits. The user's bounds, the search and the prior narrow copies of this value."""
        return Domain(
            tuple(self.names),
            self.lower.copy(),
            self.upper.copy(),
            self.chart,
            tuple(self.edges),
            tuple(self.heavy_tails),
            tuple(self.weak_priors),
        )

    def loglike(self, params: Array) -> Array:
        """Return the log-likelihood of each row of `params`, shape (points,); minus infinity where it is undefined."""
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
        """Return the gradient at each row of `params`, in the same shape. Needed only if `has_derivatives`."""
        raise NotImplementedError

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        """Return the gradient g and ``basis.T @ H @ basis`` at one point. Needed only if `has_derivatives`."""
        raise NotImplementedError

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        """Return the score along `basis` of each of the model's `count` rows. Needed only if `has_row_scores`."""
        raise NotImplementedError

    def scale_at(self, params: Array) -> float:
        """Return the scale that these parameters imply, in a family that has one of its own."""
        return 1.0

    def notes_at(self, params: Array) -> list[str]:
        """Return the `notes`, with any that quote a figure at these estimates."""
        return self.notes

    def from_indices(self, indices: Array) -> tuple[Array, Array]:
        """Return `loglike` and its derivative by each index, for a single-index model. `indices` is (points, rows)."""
        raise NotImplementedError

    def row_risks(self, params: Array, deviations: Array) -> Array | None:
        """Return how far from quadratic each row or group is, over steps like the columns of `deviations`.

        Infinite where a step is too long for an expansion to mean anything. None if this is no sum of such terms.
        """
        return None

    def part(self, rows: Indices) -> "Likelihood":
        """Return the likelihood of these rows or groups alone, with its `information`. Needed only with `row_risks`."""
        raise NotImplementedError

    def with_barrier(self, weight: float) -> "Likelihood":
        """Return a copy with a log barrier of this weight at the fitted values' limit. Needed if `has_barrier`."""
        raise NotImplementedError

    def equivalents(self, params: Array) -> list[Array]:
        """Return other points with the same likelihood by symmetry, such as swapped regime labels."""
        return []

    def criterion(self) -> "Likelihood":
        """Return what the fit maximized, and so what the diagnosis examines, if not this likelihood (REML)."""
        return self

    def set_regular(self, *, concave: bool) -> None:
        """Declare that there is one peak, and no plateau but those that `margins` shows."""
        self.concave = concave
        self.may_plateau = np.zeros(self.size, dtype=bool)
        self.may_have_modes = False
