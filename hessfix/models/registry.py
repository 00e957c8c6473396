"""Which adapter turns which statsmodels class into a `Likelihood`."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from hessfix.likelihood.base import Likelihood
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.prediction.equations import Design, PredictionModel

# An adapter takes the model, and its unwrapped result or None.
Build = Callable[[Any, Any], Likelihood]
Predictions = Callable[[Any, Design], PredictionModel]
BuildT = TypeVar("BuildT", bound=Build)


@dataclass(frozen=True)
class Adapter:
    build: Build
    open_ended: bool
    predictions: Predictions | None = None


_ADAPTERS: dict[str, Adapter] = {}


def adapts(
    *class_names: str, open_ended: bool = False, predictions: Predictions | None = None
) -> Callable[[BuildT], BuildT]:
    """Register an adapter for statsmodels classes, named so that they need not be imported.

    An `open_ended` adapter calls the model's own ``loglike``, so it serves every subclass. `predictions` takes the
    model and its design, and says what it predicts.
    """

    def register(build: BuildT) -> BuildT:
        _ADAPTERS.update(dict.fromkeys(class_names, Adapter(build, open_ended, predictions)))
        return build

    return register


def find_adapter(model: Any) -> Adapter | None:
    """Return the nearest registered class's adapter. statsmodels' own subclasses are other models, so have none."""
    _load_adapters()
    passed_statsmodels_class = False
    for cls in filter(is_from_statsmodels, type(model).__mro__):
        if adapter := _ADAPTERS.get(cls.__name__):
            return adapter if adapter.open_ended or not passed_statsmodels_class else None
        passed_statsmodels_class = True
    return None


@cache
def _load_adapters() -> None:
    package = import_module("hessfix.models.families")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        import_module(module.name)
