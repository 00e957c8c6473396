"""`refit`: drop what must go, find the maximum, and have statsmodels fit there."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from hessfix.diagnosis import Diagnosis
from hessfix.diagnosis.design import WITHOUT_SCALE
from hessfix.diagnosis.refused import diagnose_design
from hessfix.diagnosis.wording import trend_advice
from hessfix.errors import HessfixError, HessfixWarning, InputError, UnsupportedModelError
from hessfix.likelihood import Likelihood
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.abilities import firth_link, read_remedies, require_firth, why_no_refit
from hessfix.models.copying import private_copy
from hessfix.models.design_only import design_only
from hessfix.models.observations import lineage_of
from hessfix.models.refusals import refuse_unusable_model
from hessfix.models.symptoms import harmful_rows, suspect_setting, symptom
from hessfix.pipeline import investigate
from hessfix.problem import Problem
from hessfix.refitting.covariance import add_covariance, for_kept_rows
from hessfix.refitting.fit import Maximum, NotMended, fit_at
from hessfix.refitting.new_data import finish
from hessfix.refitting.options import Recipe, read_recipe
from hessfix.refitting.rebuild import Reduction
from hessfix.refitting.reduce import (
    NoOrdinaryFit,
    TrendNotIdentified,
    dropped_columns,
    dropped_rows,
    reduced,
    without_named,
)
from hessfix.refitting.series import widen_start, without_exog
from hessfix.refitting.units import awkward_columns, fit_standardized
from hessfix.support.progress import Progress
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.workflow import diagnose

_STILL_THERE = {"near_collinearity", "near_separation", "weights", "flat"}
_SMALL_STEP = 1e-3  # of a width, over which the search's coordinates are linear in the parameters


def refit(
    fit: Any,
    *,
    drop: str | Sequence[str] = (),
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
) -> Any:
    """Mend a failed fit without changing its question, and return the ordinary statsmodels result.

    It drops redundant columns, and perfectly predicted rows with their terms. It then fits from the maximum, in
    standardized columns if need be. The options of the model and of its fit are kept, as are names and units. A
    healthy fit comes back as it is.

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
        If no ordinary fit exists, as under complete separation; if statsmodels cannot give a sound one; or if a
        trend is not identified, so that `drop` must choose a second reference. Its ``diagnosis`` says why.
    UnsupportedModelError
        If the fit is penalized, constrained or too large, or its class cannot be fitted again or ignores `cov_type`.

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
        model, result = split_fit(fit)
        _require_refit(model, result)
        recipe = read_recipe(model, result)
        add_covariance(recipe, model, result, cov_type, cov_kwds)
        drop = [drop] if isinstance(drop, str) else list(drop)
        try:
            refitted = _refit(fit, drop, recipe, bool(cov_type or cov_kwds))
        except NoOrdinaryFit as reason:
            raise _refusal(fit, f"No ordinary fit exists: {reason}.", cov_type, cov_kwds) from None
        except TrendNotIdentified as trend:
            message, term, references = trend.args
            error = InputError(f"{message} {trend_advice(term, references, None)} Pass drop={[*drop, *references]!r}.")
            error.diagnosis = diagnose(fit)
            raise error from None
        except NotMended as reason:
            text = f"`refit` could not mend this fit: statsmodels' own fit {reason}. {suspect_setting(model, result)}"
            raise _refusal(fit, text.strip(), cov_type, cov_kwds) from None
    if refitted.refit_notes:
        warnings.warn(" ".join(refitted.refit_notes), HessfixWarning, stacklevel=2)
    return refitted


def _require_refit(model: Any, result: Any) -> None:
    if not lineage_of(model) or getattr(model, "endog", None) is None:
        refuse_unusable_model(model)
    if reason := why_no_refit(model, result):
        raise UnsupportedModelError(
            f"`refit` cannot mend this {type(model).__name__} fit: {reason}. Follow `hessfix.diagnose` by hand."
        )


def _refusal(fit: Any, text: str, cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> HessfixError:
    """Return the error, with the calls that would work instead and the diagnosis, but for its advice to use `refit`."""
    model, result = split_fit(fit)
    diagnosis, subject = diagnose(fit, cov_type=cov_type, cov_kwds=cov_kwds), read_remedies(model, result).subject
    asked = f", cov_type={cov_type!r}" * bool(cov_type) + ", cov_kwds=cov_kwds" * bool(cov_kwds)
    calls = [f"`hessfix.rescue({subject}{asked})`"] * (not diagnosis.design_only)
    if any(WITHOUT_SCALE in found.advice for found in diagnosis.findings):
        calls = []  # the diagnosis has the call
    if "separation" in diagnosis.kinds and not asked:
        with suppress(HessfixError):
            firth_link(model, result)
            require_firth(model, likelihood_from_fit(fit))
            calls.append(f"`hessfix.firth({subject})`")
    text += f" {' or '.join(calls)} can still give estimates." * bool(calls)
    is_news = (
        not diagnosis.ok and f"refit({subject}{asked})" not in str(diagnosis) and "failed_fit" not in diagnosis.kinds
    )
    error = InputError(text + f"\n\n{diagnosis}" * is_news)
    error.diagnosis = diagnosis
    return error


def _refit(fit: Any, drop: list[str], recipe: Recipe, has_new_covariance: bool) -> Any:
    model, result = split_fit(fit)
    notes, can_drop = list[str](), read_remedies(model, result).can_drop
    reduction, design = None, design_only(fit) if can_drop else None
    if design is not None and design.predictors:
        reduction = without_named(Reduction.whole(model, design), design, drop, notes)
        rows, which = harmful_rows(model, recipe.options.get("cov_type") == "cluster")
        notes += [dropped_rows(reduction, rows, "row", which)] if len(rows) else []
        reduction, mended, design = reduced(reduction.without_rows(rows), notes)
    elif can_drop:
        likelihood_from_fit(fit)  # raises, and says what is wrong with the data
        raise UnsupportedModelError(f"`refit` cannot read the columns of this {type(model).__name__}.")
    else:
        mended, design = _private(fit, drop, notes), None
    if "reml" in recipe.options:
        mended.reml = recipe.options["reml"]
    looks_sound = result is not None and not notes and not symptom(result)
    notes += [] if looks_sound else widen_start(mended)
    maximum, diagnosis = _maximum(mended if notes else fit, recipe)
    is_sound = looks_sound and not {"not_at_maximum", "saddle"} & set(diagnosis.kinds)
    if looks_sound and not is_sound and (widened := widen_start(mended)):
        notes, (maximum, diagnosis) = widened, _maximum(mended, recipe)
    # A mixed model solves for its fixed effects, so their units do it no harm.
    awkward = [name for found in diagnosis.findings if found.kind == "near_collinearity" for name in found.parameters]
    awkward = list(dict.fromkeys(awkward_columns(design) + awkward)) if design and "reml" not in recipe.options else []
    if is_sound and not has_new_covariance and not awkward:
        refitted, reduction = _as_it_is(fit), None
    else:
        refitted = _fitted(reduction, mended, design, awkward, recipe, maximum, notes)
        if maximum and (result is None or (maximum.likelihood.estimate is not None and not maximum.is_the_estimate)):
            notes.append("Started from the maximum that hessfix found.")
        notes += recipe.notes
    notes += [f"Not mended: {found.message}" for found in diagnosis.findings if found.kind in _STILL_THERE]
    finish(refitted, reduction, notes)
    return refitted


def _as_it_is(fit: Any) -> Any:
    twin = copy.copy(fit)
    if hasattr(fit, "_results"):
        twin._results = copy.copy(fit._results)
    return twin


def _private(fit: Any, drop: list[str], notes: list[str]) -> Any:
    """A copy of a model that cannot be built from its parts; for a state space model, without some of its `exog`."""
    model, design = split_fit(fit)[0], design_only(fit)
    examined = diagnose_design(design) if design and hasattr(model, "clone") and not drop else None
    spare = list(map(str, drop)) or (examined[1].redundant if examined else [])
    if spare and hasattr(model, "clone") and model.exog is not None and (smaller := without_exog(model, spare)):
        notes.append(f"Dropped {listing(drop)}, as asked." if drop else dropped_columns(spare))
        return smaller
    if drop:
        raise UnsupportedModelError(
            f"`refit` cannot drop {listing(drop)} from this {type(model).__name__}. Build it without."
        )
    return private_copy(model)


def _fitted(
    reduction: Reduction | None,
    model: Any,
    design: Likelihood | None,
    awkward: list[str],
    recipe: Recipe,
    maximum: Maximum | None,
    notes: list[str],
) -> Any:
    """`awkward` names the columns whose units or correlation may do harm."""
    if reduction is None:
        return fit_at(model, recipe, maximum)
    own = copy.copy(recipe)
    own.options = for_kept_rows(recipe.options, reduction)
    if design is None or not awkward:
        return fit_at(model, own, maximum)
    fit, mattered = fit_standardized(reduction, model, design, own, maximum)
    note = f"Fitted with {listing(awkward)} standardized; the results are in the original units."
    notes += [note] * mattered
    return fit


def _maximum(fit: Any, recipe: Recipe) -> tuple[Maximum | None, Diagnosis]:
    """Return the maximum and its diagnosis. A model that has no likelihood here has none, and keeps its own fit."""
    try:
        likelihood = likelihood_from_fit(fit, "nonrobust")
    except HessfixError:
        return None, Diagnosis([], [])
    if "free" in recipe.options:  # a likelihood knows nothing of the parameters that are fixed
        return None, Diagnosis([], [])
    with closing(Progress("auto")) as progress:
        examination = investigate(Problem.of(likelihood), progress)
    if examination.unfinished:
        raise NotMended("is too slow for the search to reach its maximum")
    if not examination.has_maximum:
        raise NoOrdinaryFit("no single, finite maximum was found inside the parameters' range")
    peak, to_params = examination.peaks[0], examination.surface.space.to_params
    params = np.asarray(to_params(peak.point))
    steps = _SMALL_STEP * peak.basis / np.sqrt(np.abs(peak.curvatures))
    moves = np.array([to_params(peak.point + step) - params for step in steps.T])
    widths = np.linalg.norm(moves, axis=0) / _SMALL_STEP
    return Maximum(examination.likelihood, params, widths), examination.diagnosis
