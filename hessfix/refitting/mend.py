"""`refit`: drop what must go, find the maximum, and have statsmodels fit there."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from hessfix.diagnosis import Diagnosis
from hessfix.diagnosis.refused import diagnose_design
from hessfix.diagnosis.wording import counted
from hessfix.errors import HessfixError, HessfixWarning, InputError, UnsupportedModelError
from hessfix.likelihood import Likelihood, prepare
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.abilities import read_remedies
from hessfix.models.copying import private_copy
from hessfix.models.design_only import design_only
from hessfix.models.observations import lineage_of
from hessfix.models.terms import predictor_terms
from hessfix.pipeline import investigate
from hessfix.refitting.fit import Maximum, awkward_columns, fit_at, fit_options, fit_standardized
from hessfix.refitting.new_data import finish
from hessfix.refitting.rebuild import Reduction, design_arguments, kept_cov_kwds, rebuild, without_exog
from hessfix.support.progress import Progress
from hessfix.support.prose import MOST_LISTED, listing
from hessfix.support.quiet import quiet
from hessfix.workflow import diagnose

_MOST_ROUNDS = 8  # of dropping rows and then columns; one of each is usual, and a second equation can add as many
_HAVE_FIRTH = {"Logit", "Probit", "Poisson", "GLM", "MNLogit", "PHReg"}
_STILL_THERE = {"near_collinearity", "near_separation", "weights", "flat"}


def refit(
    fit: Any,
    *,
    drop: str | Sequence[str] = (),
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
) -> Any:
    """Mend a failed fit without changing its question, and return the ordinary statsmodels result.

    It drops redundant columns, and perfectly predicted rows with their terms. It then fits from the maximum, in
    standardized columns if need be. The family, weights, offset, covariance, names and units are kept.

    Parameters
    ----------
    fit : statsmodels result or model
        An unfitted model serves where ``fit()`` raises. Neither is changed.
    drop : str or list of str, optional
        Columns, terms or factors to leave out first.
    cov_type, cov_kwds : optional
        As in statsmodels' ``fit``. By default, the fit's own.

    Returns
    -------
    statsmodels result
        ``refit_notes`` lists what was done, and so does its summary. It predicts from data laid out as for the
        original, and gives NaN for a level, or a side of a threshold, whose rows were dropped.

    Raises
    ------
    InputError
        If no ordinary fit exists, as under complete separation. Its ``diagnosis`` says why.
    UnsupportedModelError
        If the fit is penalized or constrained, or its class cannot be fitted again.

    Warns
    -----
    HessfixWarning
        With the notes, if anything was done.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> model = sm.Logit([0, 1, 1, 0, 1], [[1, 1, 0], [1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]])
    >>> with warnings.catch_warnings(action="ignore"):
    ...     refit(model).refit_notes[0]
    'Dropped the column x2, which is redundant.'
    """
    with quiet():
        try:
            options = fit_options(*split_fit(fit), cov_type, cov_kwds)
            refitted = _refit(fit, [drop] if isinstance(drop, str) else list(drop), options)
        except _NoOrdinaryFit as reason:
            raise _refusal(fit, str(reason), cov_type, cov_kwds) from None
    if refitted.refit_notes:
        warnings.warn(" ".join(refitted.refit_notes), HessfixWarning, stacklevel=2)
    return refitted


class _NoOrdinaryFit(Exception):
    """Says why."""


def _refusal(fit: Any, reason: str, cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> HessfixError:
    model, result = split_fit(fit)
    diagnosis, subject = diagnose(fit, cov_type=cov_type, cov_kwds=cov_kwds), read_remedies(model, result).subject
    has_firth = "separation" in diagnosis.kinds and bool(lineage_of(model) & _HAVE_FIRTH)
    calls = f"`hessfix.rescue({subject})`" + f" or `hessfix.firth({subject})`" * has_firth
    instead = f" {calls} can still give estimates." * (not diagnosis.design_only)
    error = InputError(f"No ordinary fit exists: {reason}.{instead}" + f"\n\n{diagnosis}" * (not diagnosis.ok))
    error.diagnosis = diagnosis
    return error


def _refit(fit: Any, drop: list[str], options: dict[str, Any]) -> Any:
    model, result = split_fit(fit)
    remedies, notes = read_remedies(model, result), list[str]()
    reduction, design = None, design_only(fit) if remedies.can_drop else None
    if design is not None:
        reduction, mended, design = _reduced(_without(Reduction.whole(model, design), design, drop, notes), notes)
        if "cov_kwds" in options:
            options["cov_kwds"] = kept_cov_kwds(reduction, options["cov_kwds"])
    elif remedies.can_restart and not remedies.can_drop and not drop:
        mended = _private(fit, notes)
    else:
        error = UnsupportedModelError(
            f"`refit` cannot {'drop columns of' if remedies.can_restart else 'mend'} this {type(model).__name__} fit. "
            "It takes plain regressions, with no penalty or constraint; follow `hessfix.diagnose` by hand."
        )
        error.diagnosis = diagnose(fit)
        raise error
    if "reml" in options:
        mended.reml = options["reml"]
    maximum, diagnosis = _maximum(mended if notes else fit, options)
    refitted = _fitted(reduction, mended, design, options, maximum, notes)
    if maximum and (result is None or (maximum.likelihood.estimate is not None and not maximum.is_the_estimate)):
        notes.append("Started from the maximum that hessfix found.")
    notes += [f"Not mended: {found.message}" for found in diagnosis.findings if found.kind in _STILL_THERE]
    finish(refitted, reduction, notes)
    return refitted


def _private(fit: Any, notes: list[str]) -> Any:
    """A copy of a model that cannot be built from its parts; for a state space model, without redundant `exog`."""
    model, design = split_fit(fit)[0], design_only(fit)
    examined = diagnose_design(design) if design and hasattr(model, "clone") else None
    if examined and (redundant := examined[1].redundant) and (reduced := without_exog(model, redundant)):
        notes.append(_dropped_columns(redundant))
        return reduced
    return private_copy(model)


def _fitted(
    reduction: Reduction | None,
    model: Any,
    design: Likelihood | None,
    options: Mapping[str, Any],
    maximum: Maximum | None,
    notes: list[str],
) -> Any:
    refitted = None
    # A mixed model solves for its fixed effects, so their units do it no harm.
    if reduction and design and "reml" not in options and (awkward := awkward_columns(design)):
        refitted, mattered = fit_standardized(reduction, model, design, options, maximum)
        notes += [f"Fitted with {listing(awkward)} standardized; the results are in the original units."] * mattered
    if (refitted := refitted or fit_at(model, options, maximum)) is None:
        raise _NoOrdinaryFit("statsmodels gives no finite standard errors for it, even at the maximum")
    return refitted


def _without(reduction: Reduction, design: Likelihood, drop: list[str], notes: list[str]) -> Reduction:
    """Leave out the columns and terms that the user named."""
    columns: dict[str, list[int]] = {}
    known = dict[str, None]()
    for k, argument in enumerate(design_arguments(reduction.model, design)):
        labels = design.predictors[k].labels[: len(reduction.labels[argument])]
        named = [(label, [j]) for j, label in enumerate(labels)]
        named += [(name, term.columns.tolist()) for term in design.terms_of(k) for name in (term.name, term.plain_name)]
        known |= dict.fromkeys(name for name, _ in named)
        columns.setdefault(argument, []).extend(j for name, own in named if name in map(str, drop) for j in own)
    if unknown := [name for name in drop if str(name) not in known]:
        raise InputError(f"`drop` names {unknown[0]!r}, which is no column or term. The choices are {listing(known)}.")
    reduction = reduction.without_columns(columns)
    if not all(map(len, reduction.columns.values())):
        raise InputError("`drop` leaves an equation with no column. Keep at least one, such as the intercept.")
    notes += [f"Dropped {listing(drop)}, as asked."] * bool(drop)
    return reduction


def _reduced(reduction: Reduction, notes: list[str]) -> tuple[Reduction, Any, Likelihood]:
    """Drop separated rows and redundant columns until none is left. Gives the model, and its design."""
    for _ in range(_MOST_ROUNDS):
        model = rebuild(reduction)
        if (design := design_only(model)) is not None:
            design.formula_terms = predictor_terms(reduction.model, design.predictors)
        if design is None or (examined := diagnose_design(design)) is None:
            likelihood_from_fit(model)  # raises, and says why
            break
        diagnosis, report = examined
        if not report.is_mendable:
            break
        if rows := len(diagnosis.separated_rows):
            labels = f" (labelled {listing(diagnosis.separated_rows)})" * (rows <= MOST_LISTED)
            notes.append(f"Dropped {counted(rows, 'perfectly predicted row')} of {len(reduction.rows):,}{labels}.")
            reduction = reduction.without_rows(report.separated)
        elif report.to_drop:
            arguments = design_arguments(model, design)
            columns = {arguments[k]: own for k, own in report.to_drop.items()}
            names = [reduction.kept_labels(argument)[j] for argument, own in columns.items() for j in own]
            notes.append(_dropped_columns(names, then=len(reduction.rows) < len(reduction.model.endog)))
            gone = {design.names[design.predictors[k].columns[j]] for k, own in report.to_drop.items() for j in own}
            if heirs := [name for name in diagnosis.unidentified if name not in gone]:
                notes.append(f"That changes the meaning of {listing(heirs)}.")
            reduction = reduction.without_columns(columns)
        else:
            if getattr(model, "J", 0) < getattr(reduction.model, "J", 0):
                notes.append(f"Only the classes {listing(model._ynames_map.values())} are left; the first is the base.")
            return reduction, model, design
    raise _NoOrdinaryFit("dropping rows and columns cannot mend it")


def _dropped_columns(names: Sequence[str], then: bool = False) -> str:
    plural, verb = ("s", "are") if len(names) > 1 else ("", "is")
    return f"Dropped the column{plural} {listing(names)}, which {verb} {'then ' * then}redundant."


def _maximum(fit: Any, options: Mapping[str, Any]) -> tuple[Maximum | None, Diagnosis]:
    """None for a model that has no likelihood here, which is left to its own fit."""
    try:
        likelihood = likelihood_from_fit(fit)
    except HessfixError:
        return None, Diagnosis([], [])
    if options.get("free") is not None:  # an unfitted model knows nothing of the parameters that are fixed
        return None, Diagnosis([], [])
    with closing(Progress("auto")) as progress:
        examination = investigate(likelihood, prepare(likelihood, None), progress)
    if not examination.has_maximum or examination.unfinished:
        raise _NoOrdinaryFit("no single, finite maximum was found inside the parameters' range")
    params = examination.surface.space.to_params(examination.peaks[0].point)
    return Maximum(examination.likelihood, np.asarray(params)), examination.diagnosis
