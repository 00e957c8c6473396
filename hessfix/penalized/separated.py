"""Which of Firth's estimates stand in for infinite ones, and which of those have the other sign.

The penalty pulls a sparse cell's probability towards a half. If the outcome is rare enough, a few rows with no event
thus get a higher risk than all the others.
"""

import numpy as np
from scipy import optimize

from hessfix.diagnosis.collinearity import find_collinearity
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import find_separation
from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array

_IN_THE_CONE = 1e-6  # the distance from it of a unit vector that is taken to lie in it
_ZERO = 1e-6  # of the move that makes the separated rows certain; an estimate so small has no sign


def separated_and_contrary(likelihood: Likelihood, estimates: Array) -> tuple[list[int], list[int]]:
    """Return the positions of the separated parameters, and of those whose estimate has the opposite sign."""
    separation = find_separation(likelihood, likelihood.domain(), find_collinearity(likelihood)[0])[0]
    separated, escape = np.flatnonzero(support(separation.span)).tolist(), separation.escape
    doubtful = [j for j in separated if estimates[j] * escape[j] < -_ZERO * escape[j] ** 2]
    return separated, [j for j in doubtful if _never_falls(np.sign(escape[j]) * separation.span[j], separation.rows)]


def _never_falls(form: Array, rows: Array) -> bool:
    """Return whether ``rows @ d >= 0`` implies ``form @ d >= 0``, which by Farkas' lemma is so in the rows' cone."""
    return bool(optimize.nnls(rows.T, form / np.linalg.norm(form))[1] < _IN_THE_CONE)
