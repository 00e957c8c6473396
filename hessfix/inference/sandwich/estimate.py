"""The robust variance in every direction: the sandwich where it sees, and a design effect where it does not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.inference.sandwich import formulas
from hessfix.inference.sandwich.draws import Stretch, separated_widening
from hessfix.inference.sandwich.reduced import ReducedModel, index_moves, reduce_model
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import RobustCovariance
from hessfix.support.arrays import Array

_ABSORBED = 1e-4  # of the length of the level's direction; less than this is left if the clusters have dummies
_FEWEST_DEGREES = 3  # of freedom, for a t that has a variance


@dataclass(frozen=True, eq=False)
class Sandwich:
    """`asked` covers all the model's rows, and `used` those of the reduced model."""

    likelihood: Likelihood
    reduced: ReducedModel
    asked: RobustCovariance

    @cached_property
    def used(self) -> RobustCovariance:
        return self.asked.subset(self.reduced.rows)

    @cached_property
    def blind(self) -> formulas.BlindSpots:
        return formulas.blind_spots(self.reduced.scores, self.used.clusters)

    @cached_property
    def blind_span(self) -> Array:
        return self.blind.span

    @property
    def rank(self) -> int:
        return int(self.reduced.basis.shape[1])

    @property
    def whole_rank(self) -> int:
        """With any absorbed levels."""
        return self.rank + (0 if self.likelihood.absorbed is None else self.likelihood.absorbed.count)

    def moves(self, directions: Array) -> Array:
        """How far each of these combinations of the reduced model's basis moves each of the model's rows."""
        moves = index_moves(self.likelihood, self.reduced.basis @ directions, self.asked.rows)
        return np.asarray(moves * self.reduced.rows[:, None])

    @cached_property
    def dispersion(self) -> float:
        """How many times as much a row scatters as the likelihood assumes; at least 1."""
        scores = self.reduced.scores
        spare = max(len(scores) - self.whole_rank, 1)
        return max(1.0, float(np.sum(scores**2)) / max(self.rank, 1) * len(scores) / spare)

    @cached_property
    def correlation(self) -> float:
        """That of two rows of a cluster: of their residuals, or of their scores if that is higher."""
        designs, blind = self.likelihood.designs, self.blind_span
        if any(predictor.raw is not None for predictor in designs):
            return 1.0  # the model has no level, whose residuals would show it
        seen = [np.eye(self.rank) - blind @ blind.T]
        for predictor in designs:
            level = self.reduced.coordinates[: self.rank, predictor.columns] @ predictor.level(1.0)
            if np.linalg.norm(seen[0] @ level) > _ABSORBED * np.linalg.norm(level):
                seen.append(seen[0] @ level[:, None])
        if blind.shape[1] == self.rank:
            return 1.0
        return max(formulas.intraclass_correlation(self.reduced.scores @ part, self.used) for part in seen)

    def stretch(self) -> Stretch:
        """The map that gives draws from the posterior these variances."""
        reduced, rank = self.reduced, self.rank
        variances, axes = np.linalg.eigh(self._variance())
        counts = self.used.counts if self.used.use_t else []
        return Stretch(
            reduced.maximum,
            np.hstack([reduced.basis @ axes, reduced.separated, reduced.held]),
            np.vstack([axes.T @ reduced.coordinates[:rank], reduced.coordinates[rank:]]),
            np.concatenate([np.sqrt(variances), self._widening()]),
            rank,
            max(min(counts) - 1, _FEWEST_DEGREES) if counts else np.inf,
        )

    def _variance(self) -> Array:
        """Along the reduced model's basis."""
        reduced, blind, used = self.reduced, self.blind, self.used
        leverages = None
        if used.leverage_power and used.whitened is not None:
            leverages = np.sum(np.linalg.qr(used.whitened @ reduced.basis)[0] ** 2, axis=1)
            if self.likelihood.absorbed is not None:
                leverages += self.likelihood.absorbed.leverages[reduced.rows]
        meat = formulas.meat(reduced.scores, used, self.whole_rank, leverages)
        sizes = np.abs(reduced.scores @ blind.nested)
        nested = np.maximum(np.sum(sizes**2, axis=0), 1) * formulas.design_effects(sizes, used, self.correlation)
        # An exact row scatters as the others do; but a small amount beside large ones is not uncertain without limit.
        exact = np.clip(self.moves(blind.exact).max(axis=0) ** -2.0, 1, self.dispersion)
        unseen = np.hstack([blind.nested * np.sqrt(nested), blind.exact * np.sqrt(exact)])
        return formulas.full_rank(meat, self.blind_span, reduced.basis[reduced.kept]) + unseen @ unseen.T

    def _widening(self) -> Array:
        """The factor on the standard deviation along each separated direction, and then each held one."""
        reduced, count = self.reduced, self.asked.rows
        rows = np.hstack(
            [index_moves(self.likelihood, reduced.separated, count) > 0, np.ones((count, len(reduced.at_edge)))]
        )
        effects = formulas.design_effects(rows, self.asked, self.correlation)
        discount = 1.0 if self.likelihood.dispersion is None else self.likelihood.dispersion.discount
        separated = separated_widening(max(self.dispersion / discount, 1.0), effects)
        at_edge = np.append(np.zeros(reduced.separated.shape[1], dtype=bool), reduced.at_edge)
        return np.where(at_edge, np.sqrt(self.dispersion * effects), separated)


def find_sandwich(examination: Examination) -> Sandwich | None:
    """None if the fit has no robust covariance, or if the likelihood has no maximum at which to take one."""
    asked = examination.likelihood.covariance
    if asked is None or examination.unbounded or examination.unfinished:
        return None
    reduced = reduce_model(examination, asked.rows)
    return None if reduced is None else Sandwich(examination.likelihood, reduced, asked)
