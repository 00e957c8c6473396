import numpy as np
import pytest

from hessfix.search.differences import rounding_error

POINT = np.array([1.0, 3.0])


@pytest.mark.parametrize("width", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("offset", [0.0, 2.0, 50.0])
def test_a_sharp_peak_is_not_noise(width, offset):
    def peak(points):
        return -12 * np.log1p((((points - POINT) / width + offset) ** 2).sum(axis=1) / 24)

    assert rounding_error(peak, POINT, peak(POINT[None])[0]) < 0.005


@pytest.mark.parametrize(("size", "least"), [(1e13, 1e-4), (1e16, 0.1), (1e18, 10)])
def test_cancellation_is_noise(size, least):
    def cancelled(points):
        return ((points * size / 7 + points * size / 3) - points * size * (10 / 21)).sum(axis=1)

    assert rounding_error(cancelled, POINT, cancelled(POINT[None])[0]) > least


@pytest.mark.parametrize("spot", np.linspace(1, 2, 7))
def test_rounding_in_coarse_steps_is_noise_though_shorter_moves_miss_it(spot):
    def stairs(points):
        return 512 * ((np.floor(points[:, 0] * 3.1e9) % 1009) ** 2 % 101) + points[:, 1]

    assert rounding_error(stairs, spot * POINT, stairs(spot * POINT[None])[0]) > 10
