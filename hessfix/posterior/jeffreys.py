"""Jeffreys' prior for binary and Poisson regression. The posterior mode under it is Firth's estimate."""

from collections.abc import Callable

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array, Mask

_CELLS = 1 << 20


def jeffreys_log_density(likelihood: Likelihood, free: Mask) -> Callable[[Array], Array]:
    """Half the log determinant of the information on the `free` coefficients, for a batch of parameters."""
    fisher_weights = likelihood.information_weights()
    if fisher_weights is None:
        raise InputError(
            f"prior='jeffreys' is available for binary and Poisson regression with the usual links, and not for this "
            f"{likelihood.model_name}. Use prior='auto'."
        )
    predictor = likelihood.predictors[0]
    design = np.linalg.qr(predictor.exog @ predictor.standardizer[:, free])[0]
    count, size = design.shape
    offset = 0.0 if predictor.offset is None else predictor.offset[:, None]
    trials = 1.0 if predictor.weights is None else predictor.weights[:, None]
    products = (design[:, :, None] * design[:, None, :]).reshape(count, -1) if count * size**2 <= 8 * _CELLS else None

    def log_density(params: Array) -> Array:
        values, step = np.empty(len(params)), max(1, _CELLS // max(count, size**2))
        for first in range(0, len(params), step):
            weights = (trials * fisher_weights(predictor.exog @ params[first : first + step].T + offset)).T
            if products is None:
                information = np.array([(design.T * row) @ design for row in weights])
            else:
                information = (weights @ products).reshape(-1, size, size)
            roots = np.sqrt(np.linalg.eigvalsh(np.nan_to_num(information, posinf=0)).clip(0))
            # The information squares the condition number, so a poor one is factored again from the rows.
            for k in np.flatnonzero((roots[:, 0] < 1e-5 * roots[:, -1]) & np.isfinite(weights).all(axis=1)):
                roots[k] = np.linalg.svd(design * np.sqrt(weights[k])[:, None], compute_uv=False)[::-1]
            # Where too few rows carry weight, the determinant is rounding error, and far too large.
            resolved = (roots[:, 0] > 1e-13 * roots[:, -1]) & np.isfinite(weights).all(axis=1)
            values[first : first + step] = np.where(resolved, np.log(roots).sum(axis=1), -np.inf)
        return values

    return log_density
