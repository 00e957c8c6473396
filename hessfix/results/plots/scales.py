"""The scale on which coefficients are drawn: their own, or that of odds or rate ratios."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.results.source import Source
from hessfix.results.tables.ratios import is_ratio_scale, require_ratios
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_FARTHEST = 230.0  # in logs, which is 1e100; matplotlib's ticks overflow not far beyond
_DECADES_FOR_POWERS, _DECADES_FOR_DOUBLINGS = 2.0, 0.7  # an axis wider than this has ticks at 1, 10; or at 1, 2, 5


@dataclass(frozen=True, eq=False)
class Scale:
    """`ratios` gives the kind, such as "odds", of each parameter that is drawn as a ratio. Empty for coefficients."""

    ratios: dict[int, str]

    def __call__(self, values: Array) -> Array:
        return np.exp(np.clip(values, -_FARTHEST, _FARTHEST)) if self.ratios else values

    def among(self, positions: Any) -> list[int]:
        """Return those of the positions that can be shown on this scale."""
        return [int(j) for j in positions if not self.ratios or j in self.ratios]

    def title(self, positions: list[int]) -> str:
        return f"{' or '.join(dict.fromkeys(self.ratios[j] for j in positions))} ratio".capitalize()

    def finish(self, axes: Any, ticks: int) -> None:
        """Make the x axis logarithmic for ratios, with about this many ticks in plain numbers."""
        if not self.ratios:
            axes.locator_params(axis="x", nbins=ticks)
            return
        from matplotlib import ticker

        axes.set_xscale("log")
        decades = np.ptp(np.log10(axes.get_xlim()))
        subs = (1.0,) if decades > _DECADES_FOR_POWERS else (1.0, 2.0, 5.0)
        is_wide = decades > _DECADES_FOR_DOUBLINGS
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=subs, numticks=ticks + 1) if is_wide else ticker.MaxNLocator(ticks)
        )
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
        axes.xaxis.set_minor_locator(ticker.NullLocator())


def read_scale(source: Source, scale: str, chosen: list[int] | None) -> Scale:
    if not is_ratio_scale(scale):
        return Scale({})
    record = source.record
    ratios = {j: kind for kind, some in require_ratios(record, source.ratio_kinds()).items() for j in some}
    if others := [record.names[j] for j in chosen or [] if j not in ratios]:
        raise InputError(f"There is no ratio for {listing(others)}. Leave that out of `params`, or leave `scale` out.")
    return Scale(ratios)
