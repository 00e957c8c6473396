"""Linear combinations of the parameters, and their exponentials."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.posterior.density import form_matrix
from hessfix.results.quantities.estimable import contrasts_determined, shares_a_direction
from hessfix.results.quantities.quantities import Contrasts, Quantities
from hessfix.results.quantities.values import Linear
from hessfix.results.record import Record
from hessfix.results.tables.ratios import ratios_title, require_ratios
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

_LONG_SIDE = 0.8  # of the lower tail's length; an upper tail that the likelihood cuts off is shorter


def contrasts(record: Record, hypotheses: Any) -> Contrasts:
    matrix, null = read_hypotheses(hypotheses, record.names)
    if not matrix.any(axis=1).all():
        raise InputError("One of the hypotheses in `r_matrix` involves no parameter. Check that no terms cancel.")
    labels = [linear_form([(record.names[j], row[j]) for j in np.flatnonzero(row)]) for row in matrix]
    notes = tuple(f"For {label} the null value is {q:g}." for label, q in zip(labels, null, strict=True) if q)
    # A sum of parameters that each keep their sign may be unable to cross zero.
    signed = matrix * np.sign(record.draws[0])
    cannot_cross = ~matrix[:, ~np.isin(record.names, record.fixed_sign)].any(axis=1)
    cannot_cross &= ((signed >= 0).all(axis=1) & (null <= 0)) | ((signed <= 0).all(axis=1) & (null >= 0))
    determined = contrasts_determined(record, matrix)
    values = Linear(record, matrix, null)
    return Contrasts(record, "Contrasts", pd.Index(labels), values, determined, determined & ~cannot_cross, notes)


def ratios(record: Record, kinds: dict[str, list[int]]) -> Quantities:
    require_ratios(record, kinds)
    columns = sorted(j for some in kinds.values() for j in some)
    matrix, names = np.eye(len(record.names))[columns], [record.names[j] for j in columns]
    values = Linear(record, matrix, np.zeros(len(columns)), _follows_t_prior_upwards(record, matrix))
    notes = ["A ratio's estimate is its median, the exponential of the coefficient's. The null value is 1."]
    for kind, some in kinds.items() if len(kinds) > 1 else []:
        notes.append(f"{kind.capitalize()} ratios: {listing(record.names[j] for j in some)}.")
    title, testable = ratios_title(kinds), ~np.isin(names, record.fixed_sign)
    determined = contrasts_determined(record, matrix)
    return Quantities(record, title, pd.Index(names), values, determined, determined & testable, tuple(notes))


def _follows_t_prior_upwards(record: Record, matrix: Array) -> Mask:
    """Return a mask of the forms whose upper tail is a t prior's, so that their exponential has no mean."""
    terms = [term for term in record.prior.terms if np.isfinite(term.df)]
    if not terms:
        return np.zeros(len(matrix), dtype=bool)
    under_t = shares_a_direction(record, matrix, form_matrix(terms, record.names))
    # The likelihood cuts off one side of a separated coefficient, and leaves the longer side to the prior.
    low, median, high = np.quantile(record.draws @ matrix.T, [0.005, 0.5, 0.995], axis=0)
    return np.asarray(under_t & (high - median > _LONG_SIDE * (median - low)))


def read_hypotheses(given: Any, names: list[str]) -> tuple[Array, Array]:
    from patsy import DesignInfo, PatsyError

    # The parser sees only stand-ins, since a name can hold anything: brackets, commas, operators.
    aliases = {name: f"\x00{j}\x00" for j, name in enumerate(names)}
    either = "|".join(map(re.escape, sorted(filter(None, names), key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])(?:{either})(?![\w.])")
    if isinstance(given, list | tuple) and given and all(isinstance(part, str) for part in given):
        given = ", ".join(given)
    if isinstance(given, pd.Series | pd.DataFrame) and not given.axes[-1].equals(pd.RangeIndex(len(names))):
        if unknown := [label for label in given.axes[-1] if label not in aliases]:
            raise InputError(f"`r_matrix` names {listing(map(repr, unknown))}. The parameters are {listing(names)}.")
        given = given.reindex(names, axis=given.ndim - 1, fill_value=0.0)
    spec = pattern.sub(lambda match: aliases[match[0]], given) if isinstance(given, str) else given
    if isinstance(given, dict):
        spec = {aliases.get(name, name): value for name, value in given.items()}
    try:
        found = DesignInfo(list(aliases.values())).linear_constraint(spec)
    except (PatsyError, TypeError, ValueError, IndexError) as error:
        shown = repr(given) if isinstance(given, str) else "it"
        raise InputError(
            f"`r_matrix` must be a linear hypothesis such as '{names[-1]} = 0', or a matrix with {len(names)} columns, "
            f"and {shown} could not be read ({getattr(error, 'message', error)}). The parameters are {listing(names)}."
        ) from error
    if not (np.isfinite(found.coefs).all() and np.isfinite(found.constants).all()):
        raise InputError("`r_matrix` holds NaN or infinity. Check for a division by zero.")
    return found.coefs, found.constants.ravel()
