"""Links that are a power of the mean, such as the identity, the square root and the inverse."""

from collections.abc import Sequence

import numpy as np

from hessfix.models.kernels.family import Data, Family
from hessfix.support.arrays import Array


class PowerLink(Family):
    """Turns a family whose index k is a log mean into one whose mean is ``index ** (1 / power)``, for index > 0."""

    def __init__(self, family: Family, power: float, k: int = 0) -> None:
        self.family, self.power, self.k = family, power, k
        self.seconds_per_cell = family.seconds_per_cell + 5e-9

    def _logged(self, indices: Sequence[Array]) -> list[Array]:
        return [np.log(index) / self.power if k == self.k else index for k, index in enumerate(indices)]

    def _units(self, units: Sequence[Array | float]) -> list[Array | float]:
        return [1.0 if k == self.k else unit for k, unit in enumerate(units)]

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return self.family.loglike(data, self._logged(indices))

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        slopes = self.family.slopes(data, self._logged(indices), self._units(units))
        slopes[self.k] = slopes[self.k] / (self.power * indices[self.k])
        return slopes

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        inner = self.family.curvatures(data, self._logged(indices), self._units(units))
        stretch = self.power * indices[self.k]
        result = {pair: value / stretch ** pair.count(self.k) for pair, value in inner.items()}
        result[self.k, self.k] -= self.slopes(data, indices, units)[self.k] / indices[self.k]
        return result
