"""A paper's words in place of the names in a data set."""

import re
from collections.abc import Mapping
from typing import Any

from hessfix.errors import InputError
from hessfix.support.tables.cells import label_text

Labels = Mapping[Any, str] | None

# A factor's column, as patsy and formulaic name it: race[T.b], C(race)[b], C(race, Treatment('a'))[T.b].
LEVEL = re.compile(r"(?P<factor>C\((?P<inner>[^,()]+)(?:,[^\[\]]*)?\)|[\w.]+)\[(?:T\.)?(?P<level>[^\]]*\]?)\]")
# A name that is also a word, such as "size", is taken for a name only where a sentence lists or compares it.
_BEFORE_A_NAME = r"(?:(?<=\bon )|(?<=\bof )|(?<=\bfor )|(?<=\band )|(?<=[,:] )|(?<=involving ))"
_AFTER_A_NAME = r"(?=[,.;:)]| and | \(| moved |$)"


class Relabeling:
    """Replaces names by their labels. A name that has none stays, and a label that is not needed is ignored."""

    def __init__(self, labels: Labels) -> None:
        if labels is not None and not hasattr(labels, "items"):
            raise InputError(f"`labels` must be a dict such as {{'educ': 'Education'}}; not a {type(labels).__name__}.")
        self._labels = {} if labels is None else {label_text(name): str(text) for name, text in labels.items()}
        names = sorted(filter(None, self._labels), key=len, reverse=True)

        def pattern(alternatives: list[str]) -> re.Pattern[str]:
            either = "|".join([*alternatives, LEVEL.pattern])
            return re.compile(rf"`[^`]*`|(?<![\w(\[.=])(?:{either})(?![\w(\[]|\.\w)")

        self._in_names = pattern([rf"{re.escape(name)}(?![^()]*\))" for name in names])
        self._in_prose = pattern(
            [
                rf"{_BEFORE_A_NAME}{re.escape(name)}{_AFTER_A_NAME}|{re.escape(name)}(?= =)"
                if re.fullmatch(r"[a-zA-Z]+|\d+", name)
                else re.escape(name)
                for name in names
            ]
        )

    def _replacement(self, match: re.Match[str]) -> str:
        if match[0] in self._labels:
            return self._labels[match[0]]
        factor = self._labels.get(match["factor"], self._labels.get(match["inner"]))
        return match[0] if factor is None else f"{factor}: {match['level']}"

    def name(self, name: str) -> str:
        """Return the label of a row: its own, or one made from those of its parts, as for a level or an interaction."""
        return self._labels[name] if name in self._labels else self._in_names.sub(self._replacement, name)

    def prose(self, text: str) -> str:
        """Return a sentence with its names replaced, but not in code."""
        return self._in_prose.sub(self._replacement, text)
