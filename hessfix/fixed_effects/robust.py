"""The uncertainty of the levels themselves, under a robust covariance."""

import numpy as np

from hessfix.fixed_effects.examine import PanelExamination
from hessfix.inference.sandwich.draws import separated_widening
from hessfix.support.arrays import Array

NOTE = "Each level is given its own robust variance, but never less than the likelihood's."


def level_widening(examination: PanelExamination, spread: Array) -> Array:
    """The factor on each level's standard deviation, which the likelihood alone puts at `spread`.

    A level's residuals add up to zero, so its own scatter can only be measured between its clusters or its rows.
    """
    effects, held, likelihood = examination.effects, examination.held, examination.inner.likelihood
    panel, (params, index) = effects.panel, examination.maximum
    assert likelihood.covariance is not None
    scores = held * panel.trials * panel.slopes(index[:, None], params[None])[0][:, 0]
    information = held * panel.trials * np.abs(panel.curvatures(index[:, None], params[None])[0, 0][:, 0])
    meat = np.zeros(panel.levels)
    for units in (np.arange(likelihood.covariance.rows), *likelihood.covariance.clusters):
        cells, cell = np.unique(np.column_stack([panel.codes, units[effects.source]]), axis=0, return_inverse=True)
        counts = np.bincount(cells[:, 0])
        squares = np.bincount(cells[:, 0], np.bincount(cell.ravel(), scores) ** 2)
        meat = np.maximum(meat, squares * counts / np.maximum(counts - 1, 1))
    totals = np.bincount(panel.codes, information)
    discount = 1.0 if likelihood.dispersion is None else likelihood.dispersion.discount  # already in their weights
    dispersion = max(1.0, float(meat.sum() / totals.sum()) / discount)
    # With no residual to go by, a separated level is taken to be as weak as one row if its rows share a cluster.
    rows = np.diff(panel.starts) if likelihood.covariance.clusters else np.ones(panel.levels)
    own = np.sqrt(meat) / np.where(totals > 0, totals, 1.0) / spread
    return np.where(totals > 0, np.maximum(own, 1.0), separated_widening(dispersion, rows))
