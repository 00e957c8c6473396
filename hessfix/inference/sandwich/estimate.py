"""The robust variance in every direction: the sandwich where it sees, and a design effect where it does not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.errors import UnsupportedModelError
from hessfix.inference.sandwich import formulas
from hessfix.inference.sandwich.corrected import WorkingFit, effective_clusters, working_fit
from hessfix.inference.sandwich.draws import Stretch, separated_widening
from hessfix.inference.sandwich.freedom import Freedom
from hessfix.inference.sandwich.levels import NestedEffects, nested_effects
from hessfix.inference.sandwich.reduced import ReducedModel, index_moves, reduce_model
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import JACKKNIVES, RobustCovariance, totals
from hessfix.support.arrays import Array

_ABSORBED = 1e-4  # of the length of the level's direction; less than this is left if the clusters have dummies
_MOST_ADDED_CELLS = 30_000_000  # rows times levels; the corrections hold several such matrices, of 240 MB each
_PLENTY = 200  # effective clusters; a 95% t interval is then within 0.6% of the normal one
_ROUGH_ENOUGH = 40  # effective clusters; leverage does not bring so many down to few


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
    def effects(self) -> NestedEffects:
        return nested_effects(self.likelihood, self.reduced, self.asked.clusters)

    @cached_property
    def working(self) -> WorkingFit | None:
        return working_fit(self.likelihood, self.reduced, self.asked)

    @property
    def can_correct(self) -> bool:
        """Whether CR2 and the jackknife can be computed."""
        return self.working is not None and self.working.added_cells <= _MOST_ADDED_CELLS

    @property
    def _corrected(self) -> WorkingFit:
        if self.working is None or not self.can_correct:
            raise UnsupportedModelError(
                f"cov_type={self.asked.cov_type!r} cannot be computed for this model, as when two factors of very "
                "many levels both cross the clusters. Use cov_type='cluster' with 'use_t': True in `cov_kwds`."
            )
        return self.working

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Return Satterthwaite's degrees of freedom for each column's clustered variance, where they are few."""
        if self.working is None:
            # The scores themselves would count the noise in the residuals as a difference between the clusters.
            squares = np.full((self.asked.rows, contrasts.shape[1]), float(not self.likelihood.designs))
            for predictor in self.likelihood.designs:
                moves = predictor.exog @ (self.reduced.basis[predictor.columns] @ contrasts)
                squares += totals(moves**2, predictor.source, self.asked.rows)
            influence = np.sqrt(squares[self.reduced.rows])
            return np.min([effective_clusters(influence, codes) for codes in self.used.clusters], axis=0) - 1
        found = self.working.rough_freedom(contrasts) - 1
        for k in np.flatnonzero((found < _ROUGH_ENOUGH) & self.can_correct):
            found[k] = self.working.bias_reduced[1].degrees_of_freedom(contrasts[:, [k]])
        return found

    @cached_property
    def freedom(self) -> Freedom | None:
        """The t that intervals follow, if the covariance asks for one."""
        if not self.asked.clusters or not (self.asked.use_t or self.asked.cov_type == "CR2"):
            return None
        usual = max(min((self.used if self.rank else self.asked).counts) - 1, 1)
        if self.asked.cov_type != "CR2" or not self.rank:
            return Freedom(usual)
        fewest = self._corrected.rough_freedom(self.reduced.basis[self.reduced.kept].T).min()
        if fewest > _PLENTY:  # the moments would be as large as the data, and change nothing
            return Freedom(usual if usual < fewest else float(fewest))
        coordinates = self.reduced.coordinates[: self.rank]
        return Freedom(usual, self._corrected.bias_reduced[1], tuple(self.likelihood.names), coordinates)

    @cached_property
    def blind(self) -> formulas.BlindSpots:
        return formulas.blind_spots(self.reduced.scores, self.used.clusters, self.effects.directions)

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
        """Return how far each of these combinations of the reduced model's basis moves each of the model's rows."""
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
        if (absorbed := self.likelihood.absorbed) is not None:
            parts = (
                self.reduced.scores - self.reduced.scores @ blind @ blind.T,
                absorbed.scores[self.reduced.rows, None],
            )
            return max(formulas.intraclass_correlation(part, self.used) for part in parts)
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
        """Return the map that gives draws from the posterior these variances."""
        reduced, rank = self.reduced, self.rank
        variances, axes = np.linalg.eigh(self._variance())
        return Stretch(
            reduced.maximum,
            np.hstack([reduced.basis @ axes, reduced.separated, reduced.held]),
            np.vstack([axes.T @ reduced.coordinates[:rank], reduced.coordinates[rank:]]),
            np.concatenate([np.sqrt(variances), self._widening()]),
            rank,
            self._level_shift(),
        )

    @cached_property
    def _level_root(self) -> Array:
        """A root of the nested levels' covariance: that of their rows taken singly, or the model's if that is more."""
        own = self.reduced.scores @ self.blind.levels
        scatter, axes = np.linalg.eigh(own.T @ own)
        return np.asarray(self.blind.levels @ axes * np.sqrt(np.maximum(scatter, 1)))

    def _level_shift(self) -> Array | float:
        """Return the shift that undoes what a wider level adds to the predictions; under a log link it is exact."""
        if not self.blind.levels.size or (fit := self.working) is None:
            return 0.0
        moves = fit.design.dense @ self.blind.levels
        added = np.sum((fit.design.dense @ self._level_root) ** 2 - moves**2, axis=1)
        pull = np.linalg.solve(moves.T * fit.weights @ moves, moves.T @ (fit.weights * fit.tilts * added))
        return np.asarray(-self.reduced.basis @ self.blind.levels @ pull / 2)

    def _meat(self) -> Array:
        reduced, used = self.reduced, self.used
        if self.rank and used.cov_type in ("CR2", *JACKKNIVES):
            is_jackknife = used.cov_type in JACKKNIVES
            scores = self._corrected.jackknife() if is_jackknife else self._corrected.bias_reduced[0]
            scores = scores - scores.mean(axis=0) * (used.cov_type == "cluster-jk")
            return np.asarray(used.factor * (1 - (is_jackknife and used.corrected) / len(scores)) * scores.T @ scores)
        leverages = None
        if used.leverage_power and used.whitened is not None:
            leverages = np.sum(np.linalg.qr(used.whitened @ reduced.basis)[0] ** 2, axis=1)
            if self.likelihood.absorbed is not None:
                leverages += self.likelihood.absorbed.leverages[reduced.rows]
        return formulas.meat(reduced.scores, used, self.whole_rank - self.effects.free, leverages)

    def _variance(self) -> Array:
        """Return the robust variance along the reduced model's basis."""
        reduced, blind, used = self.reduced, self.blind, self.used
        sizes = np.abs(reduced.scores @ blind.nested)
        nested = np.maximum(np.sum(sizes**2, axis=0), 1) * formulas.design_effects(sizes, used, self.correlation)
        # An exact row scatters as the others do; but a small amount beside large ones is not uncertain without limit.
        exact = np.clip(self.moves(blind.exact).max(axis=0) ** -2.0, 1, self.dispersion)
        unseen = np.hstack([blind.nested * np.sqrt(nested), blind.exact * np.sqrt(exact), self._level_root])
        return formulas.full_rank(self._meat(), self.blind_span, reduced.basis[reduced.kept]) + unseen @ unseen.T

    def _widening(self) -> Array:
        """Return the factor on the standard deviation along each separated direction, and then each held one."""
        reduced, count = self.reduced, self.asked.rows
        rows = np.hstack(
            [index_moves(self.likelihood, reduced.separated, count) > 0, np.ones((count, len(reduced.at_edge)))]
        )
        effects = formulas.design_effects(rows, self.asked, self.correlation)
        discount = 1.0 if self.likelihood.dispersion is None else self.likelihood.dispersion.discount
        separated = separated_widening(max(self.dispersion / discount, 1.0), effects)
        separated[np.flatnonzero(self.effects.separated)] = 1.0  # a longer tail would add to the predicted total
        at_edge = np.append(np.zeros(reduced.separated.shape[1], dtype=bool), reduced.at_edge)
        return np.where(at_edge, np.sqrt(self.dispersion * effects), separated)


def find_sandwich(examination: Examination) -> Sandwich | None:
    """Return the sandwich, or None if the fit has no robust covariance or no maximum at which to take one."""
    asked = examination.likelihood.covariance
    if asked is None or examination.unbounded or examination.unfinished:
        return None
    reduced = reduce_model(examination, asked.rows)
    return None if reduced is None else Sandwich(examination.likelihood, reduced, asked)
