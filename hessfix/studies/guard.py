"""Stop a study early when it cannot be what was meant. Replicates are judged by number, not by order of arrival."""

from collections.abc import Iterable

from hessfix.errors import InputError
from hessfix.studies.outcome import Ledger
from hessfix.studies.truth import Truth, truth_by_name, wrong_length
from hessfix.support.prose import unknown_name

FIRST_FAILURES = 8
# A name may be misspelt, or belong to a rare factor level. This many replicates tell the two apart.
NAME_SEARCH = 100


class Guard:
    def __init__(self, ledger: Ledger, total: int, named: dict[str, list[str]], truths: dict[str, Truth]) -> None:
        self._ledger, self._total, self._truths = ledger, total, truths
        in_truth = (name for truth in truths.values() if isinstance(truth, dict) for name in truth)
        self._named = named | {"truth": list(dict.fromkeys(in_truth))}
        self._judged, self._last = 0, min(NAME_SEARCH, total)
        self._has_success = False

    def check(self) -> None:
        """Raise if the replicates so far show that the study is mistaken. Call it whenever the ledger has grown."""
        while self._judged < self._last and all(self._judged in done for done in self._ledger.values()):
            self._judge_next()
            if not self._has_success and self._judged == min(FIRST_FAILURES, self._total):
                count = "The only replicate" if self._total == 1 else f"The first {self._judged} replicates all"
                first = next(iter(self._ledger.values()))[0]
                raise first.as_error(f"{count} raised an error, so the study stopped. The first was:")
            if self._judged == self._last:
                self._check_names()

    def _judge_next(self) -> None:
        for (cell, estimator), done in self._ledger.items():
            latest, truth = done[self._judged], self._truths[cell]
            self._has_success |= latest.status != "failed"
            # A named estimator may have parameters of its own.
            if isinstance(truth, list) and len(latest.names) > len(truth) and not estimator:
                raise wrong_length(truth, latest.names)
        self._judged += 1

    def _check_names(self) -> None:
        seen = names_by_cell(self._ledger, self._judged)
        every = (names for name_lists in seen.values() for names in name_lists)
        check_names(self._named, every, f"the first {self._judged} replicates")
        for cell, truth in self._truths.items():
            truth_by_name(truth, seen[cell])


def names_by_cell(ledger: Ledger, count: int) -> dict[str, list[list[str]]]:
    """Return, for each cell, the parameter names of each outcome among the first `count` replicates."""
    seen: dict[str, list[list[str]]] = {}
    for (cell, _), done in ledger.items():
        seen.setdefault(cell, []).extend(done[index].names for index in range(count))
    return seen


def check_names(named: dict[str, list[str]], name_lists: Iterable[list[str]], where: str) -> None:
    """Refuse a name in an option that none of these models has."""
    known = dict.fromkeys(name for names in name_lists for name in names)
    for argument, names in named.items():
        for name in names:
            if name not in known:
                raise InputError(f"{unknown_name(name, argument, list(known))} No other appeared in {where}.")
