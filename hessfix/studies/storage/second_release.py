"""Which replicates of hessfix 0.2 would now come out differently. Its default prior and its sandwich were corrected."""

from hessfix.posterior.prior import Prior
from hessfix.studies.outcome import Outcome

VERSION = 2
CHANGES = "The default prior has changed since hessfix 0.2, and so have some robust standard errors."


def is_default(prior: Prior | str) -> bool:
    return prior == "auto" if isinstance(prior, str) else prior.is_automatic


def is_outdated(outcome: Outcome, prior: Prior | str) -> bool:
    """Return whether a replicate that 0.2 ran under this prior may not stand in one table with today's."""
    if outcome.by_function:  # its prior is not known
        return outcome.status == "rescued"
    if outcome.covariance == "cluster":  # which of these fits are healthy has changed too
        return True
    was_sampled = outcome.status != "ordinary" and bool(outcome.names)
    return was_sampled and (is_default(prior) or bool(outcome.covariance))


def origin(outcomes: list[Outcome], prior: Prior | str) -> str:
    """Return the note on a stored study from that release. It is empty unless a posterior in the study is outdated."""
    if not any(outcome.status == "rescued" and is_outdated(outcome, prior) for outcome in outcomes):
        return ""
    return f"These are the numbers that hessfix 0.2 gave. {CHANGES}"
