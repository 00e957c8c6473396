"""Undo the bend that a log or logit scale puts into a ridge that is straight in the parameters."""

import numpy as np

from hessfix.search.maximize import along_axis
from hessfix.search.newton import Peak
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array

# A shear costs a new search, so it must cut the fall in the log-likelihood by this factor, and by these log units more.
_TIMES_BETTER, _CLEARLY_BETTER = 4.0, 2.0


def learn_shear(surface: Surface, peak: Peak) -> Array | None:
    """Return a new `Space.shear` if the free parameters follow a bounded one's value and not its log, else None."""
    space = surface.space
    if space.chart is not None or space.bounded.all() or not space.bounded.any():
        return None
    surface, size = surface.ignoring_errors(), len(peak.point)
    shear, learned = np.zeros((size, size)) if space.shear is None else space.shear.copy(), False
    errors = peak.basis / np.sqrt(np.clip(np.abs(peak.curvatures), 1e-8, None))
    # Each free parameter's regression on the bounded ones.
    slopes = np.linalg.lstsq(errors[space.bounded].T, errors.T)[0] * ~space.bounded
    working, stretch = space.to_working(peak.point), space.stretch(peak.point)[0]
    for j, follow in zip(np.flatnonzero(space.bounded).tolist(), slopes, strict=True):
        moves = min(float(np.linalg.norm(errors[j])), 2.0) * np.array([-1.0, 1.0])
        points = along_axis(peak.point, j, moves)
        changes = (space.to_working(points)[:, j] - working[j]) / stretch[j]
        by_log, by_value = (peak.value - surface.values(points + np.outer(by, follow)).min() for by in (moves, changes))
        if by_log > _TIMES_BETTER * by_value + _CLEARLY_BETTER:
            shear[:, j] += follow / stretch[j]
            learned = True
    return shear if learned else None
