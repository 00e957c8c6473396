"""Whether the data determine a quantity, or the prior has a hand in it. Only this file reads `undetermined`.

Some draws are moved along the directions that the likelihood leaves open, as a prior twice as wide would move them. A
quantity is determined if that changes its distribution by little beside its own uncertainty.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hessfix.models.prediction import PredictionRows, Response
from hessfix.models.prediction.matrices import Matrix, dense
from hessfix.results.record import Record
from hessfix.support.arrays import Array, Mask

_MOST_MOVEMENT = 1 / 3  # of the quantiles on average, in sds; a bias of that size leaves a 95% interval 94% coverage
# The weight of changes that leave the distribution alone. They count only once they are most of its spread, as for the
# sign of a collinear term, which is the prior's at any width.
_RESHUFFLING = 0.5
_NO_MOVEMENT = 1e-4  # in sds; a ridge that was found by walking is only so straight
_ROUNDING = 1e-9  # of the quantity's size
_MOVED_DRAWS = 256  # enough to measure the change to a tenth of itself
_CUT_OFF = 1.5  # sds from a separated coefficient's mean to where the likelihood cuts it off
_ONE_SIDED = 0.75  # skewness from which a posterior counts as cut off; that of a separated coefficient is 1.1 or more
_TINY = 1e-300
_ORTHOGONAL = 1e-6  # of the sum of absolute products, so that units do not matter
_BLOCK_CELLS = 1 << 20
_RIDGE = 1e-10  # on a unit diagonal, since the open directions may repeat each other


class Probe:
    """`draws` holds the first `count` of the posterior's, and then some of those again, moved.

    Evaluate a quantity at them all, and hand the values to `determined`. With `few`, only the draws that are moved are
    kept from the posterior.
    """

    def __init__(self, record: Record, log_increments: Sequence[int] = (), few: bool = False) -> None:
        total = len(record.draws)
        self.is_needed = record.undetermined.shape[1] > 0
        self._chosen = np.linspace(0, total - 1, min(total, _MOVED_DRAWS) * self.is_needed).astype(int)
        self._allowed = _NO_MOVEMENT if _user_settles_a_ridge(record) else _MOST_MOVEMENT
        chosen = record.draws[self._chosen]
        self.count = len(chosen) if few else total
        self.draws = np.empty((self.count + len(chosen), len(record.names)), order="F")
        self.draws[: self.count] = chosen if few else record.draws
        if self.is_needed:
            self.draws[self.count :] = _moved(chosen, record.undetermined, list(log_increments))
        if few:
            self._chosen = np.arange(len(chosen))

    def determined(self, values: Array) -> Mask:
        """Return a mask of the determined quantities.

        `values` has a column for each of `draws`; NaN is undetermined.
        """
        if not self.is_needed:
            return np.ones(values.shape[:-1], dtype=bool)
        before, after = values[..., self._chosen], values[..., self.count :]
        shift = np.abs(np.sort(after) - np.sort(before)).mean(axis=-1)  # Wasserstein's distance
        change = np.maximum(shift, _RESHUFFLING * np.abs(after - before).mean(axis=-1))
        middle = np.median(before, -1, keepdims=True)
        sd = np.sqrt(np.pi / 2) * np.abs(before - middle).mean(axis=-1)  # a normal's, and less swayed by a long tail
        return np.asarray(np.isfinite(change) & (change <= self._allowed * sd + _ROUNDING * np.abs(middle[..., 0])))


def _user_settles_a_ridge(record: Record) -> bool:
    """Return whether the user's own prior fixes a redundant direction, so that its centre decides the answer."""
    prior = record.prior
    is_own = prior.distributions or prior.function or any(np.isinf(t.df) and not t.along_ridge for t in prior.terms)
    return bool(is_own and {"collinearity", "flat"} & set(record.diagnosis.kinds))


def _moved(draws: Array, directions: Matrix, logged: list[int]) -> Array:
    """Return the draws with their parts along the undetermined directions shuffled and spread twice as widely.

    Where the likelihood cuts off one side, as under separation, the part spreads from that side: its short one.
    """
    points = draws.copy()
    points[:, logged] = np.exp(points[:, logged])
    sd = points.std(axis=0)
    sd = np.where(sd > 0, sd, 1.0)
    project = _projection(sparse.diags_array(1 / sd) @ directions)
    part = project((points - points.mean(axis=0)) / sd)
    spread = np.maximum(part.std(axis=0), _TINY)
    skew = ((part / spread) ** 3).mean(axis=0)
    outwards = project((_CUT_OFF * spread * np.clip(skew / _ONE_SIDED, -1, 1))[None])
    points += (2 * np.roll(part, 1, axis=0) + outwards - part) * sd
    points[:, logged] = np.log(np.maximum(points[:, logged], _TINY))
    return points


def _projection(directions: Matrix) -> Callable[[Array], Array]:
    """Return a function that projects rows onto the span of these columns."""
    basis = directions @ sparse.diags_array(1 / np.maximum(np.sqrt((directions * directions).sum(axis=0)), _TINY))
    gram = basis.T @ basis + _RIDGE * sparse.eye_array(basis.shape[1])
    solve = splu(sparse.csc_array(gram)).solve if sparse.issparse(gram) else partial(np.linalg.solve, gram)
    return lambda rows: (basis @ solve(basis.T @ rows.T)).T


def _leaning(forms: Matrix, directions: Matrix) -> Matrix:
    """Return a mask, (forms, directions), of which forms change along which directions."""
    return abs(forms @ directions) - _ORTHOGONAL * (abs(forms) @ abs(directions)) > 0


def forms_determined(forms: Matrix, directions: Matrix) -> Mask:
    """Return which rows of `forms` are orthogonal to every one of these directions."""
    step = max(1, _BLOCK_CELLS // max(1, directions.shape[1]))
    parts = (_leaning(forms[top : top + step], directions).sum(axis=1) == 0 for top in range(0, forms.shape[0], step))
    return np.concatenate([np.zeros(0, dtype=bool), *parts])


def contrasts_determined(record: Record, forms: Matrix) -> Mask:
    """Return which linear forms are determined. That of one parameter follows the diagnosis, as the summary does."""
    determined = forms_determined(forms, record.undetermined)
    doubtful = np.flatnonzero(~determined & ((forms != 0).sum(axis=1) > 1))
    if len(doubtful):
        probe = Probe(record, few=True)
        determined[doubtful] = probe.determined(forms[doubtful] @ probe.draws.T)
    return determined


def shares_a_direction(record: Record, forms: Matrix, others: Matrix) -> Mask:
    """Return which `forms` change along an open direction along which one of the `others` does."""
    touched = np.flatnonzero(dense(_leaning(others, record.undetermined)).any(axis=0))
    return ~forms_determined(forms, record.undetermined[:, touched])


def signs(record: Record, response: Response, change: dict[str, Matrix]) -> Array:
    """Return the sign of each row's change in the response, or NaN where the data do not determine it.

    A response goes the way of its index, if it has only one, wherever on its curve the prior puts the row.
    """
    equation, *others = response.equations
    forms = change[equation.design]
    if others or response.classes is not None:
        return np.full(forms.shape[0], np.nan)
    known = forms_determined(forms, record.undetermined[equation.columns])
    return np.where(known, np.sign(forms @ record.draws.mean(axis=0)[equation.columns]), np.nan)


def share_a_sign(signs: Array) -> bool:
    """Return whether the sign of an average over these rows is determined, however the prior weighs them."""
    return bool(signs.min() * signs.max() >= 0)


def difference(after: PredictionRows, before: PredictionRows) -> dict[str, Matrix]:
    return {name: values - before.designs[name] for name, values in after.designs.items()}
