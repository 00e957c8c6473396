"""The result of a model whose factors were coded, which has all the model's parameters."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.diagnosis.nullspace import support
from hessfix.errors import InputError
from hessfix.inference.outcome import Inference
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.infer import LevelsInference, LevelsPosterior, infer_levels, joint_mode
from hessfix.levels.read import MOST_WITH_COLUMNS
from hessfix.levels.whole import along_ridges, whole_prior, whole_sample
from hessfix.likelihood.bounds import MOST_PARAMETERS
from hessfix.linalg import pseudo_variance_matrix
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.options import Options
from hessfix.posterior.build import Posterior
from hessfix.results.assemble import make_record
from hessfix.results.evidence import Evidence, NotAvailableError, evidence_of, setting_of, with_columns
from hessfix.results.fit import standard_errors
from hessfix.results.large_factors import large_factors
from hessfix.results.profiles import Curve, likelihood_curves
from hessfix.results.record import Record
from hessfix.results.results import RescueResults
from hessfix.sampling.target import Goal
from hessfix.support.arrays import Array

_WIDER_ESS = 400  # for the sensitivity check, whose shifts are then good to a twentieth of a standard deviation
_MOST_CURVES = 6
_LONG_RUN = 2e-5  # estimated seconds for a gradient, from which a summary does not wait for a second run


def assemble_levels(posterior: Posterior, inference: Inference, original: Any, options: Options) -> RescueResults:
    """Return the result, with the record of the kept parameters spread out to all the model's."""
    levels = posterior.likelihood.absorbed
    assert isinstance(posterior, LevelsPosterior) and isinstance(inference, LevelsInference)
    assert isinstance(levels, Eliminated)
    effects, kept = levels.effects, inference.adjust(inference.sample)
    inner, prior, ridges = (
        make_record(posterior, inference, kept, options),
        whole_prior(posterior, effects),
        effects.dependences[0],
    )
    sample, on_ridge = whole_sample(posterior, inference, kept, prior, options.rng), support(ridges)
    is_separated = levels.unidentified & ~on_ridge & (len(effects.names) <= MOST_WITH_COLUMNS)
    is_separated[effects.own[0]] = np.isin(inner.names, inner.separated)[effects.own[1]]
    record = replace(
        inner,
        names=list(effects.names),
        prior=prior,
        undetermined=sparse.hstack([sparse.csc_array(ridges), levels.escapes], format="csr"),
        points=sample.params,
        draws=sample.resample(options.goal.draws, options.rng),
        mcse=sample.mcse,
        large_factors=large_factors(effects.whole),
        design_effects=None if inner.design_effects is None else _spread_out(inner.design_effects, levels),
        separated=tuple(compress(effects.names, is_separated)),
        collinear=tuple(compress(effects.names, on_ridge)),
        is_wider_slow=posterior.joint is not None and posterior.joint.cost > _LONG_RUN,
    )
    frame = replace(inference, draws=replace(inference.draws, whitened=inference.draws.whitened[:0]))
    return RescueResults(
        record, original, LevelsWork(posterior, frame, levels, inner, int(options.rng.integers(1 << 62)))
    )


def _spread_out(values: Array, levels: Eliminated) -> Array:
    """Return values of the kept parameters in the model's positions, with NaN for the levels and the constant."""
    whole, (own, kept) = np.full(len(levels.effects.names), np.nan), levels.effects.own
    whole[own] = values[kept]
    return whole


@dataclass(frozen=True, eq=False)
class LevelsWork:
    """A `Work`. `inner` is the record of the kept parameters."""

    posterior: LevelsPosterior
    inference: LevelsInference
    levels: Eliminated
    inner: Record
    seed: int

    @property
    def kept(self) -> tuple[str, ...]:
        is_small = len(self.levels.effects.names) <= MOST_WITH_COLUMNS
        return ("modes", "wider", "pseudo_variance") if is_small else ("modes", "wider")

    def wider(self) -> Array:
        """Return the means and sds of a second run. Reweighting fails where every level's prior changes at once."""
        effects, rng, wider = self.levels.effects, np.random.default_rng(self.seed), self.posterior.widened()
        if self.inner.problems:
            return np.full((2, len(effects.names)), np.nan)
        posterior, inference = infer_levels(wider, wider.prior, "auto", Goal(_WIDER_ESS, 1), rng)
        assert isinstance(posterior, LevelsPosterior) and isinstance(inference, LevelsInference)
        kept = self.inference.adjust(inference.sample)
        sample = whole_sample(posterior, inference, kept, whole_prior(wider, effects), rng)
        moments = np.array([sample.mean, np.sqrt(sample.weights @ (sample.params - sample.mean) ** 2)])
        return np.full_like(moments, np.nan) if sample.faults else moments

    def modes(self) -> Array:
        effects, frame = self.levels.effects, self.inference.frame
        mode = self._maximum()[None] if frame is None else effects.to_model(*joint_mode(frame))
        return np.append(
            np.ones((1, 1)), along_ridges(mode, effects, whole_prior(self.posterior, effects), None), axis=1
        )

    def _maximum(self) -> Array:
        return self.levels.whole(self.posterior.likelihood, self.posterior.maximum)

    def pseudo_variance(self) -> Array:
        """Return the pseudo-variance, for which the model is read again with a column for every level."""
        fit = self.levels.effects.fit
        if len(self.levels.effects.names) > MOST_PARAMETERS:
            raise NotAvailableError(
                f"The pseudo-variance is formed for at most {MOST_PARAMETERS:,} parameters. Use `bse` or `draws`."
            )
        likelihood = likelihood_from_fit(fit, "nonrobust")
        return pseudo_variance_matrix(likelihood.derivatives(self.fit(fit)[2], np.eye(likelihood.size))[1])

    def fit(self, original: Any) -> Array:
        names, result = self.levels.effects.names, split_fit(original)[1]
        estimate = np.full(len(names), np.nan) if result is None else np.array(result.params, dtype=float)
        usable = estimate if np.isfinite(estimate).all() else self._maximum()
        return np.array([estimate, standard_errors(original, names), usable])

    def evidence(self, original: Any) -> Evidence:
        return evidence_of(self.posterior.examination, self.inference.sample.mean, original)

    def setting(self) -> dict[str, Any]:
        return setting_of(self.posterior.examination)

    def curves(self, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]:
        effects = self.levels.effects
        whole, kept = (side.tolist() for side in effects.own)
        if not whole or not set(whole) >= set(chosen or ()):
            if len(effects.names) > MOST_WITH_COLUMNS:
                raise InputError("The levels and the constant of so large a factor have no curve. Name another term.")
            examination = with_columns(self.posterior.examination, effects.fit)
            return likelihood_curves(Posterior(examination.likelihood, examination, record.prior, []), record, chosen)
        wanted = chosen or [j for j in whole if record.names[j] in record.diagnosis.unidentified] or whole
        shown = [kept[whole.index(j)] for j in chosen or wanted[:_MOST_CURVES]]
        curves = likelihood_curves(self.posterior, self.inner, shown)[0]
        return [replace(one, parameter=whole[kept.index(one.parameter)]) for one in curves], len(wanted) - len(curves)
