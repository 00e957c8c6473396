"""Other data through a model's formula, with every term meaning what it meant in the fit."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hessfix.errors import InputError
from hessfix.likelihood.terms import Term
from hessfix.models.prediction.engines import Reader, reader, with_callers_names
from hessfix.models.prediction.equations import Design
from hessfix.models.prediction.frozen import freeze
from hessfix.models.prediction.matrices import Matrix, compact, same, stacked, with_columns
from hessfix.models.prediction.restored import as_in_the_fit, is_plain
from hessfix.models.terms import formula_terms, specification
from hessfix.support.arrays import Array, Indices
from hessfix.support.frames import to_pandas
from hessfix.support.prose import listing

_BLOCK_CELLS = 1 << 23  # that an engine builds at once; it knows only dense matrices
_NARROW = 16  # columns that are built faster than identical rows are found
_HALF_FLOAT = 1e-2  # relative; NumPy takes the log of an 8-bit integer in 16 bits, which is rounding and not overflow
_TRIAL_ROWS = 16  # besides each variable's extremes


def mentions(text: str, variable: object) -> bool:
    """Return whether the name of a design column uses this variable, other than as a level in brackets."""
    text = text if text == str(variable) else re.sub(r"\[.*?\]", "", text)
    return bool(re.search(rf"(?<![\w.]){re.escape(str(variable))}(?![\w.(])", text))


def observed(model: Any, table: Any) -> Any:
    """Return the table's rows that the model uses. A truncated model keeps the labels of those that it drops."""
    return table if len(table) == len(model.endog) else table[np.asarray(model.data.endog) > model.truncation]


def changed_frame() -> InputError:
    return InputError(
        "The model's DataFrame has changed since the fit. Fit and rescue again, or pass whole rows as DataFrames to "
        "`get_prediction` or `first_difference`."
    )


class Formula:
    """A model's formula, with the frame that it was fitted on.

    A term may read other rows than its own, as ``I(x - x.mean())`` and ``x.rank()`` do. So each is tried on a few
    rows of the fit, alone, before it is trusted with any others.
    """

    def __init__(self, model: Any, design: Design) -> None:
        self._model, self._design, self._spec = model, design, with_callers_names(specification(model), model.data)
        self.terms = formula_terms(model, design.labels)
        self._readers: dict[str, Reader | None] = {}
        self._checked: set[str] = set()

    @cached_property
    def frame(self) -> pd.DataFrame:
        """As it was in the fit, with the rows that the fit dropped, since the terms saw them too."""
        frame, labels = self._given_frame(), self._model.data.row_labels
        kept = np.flatnonzero(~np.isin(np.arange(len(frame)), getattr(self._model.data, "missing_row_idx", [])))
        if labels is None or len(kept) != len(self._design.values) or not frame.index[kept].equals(labels):
            return frame
        return as_in_the_fit(frame, kept, self.terms, self._design.values)

    def _given_frame(self) -> pd.DataFrame:
        frame = to_pandas(getattr(self._model.data, "frame", None))
        with suppress(TypeError, ValueError):
            return pd.DataFrame(frame)
        columns = {name: values for name, values in frame.items() if np.ndim(values) == 1}  # of a ragged dict
        count = len(self._model.data.endog) + len(getattr(self._model.data, "missing_row_idx", []))
        return pd.DataFrame({name: values for name, values in columns.items() if len(values) == count})

    @cached_property
    def names(self) -> dict[str, Any]:
        """The frame's own label for each name, which need not be a string."""
        return {str(label): label for label in self.frame.columns}

    @cached_property
    def kept(self) -> Indices:
        """The position in `frame` of each fitted row."""
        model = self._model
        kept = np.flatnonzero(~np.isin(np.arange(len(self.frame)), getattr(model.data, "missing_row_idx", [])))
        if len(kept) != len(model.data.endog):
            raise changed_frame()
        return np.asarray(observed(model, kept))

    def column(self, name: str) -> pd.Series:
        """Return a variable in the fitted rows."""
        return self.frame[self.names[name]].iloc[self.kept]

    def require_unchanged(self) -> None:
        """Refuse a frame whose rows, or whose columns that the design holds as they are, are not those of the fit."""
        labels, values = self._model.data.row_labels, self._design.values
        has_labels = isinstance(getattr(self._model.data, "frame", None), pd.DataFrame) and labels is not None
        is_relabelled = has_labels and not self.frame.index[self.kept].equals(observed(self._model, labels))
        for term in self.terms:
            if is_relabelled and term.variables:  # it may have been sorted
                self.rebuilt(term, {})
            elif term.name in self.names and not term.levels and len(term.columns) == 1:
                now = pd.to_numeric(self.column(term.name), errors="coerce").to_numpy(float, na_value=np.nan)
                if not same(now[:, None], values[:, term.columns]):
                    raise changed_frame()

    def rows(self, data: pd.DataFrame) -> Matrix:
        """Return the design of new data, with NaN in each row that has a missing value."""
        shape = len(data), len(self._design.labels)
        pieces = [(term.columns, self._new(term, data)) for term in self.terms if not is_plain(term)]
        plain = [term.columns for term in self.terms if is_plain(term)]
        if plain:
            columns = np.concatenate(plain)
            pieces.append((columns, _in_blocks(self._reader(columns), data, len(columns))))
        is_sparse = any(sparse.issparse(values) for _, values in pieces)
        return with_columns(sparse.csr_array(shape) if is_sparse else np.zeros(shape), pieces)

    def rebuilt(self, term: Term, settings: Mapping[str, Any]) -> Matrix:
        """Return a term's columns in the fitted rows, with some variables at one value, or at a value for each row."""
        read = self._row_reader(term)
        if read is None:
            return self._rebuilt_in_place(term, settings)
        table = self._fitted_table(term)
        if term.name not in self._checked:
            self._check(term, read, table)
            self._checked.add(term.name)
        table = table.copy(deep=False)
        for name in settings.keys() & set(term.variables):
            table[self.names[name]] = _like(settings[name], table[self.names[name]])
        return _each_kind(read, table, len(term.columns))

    def _check(self, term: Term, read: Reader, table: pd.DataFrame) -> None:
        fitted, width = self._design.matrix[:, term.columns], len(term.columns)
        if not same(_each_kind(read, table, width), fitted):
            raise changed_frame()
        short = {label: np.int64 for label, kind in table.dtypes.items() if kind.kind in "iu" and kind.itemsize < 8}
        if short and not term.codings and not same(_each_kind(read, table.astype(short), width), fitted, _HALF_FLOAT):
            raise InputError(
                f"{term.name} overflowed in the fit, since {listing(short)} is stored as a short integer. Convert it "
                "with `astype(float)`, and fit again."
            )

    def _reader(self, columns: Indices) -> Reader:
        return reader(self._spec, [self._design.labels[j] for j in columns])

    def _fitted_table(self, term: Term) -> pd.DataFrame:
        return self.frame[[self.names[name] for name in term.variables if name in self.names]].iloc[self.kept]

    def _row_reader(self, term: Term) -> Reader | None:
        """Return what gives the term's values in the fit from one row at a time; None if nothing does."""
        if term.name not in self._readers:
            read, self._readers[term.name] = self._reader(term.columns), None
            with suppress(InputError):
                table, fitted = self._fitted_table(term), (self._design.values, term.columns)
                if _reads_rows(read, table, *fitted) or _reads_rows(read := freeze(read, self.frame), table, *fitted):
                    self._readers[term.name] = read
        return self._readers[term.name]

    def _require_names(self, read: Reader) -> None:
        try:
            read(self.frame.iloc[:_TRIAL_ROWS])
        except InputError as error:
            name = re.search(r"name '(\w+)' is not defined|`(\w+)` is not present", str(error))
            if name and hasattr(self._spec, "structure") and (lost := name[1] or name[2]) not in self.names:
                raise InputError(
                    f"The formula uses `{lost}`, which formulaic does not keep and which is gone or has changed. Call "
                    "`rescue` where it is defined, or compute the term as a column of the data and fit again."
                ) from error

    def _new(self, term: Term, data: pd.DataFrame) -> Matrix:
        if (read := self._row_reader(term)) is not None:
            return _in_blocks(read, data, len(term.columns))
        read = self._reader(term.columns)
        self._require_names(read)
        if not set(term.variables) <= set(map(str, data.columns)):
            read(data)  # for the engine's word on what is missing
        with suppress(InputError):
            values, fitted = read(data), self._design.values[:, term.columns]
            if len(data) == len(self.frame) and same(values[self.kept], fitted):
                return values
            if len(data) == len(fitted) and same(values, fitted):
                return values
            # The frame may have changed, or the term may use a variable from outside it, and yet go row by row.
            shared = [label for label in data.columns if label in self.frame.columns]
            table = pd.concat([data, self.frame[shared]]) if shared else data
            if not freeze(read, table).summaries and _reads_rows(read, table, read(table), np.arange(values.shape[1])):
                return values
        raise _reads_other_rows(term)

    def _rebuilt_in_place(self, term: Term, settings: Mapping[str, Any]) -> Array:
        """Rebuild a term such as ``x:z.shift()``, which needs the whole frame but takes each `x` from its own row."""
        fitted, count = self._design.values[:, term.columns], len(self.kept)

        def read_with(changed: Any) -> Array:
            frame, is_changed = self.frame.copy(deep=False), np.zeros(len(self.frame), dtype=bool)
            is_changed[self.kept[changed]] = True
            for name in settings.keys() & set(term.variables):
                column = frame[self.names[name]].to_numpy(object, copy=True)
                column[is_changed] = np.broadcast_to(settings[name], count)[changed]
                frame[self.names[name]] = pd.Series(column, frame.index).infer_objects()
            return read(frame)[self.kept]

        self._require_names(self._reader(term.columns))
        try:
            read = freeze(self._reader(term.columns), self.frame)
            is_unchanged = same(read(self.frame)[self.kept], fitted)
        except InputError as error:
            raise changed_frame() from error
        if not is_unchanged:
            raise changed_frame()
        half = np.random.default_rng(0).random(count) < 0.5  # so that no lag or group lines up with it
        with suppress(InputError):
            values = read_with(slice(None))
            if all(same(read_with(some), np.where(some[:, None], values, fitted)) for some in (half, ~half)):
                return values
        raise _reads_other_rows(term)


def formula_of(model: Any, design: Design) -> Formula | None:
    return None if specification(model) is None else Formula(model, design)


def _reads_other_rows(term: Term) -> InputError:
    return InputError(
        f"The value of {term.name} in one row depends on other rows, so it cannot be evaluated on other data as it was "
        "in the fit. Compute it as a column of the data and fit again, or use center(), standardize() or a summary "
        "such as x.mean(), which are held at their values in the fit."
    )


def _like(value: Any, column: pd.Series) -> Any:
    """Return the value in the column's own type, lest an engine take it for another kind of variable."""
    if np.ndim(value):
        return value
    if isinstance(column.dtype, pd.CategoricalDtype) and value in column.dtype.categories:
        return pd.Categorical.from_codes(
            np.full(len(column), column.dtype.categories.get_loc(value)), dtype=column.dtype
        )
    if column.dtype.kind == "b" and value in (0, 1):
        return bool(value)
    if column.dtype.kind in "iuf" and isinstance(value, str):
        raise InputError(f"{column.name} holds numbers, so it cannot be set to {value!r}.")
    return int(value) if isinstance(value, bool | np.bool_) and column.dtype.kind in "iuf" else value


def _reads_rows(read: Reader, table: pd.DataFrame, whole: Array, columns: Indices) -> bool:
    """Return whether some rows of the table give, on their own and in another order, these columns of `whole`."""
    alone = {0, len(table) - 1}
    for _, column in table.items():
        missing = column.isna().to_numpy()
        alone.add(int(missing.argmax()))
        if column.dtype.kind in "iufb" and not missing.all():
            values = column.to_numpy(float, na_value=np.nan)
            alone |= {int(np.nanargmin(values)), int(np.nanargmax(values))}
    trials = [np.linspace(len(table) - 1, 0, _TRIAL_ROWS).astype(int), *(np.array([row]) for row in alone)]
    try:
        found = np.vstack([read(table.iloc[rows]) for rows in trials])
    except InputError:
        return False
    return same(found, whole[np.ix_(np.concatenate(trials), columns)])


def _in_blocks(read: Reader, table: pd.DataFrame, width: int) -> Matrix:
    step = max(1, _BLOCK_CELLS // width)
    return stacked([compact(read(table.iloc[top : top + step])) for top in range(0, max(len(table), 1), step)])


def _each_kind(read: Reader, table: pd.DataFrame, width: int) -> Matrix:
    """Return the table's design, reading identical rows once."""
    if width <= _NARROW:
        return _in_blocks(read, table, width)
    kinds = np.zeros(len(table), dtype=np.int64)
    for _, column in table.items():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        kinds = pd.factorize(kinds * len(distinct) + codes)[0]
    example = np.empty(kinds.max() + 1, dtype=np.intp)
    example[kinds] = np.arange(len(table))
    return _in_blocks(read, table.iloc[example], width)[kinds]
