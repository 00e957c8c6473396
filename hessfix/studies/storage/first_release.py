"""The rules of hessfix 0.1, by which a study that it began goes on, so that one table never mixes two estimators."""

from typing import Any

from hessfix.errors import UnsupportedModelError
from hessfix.models.settings import read_fit_settings

KINDS = ("collinearity", "near_collinearity", "separation", "boundary", "flat", "saddle", "not_at_maximum")
KEEPS_ITS_PRIOR = "It keeps prior='minimal', which was then the default and was called 'auto'."


def refuse_what_it_refused(result: Any) -> None:
    """Raise for a fit that was then recorded as failed. `result` is unwrapped, or None."""
    settings = read_fit_settings(result)
    if settings.is_robust:
        raise UnsupportedModelError(
            f"This fit has cov_type={settings.cov_type!r}, which hessfix 0.1 refused, and this study was begun with "
            "that release. Start a new study to include such fits."
        )


def origin(prior: str | None) -> str:
    """What a study from that release says of itself. `prior` is as described, or None if it was not stored."""
    begun = "This study was begun with hessfix 0.1, and follows that release's rule for when to rescue."
    if prior is None:
        return f"{begun} Unless it was given another, its prior is 'minimal', which was then the default."
    return f"{begun} {KEEPS_ITS_PRIOR}" if prior == "minimal" else begun
