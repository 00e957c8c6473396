"""Look for peaks other than the one in hand."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np
from scipy import linalg

from hessfix.search.maximize import maximize
from hessfix.search.newton import Peak, climb
from hessfix.search.profile import NEGLIGIBLE
from hessfix.search.starts import first_basis, inside
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask

_MOST_CLIMBS = 6
_SCATTERED, _SIGN_CHANGES = 512, 64
_MOST_EXTENSIONS = 2  # of the time allowed, for a search that keeps finding higher points
_DECADES = (-2.5, 1.0)  # powers of ten by which a start is rescaled; too large a rate or size is the commoner fault
_HIGHER = 0.05  # log units by which a peak must be higher to be another, and not a further point of the same plateau
_RADII = 3.0 * 1.5 ** np.arange(13)  # in standard deviations
_NO_VALLEY = 0.05  # log units of dip between two peaks, under which they are one
_DEEP_VALLEY = 3.0  # log units, beyond which it does not matter how much deeper
_RISE = 0.5  # log units that the surface must gain beyond a valley to be worth a climb
_TIE = 1e-3  # log units between peaks that differ by rounding only
_COLLAPSED, _COLLAPSING = 1e-9, 1e-3  # share of the usual width that marks a spike, at its top and on the way up


def valley_depth(surface: Surface, one: Peak, other: Peak) -> float:
    """Return how far the straight path between two peaks dips below the lower one."""
    path = one.point + np.linspace(0.05, 0.95, 11)[:, None] * (other.point - one.point)
    return float(min(one.value, other.value) - surface.values(path).min())


def pass_depth(surface: Surface, one: Peak, other: Peak) -> float:
    """Return `valley_depth` for a path that may bend, as one between two points of a curved ridge must."""
    chord = other.point - one.point
    across = one.basis @ linalg.null_space(np.linalg.lstsq(one.basis, chord)[0][None, :])
    floor = min(one.value, other.value)
    depths = []
    for share in (0.5, 0.25, 0.75, 0.1, 0.9):
        depths.append(floor - climb(surface, one.point + share * chord, across, tolerance=1e-2, iterations=20).value)
        if depths[-1] > _DEEP_VALLEY:
            break
    return max(depths)


def find_local_maxima(surface: Surface, peak: Peak, seeds: Sequence[Array], free: Mask, deadline: float) -> list[Peak]:
    """Return `peak` and the other local maxima, highest first. Climbs start at `seeds` and beyond any valley."""
    surface, peaks = surface.ignoring_errors(), [peak]
    for start in [*seeds, *_beyond_valleys(surface, peak, free, deadline)]:
        if surface.budget.spent > deadline:
            break
        other = maximize(surface, start, free, (surface.budget.spent + deadline) / 2 + 0.5)
        # A climb that did not converge has found no peak, but if it is higher it has shown that `peak` is not the top.
        least = peak.value - NEGLIGIBLE if other.converged else peak.value + _RISE
        if not other.value > least or _is_spike(surface, other, peak.widths):
            continue
        other = labelled_like(surface, other, peak, free)
        same = [k for k, known in enumerate(peaks) if valley_depth(surface, known, other) < _NO_VALLEY]
        if not same:
            peaks.append(other)
        elif other.value > peaks[same[0]].value + _TIE:
            peaks[same[0]] = other
    # Symmetric peaks differ by rounding only, and the first should stay first.
    return sorted(peaks, key=lambda found: -found.value - _TIE * (found is peaks[0]))


def escape_plateau(surface: Surface, peak: Peak, loose: Mask, free: Mask, deadline: float) -> Array | None:
    """Return parameters that are higher than `peak`, whose `loose` ones lie on a plateau, or None.

    A climb ends on level ground when a start of the wrong size has switched a part of the model off.
    """
    surface, best, misses = surface.ignoring_errors(), peak, 0
    allowance = deadline - surface.budget.spent
    latest = deadline + _MOST_EXTENSIONS * allowance
    starts = [*_resized_starts(surface, peak, loose & free, free, deadline)]
    starts[_MOST_CLIMBS:_MOST_CLIMBS] = _through_infinity(surface, peak, free)
    while starts and surface.budget.spent <= deadline:
        if misses >= (3 * _MOST_CLIMBS if best is peak or _is_level(best) else _MOST_CLIMBS // 2):
            break
        start = starts.pop(0)
        other = climb(surface, start, first_basis(surface, start, free), iterations=60, deadline=deadline)
        is_higher = other.value > best.value + _HIGHER and not _is_spike(surface, other, 1e-6 * np.abs(other.point))
        best, misses = (other, 0) if is_higher else (best, misses + 1)
        if is_higher:  # so the start was poor, and it pays to look for longer
            deadline = min(surface.budget.spent + allowance, latest)
            starts[:0] = _through_infinity(surface, best, free) if _is_level(best) else []
    return None if best is peak else surface.space.to_params(best.point)


def _is_level(peak: Peak) -> bool:
    return not peak.converged or bool(peak.is_weak.any())


def _through_infinity(surface: Surface, peak: Peak, free: Mask) -> list[Array]:
    """Return the best points with some signs changed.

    A ridge that runs off to infinity often comes back from the other side, as ``a * exp(-b * x) + c`` passes from
    decay to growth through the straight line at b = 0.
    """
    flips = np.random.default_rng(0).random((_SIGN_CHANGES, len(free))) < 0.5
    points = np.unique(np.where(flips & free & ~surface.space.bounded, -peak.point, peak.point), axis=0)
    values = np.where((points != peak.point).any(axis=1), surface.values(points), -np.inf)
    return [points[k] for k in np.argsort(-values)[: _MOST_CLIMBS // 2] if np.isfinite(values[k])]


def _resized_starts(surface: Surface, peak: Peak, loose: Mask, free: Mask, deadline: float) -> Array:
    """Return starts, one a row: the likelihood's own with the `loose` parameters rescaled, then with all rescaled."""
    space = surface.space
    start = inside(space, space.working_of(surface.likelihood.starts[0]))
    outward = np.where(np.isfinite(space.lower), 1.0, -1.0) / (1 + 2 * np.isfinite(space.upper - space.lower))

    def resized(decades: Array) -> Array:
        return np.where(space.bounded, start + outward * np.log(10) * decades, start * 10**decades)

    partly = np.where(loose, resized(np.linspace(*_DECADES, _MOST_CLIMBS)[:, None]), peak.point)
    count = min(_SCATTERED, 1 + int((deadline - surface.budget.spent) / 4 / surface.likelihood.cost))
    # The search is part of the diagnosis, which takes no `rng`; any fixed sizes would do.
    rng = np.random.default_rng(0)
    wholly = resized(rng.uniform(*_DECADES, (count, len(start))) * free)
    wholly = np.vstack([wholly, np.where((rng.random(wholly.shape) < 0.5) & free & ~space.bounded, -wholly, wholly)])
    # Starts that have switched the same part of the model off are equally high, and one of them is enough.
    distinct = np.unique(-surface.values(wholly).round(2), return_index=True)[1]
    starts = np.vstack([partly[: _MOST_CLIMBS * loose.any()], wholly[distinct[: 4 * _MOST_CLIMBS]]])
    return starts[np.isfinite(surface.values(starts))]


def labelled_like(surface: Surface, other: Peak, peak: Peak, free: Mask) -> Peak:
    """Return the relabelling of `other` that is nearest to `peak`, if the model's labels can be swapped."""
    twins = surface.equivalents(surface.space.to_params(other.point))
    if not twins:
        return other
    points = np.array([other.point, *surface.space.from_params(np.array(twins))])
    distances = (((points - peak.point) / (peak.widths + 1e-300))[:, free] ** 2).sum(axis=1)
    nearest = int(np.nan_to_num(distances, nan=np.inf).argmin())
    return maximize(surface, points[nearest], free, surface.budget.spent + 1) if nearest else other


def _is_spike(surface: Surface, other: Peak, usual: Array) -> bool:
    """Return whether a peak is rounding error, or a mixture component collapsed far within the `usual` widths."""
    limit = _COLLAPSED if other.converged else _COLLAPSING
    narrowing = other.widths / np.maximum(usual, 1e-300)
    return surface.is_noise(other.point, other.value, _TIE, other.widths) or bool(
        ((narrowing > 0) & (narrowing < limit)).any()
    )


def _beyond_valleys(surface: Surface, peak: Peak, free: Mask, deadline: float) -> list[Array]:
    """Return starts that a valley separates from the peak, the most promising first."""
    affordable = int((deadline - surface.budget.spent) / 4 / surface.likelihood.cost)
    if affordable < 10:
        return []
    found: list[tuple[float, Array]] = []
    mirrors = np.array(list(islice(_mirror_images(peak.point, free), affordable // 4)))
    values, halfway = surface.values(mirrors), surface.values((mirrors + peak.point) / 2)
    found += [(values[k], mirrors[k]) for k in np.flatnonzero(values > halfway + _RISE)]
    found = sorted(found, key=lambda pair: -pair[0])[: _MOST_CLIMBS // 2]

    # The search is part of the diagnosis, which takes no `rng`; any fixed directions would do.
    random = np.random.default_rng(0).standard_normal((peak.basis.shape[1], 8))
    axes = np.diag(peak.widths)[free]
    directions = np.concatenate([axes, peak.basis.T, (peak.basis @ (random / np.linalg.norm(random, axis=0))).T])
    directions = directions[: max(1, affordable // (4 * len(_RADII)))]
    rays = peak.point + np.concatenate([directions, -directions])[:, None, :] * _RADII[:, None]
    heights = surface.values(rays.reshape(-1, len(peak.point))).reshape(rays.shape[:2])
    rises = np.where(heights > np.minimum.accumulate(heights, axis=1) + _RISE, heights, -np.inf)
    best = rises.max(axis=1)
    for ray in np.argsort(-best)[: _MOST_CLIMBS - len(found)]:
        if np.isfinite(best[ray]):
            found.append((best[ray], rays[ray, rises[ray].argmax()]))
    return [point for value, point in found if not surface.is_noise(point, value, _TIE + 1e-9 * abs(value))]


def _mirror_images(point: Array, free: Mask) -> list[Array]:
    """Return the point with signs flipped or two parameters swapped, as in mixtures and factor models."""
    indices = np.flatnonzero(free)[:60]
    images = [np.where(free, -point, point)]
    for j in indices:
        images.append(point.copy())
        images[-1][j] *= -1
    for pair in combinations(indices, 2):
        images += [point.copy(), point.copy()]
        images[-2][list(pair)] = point[list(pair[::-1])]
        images[-1][list(pair)] *= -1
    return images
