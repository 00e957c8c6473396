"""Whether a prior closes every direction that collinearity and separation leave open."""

import numpy as np
from scipy import linalg

from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import Separation, bound_rows
from hessfix.likelihood import Domain
from hessfix.support.arrays import Array, Mask

_CLOSES = 1e-8  # singular value of the priors' unit rows along a direction, which is more than rounding
_MOVES = 1e-7  # share of a parameter's motion that is left in the open directions, likewise


def improper_parameters(domain: Domain, ridges: Ridges, separation: Separation, forms: Array) -> Mask:
    """Mask the parameters that can go to infinity at no cost, if each row of ``forms @ params`` has a proper prior."""
    span = np.hstack([separation.span, ridges.directions])
    if not span.shape[1]:
        return np.zeros(len(span), dtype=bool)
    sizes = np.linalg.norm(span, axis=1)

    def normalized(rows: Array) -> Array:
        return np.asarray(rows @ span / np.maximum(np.abs(rows) @ sizes, 1e-300)[:, None])

    remaining = np.eye(span.shape[1])
    if len(forms):
        _, singular, right = linalg.svd(normalized(forms))
        remaining = right[int((singular > _CLOSES).sum()) :].T
    if remaining.shape[1]:
        limits, pull = bound_rows(domain, support(span))
        rows = np.vstack([np.pad(separation.rows, ((0, 0), (0, len(ridges.pivots)))), normalized(limits)])
        pull = np.concatenate([np.ones(len(separation.rows)), pull])
        remaining = remaining @ find_cone(rows, pull, remaining).span
    return np.asarray(np.linalg.norm(span @ remaining, axis=1) > _MOVES * sizes)
