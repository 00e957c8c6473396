"""The likelihood of a model with fixed effects, as its tests and fit statistics see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.diagnosis.examine import examine
from hessfix.fixed_effects.examine import PanelExamination
from hessfix.inference.likelihood_ratio.statistics import Hold, Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.likelihood import Likelihood
from hessfix.models import split_fit
from hessfix.models.fit_statistics import FitStatistics, Supremum
from hessfix.results.evidence import Evidence
from hessfix.search.surface import Budget
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress


class PanelSuprema:
    """`Suprema` by the model's own positions. The levels can be held only all together, at zero."""

    def __init__(self, examination: PanelExamination, inner: Suprema) -> None:
        self._examination, self._inner, self.top = examination, inner, inner.top
        self._coding = coding = examination.effects.coding
        self._position = {int(coding.others[k]): int(k) for k in np.flatnonzero(coding.is_own)}

    @cached_property
    def maximum(self) -> Array:
        return self._examination.whole(*self._examination.maximum)

    @cached_property
    def _pooled(self) -> Suprema:
        pooled = self._examination.effects.pooled
        return DenseSuprema(pooled, examine(pooled, pooled.domain(), Budget(Progress())), pooled.starts[0])

    def held(self, holds: Sequence[Hold]) -> Array:
        found, effects = np.full(len(holds), np.nan), self._examination.effects
        levels, inner = set(self._coding.factor.positions.tolist()), {}
        for k, hold in enumerate(holds):
            own = {self._position[j]: value for j, value in hold.items() if j in self._position}
            if len(own) == len(hold):
                inner[k] = own
            # The scale of least squares is integrated out on other degrees of freedom without the levels.
            elif effects.information and len(self._coding.constant) and set(hold) - set(self._position) == levels:
                pooled = {int(effects.own_positions[j]): value for j, value in own.items()}
                found[k] = self._pooled.held([pooled])[0] if pooled else self._pooled.top
        found[list(inner)] = self._inner.held(list(inner.values()))
        return found

    def constraints(self, columns: Sequence[int]) -> float:
        ridges = self._examination.standardized_ridges[list(columns)]
        return len(ridges) - (np.linalg.matrix_rank(ridges, 1e-6) if ridges.size else 0)

    def limit(self, j: int, side: int) -> float:
        return self._inner.limit(self._position[j], side) if j in self._position else np.nan

    def depth_at_limit(self, j: int, side: int) -> float:
        return self._inner.depth_at_limit(self._position[j], side) if j in self._position else np.inf


@dataclass(frozen=True, eq=False)
class PanelEvidence(Evidence):
    panel: PanelExamination

    @cached_property
    def likelihood(self) -> Likelihood:
        """Only its layout, which is the model's. The kernels of these families leave no constant out."""
        effects = self.panel.effects
        whole = Likelihood(effects.coding.names, [self.suprema.maximum], effects.pooled.nobs)
        whole.predictors, whole.formula_terms = [effects.whole], {0: effects.terms}
        whole.dispersion = effects.pooled.dispersion
        whole.margins, whole.information = effects.pooled.margins, effects.pooled.information  # for the outcome's kind
        constant = effects.coding.constant.tolist()  # which only says where the reference level lies
        whole.terms = {name: columns for name, columns in whole.terms.items() if columns.tolist() != constant[:1]}
        return whole

    @cached_property
    def statistics(self) -> FitStatistics:
        suprema, absorbed = self.suprema, self.examination.likelihood.absorbed
        assert absorbed is not None
        supremum = Supremum(
            suprema.maximum,
            suprema.top,
            suprema.constraints,
            lambda columns: float(suprema.held([dict.fromkeys(columns, 0.0)])[0]),
            lambda: absorbed.separated,
        )
        return FitStatistics(*split_fit(self.original), self.likelihood, supremum)
