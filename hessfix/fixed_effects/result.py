"""The result of a model with fixed effects, which has all the model's parameters."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.diagnosis.nullspace import support
from hessfix.errors import InputError
from hessfix.fixed_effects import robust
from hessfix.fixed_effects.coding import Coding
from hessfix.fixed_effects.evidence import PanelEvidence, PanelSuprema
from hessfix.fixed_effects.examine import PanelExamination
from hessfix.fixed_effects.posterior import Drawn, PanelPosterior
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.likelihood.bounds import MOST_PARAMETERS
from hessfix.linalg import pseudo_variance_matrix
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.families.counts.distributions import Poisson
from hessfix.options import Options
from hessfix.results import RescueResults
from hessfix.results.assemble import assemble
from hessfix.results.evidence import Evidence, NotAvailableError
from hessfix.results.fit import standard_errors
from hessfix.results.large_factors import large_factors
from hessfix.results.profiles import Curve
from hessfix.results.record import LargeFactor, Record
from hessfix.sampling.target import Goal
from hessfix.support.arrays import Array

_WIDER_ESS = 400  # for the sensitivity check, whose shifts are then good to a twentieth of a standard deviation


def assemble_panel(posterior: PanelPosterior, drawn: Drawn, options: Options) -> RescueResults:
    examination, whole = posterior.examination, drawn.whole
    effects = examination.effects
    inner = assemble(drawn.posterior, drawn.inference, None, options)
    record, name = inner._record, effects.term.plain_name
    notes = [f"The {effects.panel.levels:,} levels of {name} were integrated out, and then drawn given the rest."]
    whole_record = replace(
        record,
        names=list(effects.coding.names),
        diagnosis=examination.diagnosis,
        prior=posterior.whole_prior(drawn.posterior.prior),
        undetermined=sparse.hstack([sparse.csc_array(examination.ridges), examination.escapes], format="csr"),
        points=whole.params,
        weights=whole.weights,
        draws=whole.resample(options.goal.draws, options.rng),
        mcse=whole.mcse,
        problems=list(dict.fromkeys([*map(str, whole.faults), *record.problems])),
        notes=[*record.notes, *notes, *[robust.NOTE] * bool(record.covariance)],
        large_factors=_large_factors(examination),
        design_effects=None if record.design_effects is None else _spread_out(record.design_effects, effects.coding),
        collinear=tuple(compress(effects.coding.names, support(examination.ridges))),
        separated=tuple(name for name in record.separated if name in compress(effects.names, effects.coding.is_own)),
        is_wider_slow=posterior.tangent is not None and not isinstance(effects.panel.family, Poisson),
    )
    deferred = PanelSource(posterior, inner, not whole.faults, int(options.rng.integers(1 << 62)))
    return RescueResults(whole_record, effects.fit, deferred)


def _spread_out(values: Array, coding: Coding) -> Array:
    """Values of the inner parameters in the model's positions, with NaN for the levels and the constant."""
    whole = np.full((*values.shape[:-1], len(coding.names)), np.nan)
    whole[..., coding.others[coding.is_own]] = values[..., coding.is_own]
    return whole


def _large_factors(examination: PanelExamination) -> tuple[LargeFactor, ...]:
    effects = examination.effects
    coding, first = effects.coding, effects.panel.starts[:-1]
    sides = effects.pull[first] * ~examination.varying[first]
    counts = int((sides < 0).sum()), int((sides > 0).sum())
    own = LargeFactor(coding.factor.name, tuple(coding.factor.positions.tolist()), coding.factor.levels, *counts)
    others = (
        replace(one, columns=tuple(coding.others[list(one.columns)].tolist())) for one in large_factors(effects.pooled)
    )
    return own, *others


@dataclass(frozen=True, eq=False)
class PanelSource:
    """A `Source`. `inner` is the result for the parameters that are not absorbed."""

    panel: PanelPosterior
    inner: RescueResults
    is_reliable: bool
    seed: int
    kept = ("modes", "wider")

    def wider(self) -> Array:
        """Reweighting cannot serve, since the prior of every level moves the other parameters."""
        size = len(self.panel.examination.effects.coding.names)
        if not self.is_reliable:
            return np.full((2, size), np.nan)
        sample = (
            replace(self.panel, width=2.0).sample(Goal(_WIDER_ESS, 1), "auto", np.random.default_rng(self.seed)).whole
        )
        moments = np.array([sample.mean, np.sqrt(sample.weights @ (sample.params - sample.mean) ** 2)])
        return np.full_like(moments, np.nan) if sample.faults else moments

    def modes(self) -> Array:
        """Those of the posterior with the levels integrated out, which therefore have none."""
        rows = self.inner._on_demand("modes")
        return np.column_stack([rows[:, 0], _spread_out(rows[:, 1:], self.panel.examination.effects.coding)])

    def pseudo_variance(self) -> Array:
        """It has a row and a column for every level, so it takes the model as any other is taken."""
        fit = self.panel.examination.effects.fit
        if len(self.panel.examination.effects.coding.names) > MOST_PARAMETERS:
            raise NotAvailableError(
                f"The pseudo-variance is formed for at most {MOST_PARAMETERS:,} parameters. Use `bse` or `draws`."
            )
        likelihood = likelihood_from_fit(fit, "nonrobust")
        return pseudo_variance_matrix(likelihood.derivatives(self.fit(fit)[2], np.eye(likelihood.size))[1])

    def fit(self, original: Any) -> Array:
        examination, result = self.panel.examination, split_fit(original)[1]
        names = examination.effects.coding.names
        estimate = np.full(len(names), np.nan) if result is None else np.array(result.params, dtype=float)
        usable = estimate if np.isfinite(estimate).all() else examination.whole(*examination.maximum)
        return np.array([estimate, standard_errors(original, names), usable])

    def evidence(self, original: Any) -> Evidence:
        examination = self.panel.examination
        inner = DenseSuprema(examination.inner.likelihood, examination.inner, self.inner.params.to_numpy())
        return PanelEvidence(examination.inner, PanelSuprema(examination, inner), original, examination)

    def setting(self) -> dict[str, Any]:
        return {"absorbed": True}

    def curves(self, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]:
        coding, source = self.panel.examination.effects.coding, self.inner._deferred
        own = {int(coding.others[k]): int(k) for k in np.flatnonzero(coding.is_own)}
        if not own or not own.keys() >= set(chosen or ()):
            raise InputError("The levels and the constant were integrated out, and have no curve. Name another term.")
        assert source is not None
        curves, left_out = source.curves(self.inner._record, chosen and [own[j] for j in chosen])
        return [replace(curve, parameter=int(coding.others[curve.parameter])) for curve in curves], left_out
