"""Carry an object through pickling if it can be carried, without failing if it cannot."""

import pickle
from typing import Any

from hessfix.errors import InputError
from hessfix.results.compact import pickled
from hessfix.studies.settings import VERSION
from hessfix.support.quiet import quiet


class OptionalPickle:
    """An object that may not survive pickling, such as a lambda, or a fit whose formula uses the caller's names."""

    def __init__(self, content: Any = None, packed: bytes | None = None) -> None:
        self._content, self._packed = content, packed

    def open(self) -> Any:
        """Return the object, or None if it did not survive."""
        if self._content is None and self._packed is not None:
            try:
                with quiet():
                    self._content = pickle.loads(self._packed)
            except Exception:
                return None
        return self._content

    def packed(self) -> bytes | None:
        """Return the pickled object, or None if there can be none."""
        if self._packed is not None or self._content is None:
            return self._packed
        return pickled(self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return OptionalPickle, (None, self.packed())


def check_format(state: dict[str, Any]) -> None:
    """Refuse the pickled state of a study or of groups from a later version."""
    if state["format"] > VERSION:
        raise InputError(f"This was stored in format {state['format']} by a newer hessfix. Upgrade to open it.")
