"""The object that `rescue_groups` returns."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hessfix.errors import HessfixError, InputError
from hessfix.studies.analysis import Analysis
from hessfix.studies.outcome import Outcome
from hessfix.studies.settings import VERSION
from hessfix.studies.storage import first_release
from hessfix.studies.storage.fingerprint import difference
from hessfix.studies.storage.optional_pickle import OptionalPickle, check_format
from hessfix.studies.table import count_statuses, tidy
from hessfix.support.prose import listing, paragraph


class NoResultError(HessfixError, KeyError):
    """There is no such group, or it failed."""

    def __str__(self) -> str:
        return str(self.args[0])


class GroupResults(Mapping[Any, Any]):
    """The results of `rescue_groups`: a `table`, and a mapping from the label of each group that has a result.

    A label is a tuple if there are several grouping columns, and None stands for a missing value. A result is
    statsmodels' own for an ordinary group and a `RescueResults` for a rescued one.
    """

    def __init__(
        self,
        keys: pd.DataFrame,
        outcomes: list[Outcome],
        pickles: list[OptionalPickle],
        tasks: Sequence[Callable[[], Analysis]] = (),
    ) -> None:
        self._keys, self._outcomes, self._pickles, self._tasks = keys, outcomes, pickles, tasks
        self._origin = ""
        labels = [_label(key if len(key) > 1 else key[0]) for key in keys.itertuples(index=False, name=None)]
        self._positions = {label: position for position, label in enumerate(labels)}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group and parameter: the grouping columns, then those of `Study.replicates`.

        A group that failed before it had a model has one row, with no parameter. A grouping column whose name is
        taken, such as ``status``, becomes ``status_group``.
        """
        rows = tidy(self._outcomes)
        keys = self._keys.iloc[rows.index].rename(columns={name: f"{name}_group" for name in rows.columns})
        return pd.concat([keys.reset_index(drop=True), rows.reset_index(drop=True)], axis=1)

    def __getitem__(self, label: Any) -> Any:
        position = self._positions.get(_label(label))
        if position is None:
            raise NoResultError(f"There is no group {label!r}. The groups are {listing(map(repr, self._positions))}.")
        outcome = self._outcomes[position]
        if outcome.status == "failed":
            raise NoResultError(f"Group {label!r} failed, so it has no result.\n\n{outcome.traceback or outcome.error}")
        if self._pickles[position].open() is None:
            self._pickles[position] = OptionalPickle(self._run_again(position, label))
        return self._pickles[position].open()

    def _run_again(self, position: int, label: Any) -> Any:
        """Compute here a result that could not be pickled and sent back from its worker."""
        if not self._tasks:
            raise InputError(f"The result of group {label!r} could not be pickled. Run `rescue_groups` again.")
        analysis = self._tasks[position]()
        if change := analysis.error or difference(self._outcomes[position], analysis.outcome):
            raise InputError(
                f"The result of group {label!r} could not be sent back from its worker, and running it again did not "
                f"repeat it: {change}. Run `rescue_groups` with n_jobs=1."
            )
        return analysis.result

    def __contains__(self, label: object) -> bool:
        position = self._positions.get(_label(label))
        return position is not None and self._outcomes[position].status != "failed"

    def __iter__(self) -> Iterator[Any]:
        return (label for label in self._positions if label in self)

    def __len__(self) -> int:
        return sum(outcome.status != "failed" for outcome in self._outcomes)

    def __repr__(self) -> str:
        shown = self.table.drop(columns=["original", "problems", "error"])
        text = shown.to_string(index=False, max_rows=60, float_format="{:.4g}".format)
        title = f"{len(self._outcomes):,} groups: {count_statuses(self._outcomes)}"
        return f"{title}\n{text}\n{paragraph(self._origin, 110)}".rstrip()

    def _repr_html_(self) -> str:
        shown = self.table.drop(columns=["original", "problems", "error"])
        table = shown.to_html(index=False, max_rows=60, float_format="{:.4g}".format)
        title = html.escape(f"{len(self._outcomes):,} groups: {count_statuses(self._outcomes)}. {self._origin}")
        return f'<div class="hessfix tex2jax_ignore mathjax_ignore"><p>{title}</p>{table}</div>'

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": VERSION,
            "origin": self._origin,
            "keys": self._keys,
            "outcomes": [outcome.to_record() for outcome in self._outcomes],
            "results": [stored.packed() for stored in self._pickles],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        outcomes = [Outcome.from_record(record) for record in state["outcomes"]]
        GroupResults.__init__(
            self, state["keys"], outcomes, [OptionalPickle(packed=packed) for packed in state["results"]]
        )
        self._origin = first_release.origin(None) if state["format"] == 1 else state["origin"]


def _label(key: Any) -> Any:
    """Return a group's label with None for each missing value, since NaN is not equal to itself."""
    if isinstance(key, tuple):
        return tuple(map(_label, key))
    return None if pd.isna(key) is True else key
