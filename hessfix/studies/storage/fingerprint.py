"""Recognise a replicate again. Two functions cannot be compared, but what they make from the same stream can."""

from typing import Any

import numpy as np

from hessfix.models.fitting import data_arrays
from hessfix.posterior.density import NamedVector
from hessfix.posterior.prior import Prior
from hessfix.studies.outcome import Outcome
from hessfix.support.arrays import Array

# Multiples of the golden ratio, which fall evenly on every column of a large array. Checkpoints depend on them.
_SPREAD = np.arange(1000) * 0.6180339887498949 % 1


def take_fingerprint(model: Any, names: list[str], prior: Prior | str) -> list[float]:
    """Sums that change with the data or a prior function. Unlike a hash, they survive another machine's rounding."""
    arrays = data_arrays(model)
    if isinstance(prior, Prior) and prior.function is not None:
        arrays.append(_probe(prior.function, names))
    samples = [array if len(array) <= len(_SPREAD) else array[(_SPREAD * len(array)).astype(int)] for array in arrays]
    data = np.concatenate([np.empty(0), *samples])
    data = data[np.isfinite(data)]
    # The logarithm stops a column in large units from hiding the others. The weights make the order count.
    sizes, weights = np.log1p(np.abs(data)), 1 + np.resize(_SPREAD, len(data))
    return [float(sizes @ weights), float(sizes @ (weights * (data < 0)))]


def _probe(function: Any, names: list[str]) -> Array:
    values = []
    for reach in (0.3, 0.9, 3.0):
        point = np.linspace(reach / 3, reach, len(names)).view(NamedVector)
        point.positions = {name: j for j, name in enumerate(names)}
        try:
            values.append(np.asarray(function(point), dtype=float).item())
        except Exception:  # the point may be invalid; a true fault will show when the prior is used
            values.append(np.nan)
    return np.array(values)


def difference(stored: Outcome, again: Outcome) -> str:
    """How a replicate that was fitted again differs from the stored one; empty if it does not."""
    if not again.names:
        return f"it now raises {again.error}"
    if (stored.model_name, stored.names) != (again.model_name, again.names):
        return "its model or its parameters are different"
    if len(stored.fingerprint) != 2 or not np.allclose(stored.fingerprint, again.fingerprint, rtol=1e-11, atol=0):
        return "its data, or the prior function, are different"
    # Only a healthy fit is reproducible. The allowance is for optimizers, which change between versions.
    healthy = stored.status != "failed" and not stored.kinds
    if healthy and not (np.abs(again.values[-1] - stored.values[-1]) <= 0.01 * stored.values[1]).all():
        return "its fit gives different estimates"
    return ""
