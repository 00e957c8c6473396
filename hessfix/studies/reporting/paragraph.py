"""A study in words, for the methods section of a paper."""

from collections import Counter
from collections.abc import Iterator, Sequence

from hessfix.results.tables.references import REFERENCES
from hessfix.studies.arms import Arm
from hessfix.studies.reporting.text import cause_words
from hessfix.support.prose import listing
from hessfix.support.tables.labels import Relabeling
from hessfix.support.tables.paragraph import Paragraph, with_references

_PRIORS = {
    "auto": "the default prior of hessfix",
    "minimal": "weak priors on only those parameters that the data leave open",
    "flat": "a flat prior",
    "jeffreys": "Jeffreys' prior",
    "a function": "a prior that we supplied as a function",
    None: "[the prior, which was not stored with this study]",
}


def methods_paragraph(
    arms: Sequence[Arm], always: bool, seed: int, prior: str | None, release: str, words: Relabeling
) -> Paragraph:
    """Describe the study. `prior` is as a checkpoint describes it, and `release` is that of the hessfix that ran it."""
    cells = list({arm.cell: arm.conditions for arm in arms}.values())
    levels = [f"{words.name(name)} ({listing(dict.fromkeys(str(cell[name]) for cell in cells))})" for name in cells[0]]
    where = f" in {'each of ' * (len(cells) > 1)}{len(cells):,} condition{'s' * (len(cells) > 1)} of {listing(levels)}"
    own = {name: [arm for arm in arms if arm.estimator == name] for name in {arm.estimator: 0 for arm in arms}}
    has_truth = any(arm.truth for arm in arms)
    measures = "bias, root mean squared error, coverage of 95% intervals" if has_truth else "mean estimate"
    texts = [
        f"We simulated {len(arms[0].outcomes):,} data sets{where * bool(levels)}, from the seed {seed}.",
        _diagnoses(arms, release),
        f"The estimators {listing(map(words.name, own))} were applied to the same data sets." * (len(own) > 1),
        *(text for name in own for text in _estimator(words.name(name), own[name], always, prior)),
        f"We report the {measures}, empirical and model-based standard errors, and power at the 5% level, with their "
        "Monte Carlo standard errors.",
    ]
    return with_references(" ".join(filter(None, texts)), REFERENCES)


def _diagnoses(arms: Sequence[Arm], release: str) -> str:
    """Return a sentence that counts the diagnoses. Each data set has one, which every estimator that ran recorded."""
    causes: dict[tuple[str, int], str] = {}
    for arm in arms:
        for index, outcome in enumerate(arm.outcomes):
            if causes.get((arm.cell, index), "error") == "error":
                unexplained = "error" if outcome.status == "failed" else "healthy"
                causes[arm.cell, index] = ", ".join(outcome.kinds) or unexplained
    counts = Counter(causes.values())
    if set(counts) <= {"not_diagnosed", "error"}:
        return f"The study was run with hessfix {release}."
    found = listing(f"{count:,} {cause_words(cause)}" for cause, count in counts.most_common())
    return f"Among the data sets, hessfix {release} found {found}."


def _estimator(name: str, arms: Sequence[Arm], always: bool, prior: str | None) -> Iterator[str]:
    """Yield the sentences on one estimator, whose `arms` are its cells."""
    outcomes = [outcome for arm in arms for outcome in arm.outcomes]
    counts, of = Counter(outcome.status for outcome in outcomes), f" of {name}" * bool(name)
    if arms[0].is_rescue and counts["rescued"]:
        posterior = (
            "the posterior mean, with its standard deviation and equal-tailed interval (Gill and King, 2004), under "
            + _PRIORS.get(prior, f"the prior {prior}")
        )
        if always or not counts["ordinary"]:
            yield f"Every estimate{of} is {posterior}."
        else:
            yield (
                f"The estimates{of} mix two estimators: the fit's own where it was healthy ({counts['ordinary']:,} of "
                f"the data sets), and otherwise ({counts['rescued']:,}) {posterior}."
            )
    elif arms[0].is_rescue and counts["ordinary"]:
        yield f"Every estimate{of} is the fit's own."
    elif counts["rescued"] and counts["ordinary"]:
        yield f"The estimates{of} mix two estimators, and {counts['rescued']:,} of them are posterior means."
    if types := sorted({outcome.covariance for outcome in outcomes} - {""}):
        yield f"The standard errors{of} are robust ({listing(types)})."
    if unreliable := sum(bool(outcome.problems) and outcome.status != "failed" for outcome in outcomes):
        yield f"In {unreliable:,} of the data sets the estimates{of} failed their numerical checks, and were kept."
    if counts["failed"]:
        yield f"There was no estimate{of} in {counts['failed']:,} of the data sets, which the figures leave out."
