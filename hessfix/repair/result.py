"""The result of a repair."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import hessfix
from hessfix.errors import UnreliableWarning
from hessfix.linalg.rank import Rank, read_rank
from hessfix.linalg.square import Square
from hessfix.linalg.table import matrix_table
from hessfix.repair.paragraph import REFERENCES, statement
from hessfix.repair.plot import heat_map
from hessfix.repair.problem import Solution
from hessfix.repair.spectrum import DEFAULT_FLOOR, eigenvalues, noise, rescaled, scales, to_correlation
from hessfix.repair.summary import Report, summarize
from hessfix.support.arrays import Array
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.paragraph import Paragraph, with_references
from hessfix.support.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANGES = 20
_MOST_DISPLAYED = 20  # variables, for a notebook to show the matrix itself
# A smaller change, on the scale of a correlation, is rounding error.
_LEAST_CHANGE = 1e-14


class Repair:
    """A repaired matrix, and what it took.

    Any function of hessfix that takes a matrix takes a `Repair` too.

    Attributes
    ----------
    matrix : ndarray or DataFrame
        The result, labelled if the input was.
    original : ndarray or DataFrame
        The input. For `pool_cov`, the weighted mean of the parts, with NaN where none has the pair.
    method : str
    converged : bool
        If False, `matrix` is valid but is not the method's answer.
    iterations : int
        0 for a method with a closed form.
    details : dict
        ``"heywood"`` and ``"communalities"`` from ``"bentler_yuan"``; ``"shrinkage"``, the target's share, from
        ``"linear_shrink"`` and ``"bend"``; ``"unobserved"`` pairs from `pool_cov`. A repair that had nothing to do
        leaves it empty.
    """

    _settings: tuple[str, ...] = ()  # in words; older pickles have none

    def __init__(
        self, square: Square, solution: Solution, method: str, correlation: bool, settings: tuple[str, ...] = ()
    ) -> None:
        self._square, self._solution, self._correlation, self._settings = square, solution, correlation, settings
        self.matrix = square.wrap(solution.matrix.copy())
        self.method = method
        self.converged = bool(solution.converged)
        self.iterations = solution.iterations
        self.details = solution.details

    @cached_property
    def original(self) -> Any:
        return self._square.wrap(self._square.values.copy())

    @cached_property
    def distance(self) -> float:
        """The root of the sum of squared changes, unweighted, over the entries that were given."""
        return float(np.linalg.norm(np.nan_to_num(self._solution.matrix - self._square.values)))

    @cached_property
    def changed(self) -> bool:
        """Whether any entry was filled in, or moved by more than rounding."""
        return bool(np.isnan(self._before).any() or np.nanmax(np.abs(self._relative_change)) > _LEAST_CHANGE)

    @cached_property
    def eigenvalues_before(self) -> Array:
        """In ascending order, with the triangles averaged and missing entries taken as 0."""
        return eigenvalues(np.nan_to_num(self._before))

    @cached_property
    def eigenvalues_after(self) -> Array:
        """In ascending order."""
        return eigenvalues(self._solution.matrix)

    @cached_property
    def largest_changes(self) -> pd.DataFrame:
        """Up to 20 entries that moved most, judged relative to the two variables' standard deviations."""
        size = np.triu(np.nan_to_num(np.abs(self._relative_change))).ravel()
        moved = np.flatnonzero(size > _LEAST_CHANGE)
        # Rounding keeps equal changes in the matrix's own order.
        largest = moved[np.argsort(-size[moved].astype(np.float32), kind="stable")[:_MOST_CHANGES]]
        rows, columns = np.divmod(largest, len(self._square))
        before, after = self._before[rows, columns], self._solution.matrix[rows, columns]
        labels = self._square.labels.to_flat_index()
        return pd.DataFrame(
            {"row": labels[rows], "column": labels[columns], "before": before, "after": after, "change": after - before}
        )

    @cached_property
    def blame(self) -> pd.Series:
        """Each variable's share of the input's negative or zero eigenvalues, largest first, whatever the units.

        The shares sum to 1, or are all 0 if there are none. Missing entries take their repaired values.
        """
        filled = np.where(np.isnan(self._before), self._solution.matrix, self._before)
        values, vectors = np.linalg.eigh(to_correlation(filled))
        bad = values < noise(len(values))
        shares = vectors[:, bad] ** 2 @ (DEFAULT_FLOOR - values[bad])
        series = pd.Series(shares / (shares.sum() or 1.0), index=self._square.labels, name="blame")
        return series.iloc[np.argsort(-series.to_numpy().round(9), kind="stable")]

    @property
    def rank(self) -> int | None:
        """The input's rank, to within the rounding of its entries. None if some were missing, or it was pooled."""
        return None if self._rank is None else self._rank.rank

    @property
    def dependences(self) -> list[list[Any]]:
        """The variables of each linear dependence in the input, but for those that come from too few rows."""
        return [] if self._rank is None else [self._square.labels[group].tolist() for group in self._rank.groups]

    def summary(self, *, digits: int | None = None, labels: Labels = None, slim: bool = False) -> Report:
        """Say what was wrong, which variables cause it and which entries moved most.

        Parameters
        ----------
        digits : int, optional
            The number of decimals of the entries.
        labels : dict, optional
            The words to print for some variables.
        slim : bool
            Whether to leave out the advice, as for a paper.

        Returns
        -------
        str
            It also has a table's exports, such as ``as_latex`` and ``to_docx``.
        """
        return summarize(self, self._square.labels, self._solution.notes, digits, labels, slim)

    def methods_paragraph(self, *, labels: Labels = None) -> Paragraph:
        """Describe the repair for a paper, with its references.

        Parameters
        ----------
        labels : dict, optional
            The words to print for some variables.

        Returns
        -------
        str
        """
        text = statement(self, self._settings, Relabeling(labels))
        if self.changed:
            before = "" if self._missing else f"{self.eigenvalues_before[0]:.3g} before and "
            text += f" The smallest eigenvalue was {before}{self.eigenvalues_after[0]:.3g} afterwards."
            text += f" The calculation used hessfix {hessfix.__version__}."
        return with_references(text, REFERENCES)

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw a heat map of the changes. Needs matplotlib.

        Changes to covariances are divided by the two standard deviations. Entries that were missing are grey.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook displays it; in a script, call ``plt.show()`` or its ``savefig``.
        """
        change = self._relative_change if self.changed else np.zeros_like(self._before)
        return heat_map(change, self._square.labels, self.method, self._correlation, ax)

    def __repr__(self) -> str:
        return (
            f"<Repair of {len(self._square)} variables by {self.method!r}: "
            f"distance={self.distance:.4g}, converged={self.converged}>"
        )

    def _repr_html_(self) -> str:
        matrix = self._table(3, False, None).as_html() if len(self._square) <= _MOST_DISPLAYED else ""
        return matrix + self.summary().as_html()

    def _table(self, digits: int, lower: bool, labels: Labels) -> Table:
        """Return the matrix as `corr_table` shows it."""
        is_moved = self.changed or self.method == "pool"
        history = statement(self, self._settings, Relabeling(labels), digits) if is_moved else ""
        return matrix_table(self, digits, lower, labels, history)

    @cached_property
    def _rank(self) -> Rank | None:
        if self._missing or self.method == "pool":
            return None
        return read_rank(self._before, scales(self._before), self._square.single)

    @cached_property
    def _missing(self) -> int:
        return int(np.triu(np.isnan(self._before)).sum())

    @cached_property
    def _condition(self) -> float:
        """The condition number of the result's correlations."""
        matrix = self._solution.matrix
        if not self._correlation and not (matrix.diagonal() > 0).all():
            return np.inf
        values = self.eigenvalues_after if self._correlation else np.linalg.eigvalsh(to_correlation(matrix))
        return float(values[-1] / values[0]) if values[0] > noise(len(values)) else np.inf

    @cached_property
    def _before(self) -> Array:
        values = self._square.values
        values = np.where(np.isnan(values), values.T, values)
        return values / 2 + values.T / 2

    @property
    def _relative_change(self) -> Array:
        change = self._solution.matrix - self._before
        return change if self._correlation else rescaled(change, 1 / np.sqrt(scales(self._before)))


def warn_unless_converged(result: Repair) -> Repair:
    """Warn at the line that called the public function which calls this."""
    if not result.converged:
        warnings.warn(
            f"{result.method!r} did not converge in {result.iterations} steps. The matrix is valid, but it is not "
            "that method's answer. Raise `max_iter`, or make the weights or the variances less extreme.",
            UnreliableWarning,
            stacklevel=3,
        )
    return result
