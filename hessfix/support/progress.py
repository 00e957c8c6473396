"""A progress line for runs that turn out to be long."""

import sys
import time
from typing import Any

_PATIENCE = 2.0  # seconds before anything is shown


def is_watched() -> bool:
    """Return whether standard error goes to a terminal or a notebook."""
    stream = sys.stderr
    return "ipykernel" in type(stream).__module__ or bool(getattr(stream, "isatty", bool)())


class Progress:
    """Counts likelihood evaluations. `show` is True, False, or "auto" for long runs that someone is watching."""

    def __init__(self, show: bool | str = False) -> None:
        self._due = float("inf")
        if show is True or (show == "auto" and is_watched()):
            self._due = time.monotonic() + (0 if show is True else _PATIENCE)
        self._stage, self._count = "", 0
        self._bar: Any = None
        self._news = ""

    def announce(self, text: str, seconds_ahead: float) -> None:
        """Show the text now if a long wait is expected, and otherwise only if one comes."""
        self._news = text
        if self._due < float("inf") and (self._bar is not None or seconds_ahead > _PATIENCE):
            self._tell()

    def _tell(self) -> None:
        from tqdm import tqdm

        if self._news:
            tqdm.write(self._news, file=sys.stderr)
        self._news = ""

    def stage(self, name: str) -> None:
        self._stage = f"hessfix: {name}"
        if self._bar is not None:
            self._bar.set_description(self._stage)

    def advance(self, evaluations: int) -> None:
        self._count += evaluations
        if self._bar is not None:
            self._bar.update(evaluations)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._tell()
            self._bar = tqdm(desc=self._stage, initial=self._count, unit=" evaluations", leave=False)

    def close(self) -> None:
        self._due = float("inf")
        if self._bar is not None:
            self._bar.close()
            self._bar = None
