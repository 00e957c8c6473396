"""One record from those of several imputations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.errors import InputError
from hessfix.posterior.prior import sentences
from hessfix.results.record import Record
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_FEW_DEGREES = 20  # of freedom from the imputations; with fewer, the t lengthens a 95% interval by over 6%
_USUAL_COUNT = 20  # of imputations; a share that is estimated from a few says too little to advise fewer
_MIXED = (
    "These intervals are those of the plain mixture, and may be too short. `combine(result.imputations)` mends that."
)


def refuse_mismatch(records: Sequence[Record]) -> None:
    """Raise unless the records are of one model. Positions in messages count from 0, as in the list."""
    first = records[0]
    for k, record in enumerate(records):
        if record.names != first.names:
            lacking = [name for name in first.names if name not in record.names]
            extra = [name for name in record.names if name not in first.names]
            how = [f"lacks {listing(lacking)}"] * bool(lacking) + [f"also has {listing(extra)}"] * bool(extra)
            moved = (name for name, other in zip(record.names, first.names, strict=False) if name != other)
            raise InputError(
                f"Beside the first result, result {k} {' and '.join(how) or f'has {listing(moved)} in another order'}. "
                "Fit one model to every imputation, and give each factor the same categories in all of them."
            )
        for what, own, expected in (
            ("model", record.model_name, first.model_name),
            ("outcome", record.outcome_name, first.outcome_name),
            ("covariance", record.covariance or "nonrobust", first.covariance or "nonrobust"),
        ):
            if own != expected:
                raise InputError(
                    f"The {what} of result {k} is {own}, but that of the first is {expected}. Rescue every imputation "
                    "in the same way."
                )


def interleaved(draws: Sequence[Array]) -> Array:
    """Return equally many rows of each in turn, and about as many in all as the shortest has."""
    count = -(-min(map(len, draws)) // len(draws))
    return np.stack([part[:count] for part in draws], axis=1).reshape(count * len(draws), -1)


def between_share(means: Array, sds: Array, by_rubin: bool) -> Array:
    """Return the share of Rubin's total variance between the imputations, which are the rows; mice's lambda."""
    between = (1 + 1 / len(means)) * means.var(axis=0, ddof=1) if by_rubin else means.var(axis=0)
    return np.asarray(between / (between + np.mean(sds**2, axis=0)))


def pooled_record(records: Sequence[Record], shares: Array, by_rubin: bool) -> Record:
    """Return the equal mixture of the posteriors. What is undetermined, or fails a check, in one of them is so here."""
    first, count = records[0], len(records)

    def union(names_of: Callable[[Record], Iterable[str]]) -> list[str]:
        named = {name for record in records for name in names_of(record)}
        return [name for name in first.names if name in named]

    unidentified, collinear = union(lambda one: one.diagnosis.unidentified), union(lambda one: one.collinear)
    untestable = union(lambda one: set(one.diagnosis.unidentified) - set(one.separated))
    chains = [one for one in records if one.method == "mcmc"]
    effects = [one.design_effects for one in records if one.design_effects is not None]
    return replace(
        first,
        diagnosis=_diagnosis(records, unidentified),
        undetermined=_side_by_side([one.undetermined for one in records]),
        prior=max((one.prior for one in records), key=lambda prior: len(prior.terms)),
        points=np.vstack([one.points for one in records]),
        weights=np.concatenate([one.weights for one in records]) / count,
        draws=interleaved([one.draws for one in records]),
        mcse=np.linalg.norm([one.mcse for one in records], axis=0) / count,
        ess=count**2 / float(np.sum(1 / np.array([one.ess for one in records], dtype=float))),
        pareto_k=float(np.fmax.reduce([one.pareto_k for one in records])),
        r_hat=float(np.fmax.reduce([one.r_hat for one in records])),
        method=(chains or records)[0].method,
        sampler=f"{(chains or records)[0].sampler} for {'an' if 0 < len(chains) < count else 'each'} imputation",
        problems=_problems(records),
        notes=[*(_notes(records, shares) if by_rubin else [_MIXED]), *first.notes],
        fixed_sign=union(lambda one: one.fixed_sign),
        large_factors=tuple(
            factor
            if all(factor in one.large_factors for one in records)
            else replace(factor, no_events=0, only_events=0)
            for factor in first.large_factors
        ),
        design_effects=np.max(effects, axis=0) if effects else None,
        separated=tuple(name for name in unidentified if name not in untestable),
        collinear=tuple(collinear),
        is_wider_slow=any(one.is_wider_slow for one in records),
        imputations=count,
        parts=tuple((len(one.points), one.freedom) for one in records if by_rubin),
        freedom=None,
        residual_df=float(np.mean([one.residual_df for one in records])),
    )


def _diagnosis(records: Sequence[Record], unidentified: list[str]) -> Diagnosis:
    own = [record.diagnosis for record in records]
    return Diagnosis(
        _findings(records),
        unidentified,
        remarks=next((one.remarks for one in own if one.remarks), ()),
        redundant=list(dict.fromkeys(name for one in own for name in one.redundant)),
        separated_rows=list(dict.fromkeys(label for one in own for label in one.separated_rows)),
    )


def _findings(records: Sequence[Record]) -> list[Finding]:
    """Return each cause once, in the words of the first imputation that has it."""
    seen: dict[tuple[str, ...], dict[int, Finding]] = {}
    for k, record in enumerate(records):
        for finding in record.diagnosis.findings:
            seen.setdefault((finding.kind, *finding.parameters), {}).setdefault(k, finding)
    findings = []
    for found in seen.values():
        k, finding = next(iter(found.items()))
        is_shared = len(found) == len(records) and all(other.message == finding.message for other in found.values())
        where = f" That is imputation {k}; {len(found)} of the {len(records)} have this problem." * (not is_shared)
        findings.append(replace(finding, message=finding.message + where))
    return findings


def _problems(records: Sequence[Record]) -> list[str]:
    failed = [k for k, record in enumerate(records) if record.problems]
    if not failed:
        return []
    which = f"Imputation {failed[0]} is" if len(failed) == 1 else f"Imputations {listing(failed)} are"
    return [
        f"{which} not reliable, counting from 0{'; in the first' * (len(failed) > 1)}:",
        *records[failed[0]].problems,
    ]


def _notes(records: Sequence[Record], shares: Array) -> list[str]:
    first, count = records[0], len(records)
    shown = first.unfolded if len(first.unfolded) else np.arange(len(shares))
    j = int(shown[np.argmax(np.nan_to_num(shares[shown]))])
    notes = [
        f"{count} imputations are pooled by Rubin's rules. Up to {shares[j]:.0%} of a variance lies between them, for "
        f"{first.names[j]}; `between_share` has the others."
    ]
    if count - 1 < _FEW_DEGREES * shares[j] ** 2:
        enough = np.ceil(max(100 * shares[j], _USUAL_COUNT))  # about one for each percent
        notes.append(f"With {enough:.0f} imputations its interval would tend to be shorter, and would vary less.")
    if any(sentences(record.prior) != sentences(first.prior) for record in records):
        notes.append("Their priors differ, and the fullest is shown; the others are in `imputations`.")
    return notes


def _side_by_side(spans: Sequence[Any]) -> Any:
    """Return the distinct columns of these matrices, as a sparse one if any of them is."""
    if not any(map(sparse.issparse, spans)):
        return np.unique(np.hstack(spans), axis=1)
    joined = sparse.hstack(list(map(sparse.csc_array, spans)), format="csc")
    keys = np.random.default_rng(0).uniform(1, 2, joined.shape[0]) @ joined  # equal only for equal columns
    return joined[:, np.unique(keys, return_index=True)[1]].tocsr()
