"""Figures that pyplot knows nothing of, so that drawing one changes no global state."""

import io
from functools import partial
from typing import TYPE_CHECKING

from hessfix.support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def bare_figure(width: float, height: float, layout: str = "constrained") -> "Figure":
    """An empty figure of this size in inches."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(width, height), layout=layout)
    # A notebook can display a bare figure only after pyplot has been used, unless it can render itself.
    figure._repr_png_ = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
