"""Stop a study early when it cannot be what was meant. Replicates are judged by number, not by order of arrival."""

from collections.abc import Iterable

from hessfix.errors import InputError
from hessfix.studies.outcome import Outcome
from hessfix.studies.truth import Truth, truth_by_name, wrong_length
from hessfix.support.prose import unknown_name

FIRST_FAILURES = 8
# A name may be misspelt, or belong to a rare factor level. This many replicates tell the two apart.
NAME_SEARCH = 100


class Guard:
    def __init__(self, outcomes: dict[int, Outcome], total: int, named: dict[str, list[str]], truth: Truth) -> None:
        self._outcomes, self._total, self._truth = outcomes, total, truth
        self._named = named | {"truth": list(truth) if isinstance(truth, dict) else []}
        self._judged = 0
        self.has_success = False

    def check(self) -> None:
        """Call this whenever `outcomes` has grown."""
        while self._judged < self._total and self._judged in self._outcomes:
            latest = self._outcomes[self._judged]
            self._judged += 1
            self.has_success |= latest.status != "failed"
            if not self.has_success and self._judged == min(FIRST_FAILURES, self._total):
                count = "The only replicate" if self._total == 1 else f"The first {self._judged} replicates all"
                raise self._outcomes[0].as_error(f"{count} raised an error, so the study stopped. The first was:")
            if self._judged <= NAME_SEARCH and isinstance(self._truth, list) and len(latest.names) > len(self._truth):
                raise wrong_length(self._truth, latest.names)
            if self._judged == min(NAME_SEARCH, self._total):
                name_lists = [self._outcomes[index].names for index in range(self._judged)]
                check_names(self._named, name_lists, f"the first {self._judged} replicates")
                truth_by_name(self._truth, name_lists)


def check_names(named: dict[str, list[str]], name_lists: Iterable[list[str]], where: str) -> None:
    """Refuse a name in an option that none of these models has."""
    known = dict.fromkeys(name for names in name_lists for name in names)
    for argument, names in named.items():
        for name in names:
            if name not in known:
                raise InputError(f"{unknown_name(name, argument, list(known))} No other appeared in {where}.")
