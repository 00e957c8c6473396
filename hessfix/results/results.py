"""The object that `rescue` returns."""

import copy
from contextlib import suppress
from typing import Any

from hessfix.errors import UnsupportedModelError
from hessfix.results import storage
from hessfix.results.fit_methods import FitMethods
from hessfix.results.inference_data import to_arviz
from hessfix.results.joint_tests import JointTests
from hessfix.results.plots.methods import PlotMethods
from hessfix.results.quantities.methods import QuantityMethods
from hessfix.results.side_by_side import ModelView, register_with_stargazer
from hessfix.results.tables.methods import TableMethods
from hessfix.support.quiet import quiet

_STATISTICS = ("llf", "aic", "bic", "df_model", "df_resid")


class RescueResults(QuantityMethods, TableMethods, PlotMethods, JointTests, FitMethods):
    """The posterior of a model's parameters, with the diagnosis and the checks behind it.

    Made by `rescue` and `rescue_loglike`. It can be pickled; `original` is kept if it can be pickled too.
    ``summary_col`` and Stargazer accept it beside ordinary results.
    """

    def to_arviz(self) -> Any:
        """The draws, as one chain with a variable for each parameter. Needs the ``arviz`` extra.

        The draws are resampled, so read `ess` and `reliable` here, and not ArviZ's ESS and R-hat.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x and the second under 1.x. A ``/`` in a name becomes ``|``.
        """
        return to_arviz(self._record)

    @property
    def model(self) -> ModelView:
        """The model as table packages read it: these parameters' names, and otherwise the original model."""
        return ModelView(self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # Stargazer looks up `__class__` in its registry, and may be imported at any time before that.
        register_with_stargazer(type(self))
        return type(self)

    def __repr__(self) -> str:
        cause = ", ".join(self.diagnosis.kinds) or "no problem found"
        return f"<RescueResults of {self._record.model_name}: {cause}; {'' if self.reliable else 'NOT '}reliable>"

    def __getstate__(self) -> dict[str, Any]:
        if self._deferred is not None:
            for name in self._deferred.kept:
                self._on_demand(name)
            self._fit()
            with quiet(), suppress(UnsupportedModelError):
                self._ratio_kinds()
            self._computed["setting"] = self._deferred.setting()
            # In case the model does not open again:
            self._pvalues(self._record.unfolded)
            for name in _STATISTICS:
                with suppress(Exception):  # nothing that statsmodels raises over them may cost the user the result
                    self._statistic(name)
        state = storage.to_state(self._record, self._original, copy.deepcopy(self._computed))
        return state if self._pickled_original is None else state | {"original": self._pickled_original}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._record, self._pickled_original, self._computed = storage.from_state(state)
        self._original = self._deferred = None
