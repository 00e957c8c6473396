"""A JSON Lines file of finished replicates: a header, then a line for each outcome, in the order they finished."""

import json
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from hessfix.errors import HessfixError, HessfixWarning, InputError
from hessfix.studies.outcome import Ledger, Outcome
from hessfix.studies.settings import VERSION
from hessfix.studies.storage.locking import try_lock, unlock

FORMAT = "hessfix-study"
_OPENING = json.dumps({"format": FORMAT}).encode()[:-1]
_LONGEST_HEADER = 1 << 24
_SECONDS_BETWEEN_SYNCS = 2.0


class Checkpoint:
    """An open checkpoint. It reads the file at once, and changes nothing in it before an `add` or `upgrade`."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path
        self.seed: int | None = None
        self.version = VERSION  # a file stays in the version that it began in, until `upgrade`
        self.outcomes: Ledger = defaultdict(dict)  # as they were read
        self._held: Ledger = defaultdict(dict)
        self._working: set[tuple[str, str]] = set()  # the cells and estimators that have had a success
        self._settings: dict[str, Any] = {}
        self._intact = 0  # the length of the file without a torn last line
        self._appending, self._synced = False, time.monotonic()
        file.seek(0)
        if self._read_header():
            self._read_replicates()

    def refusal(self, reason: str, advice: str = "Give `checkpoint=` another path.") -> InputError:
        return InputError(f"The checkpoint {self._path} {reason}. It was left as it is. {advice}")

    def _read_header(self) -> bool:
        line = self._file.readline(_LONGEST_HEADER)
        header = _parsed(line)
        if header is None and not line.endswith(b"\n") and _OPENING.startswith(line[: len(_OPENING)]):
            return False  # empty, or torn within its first line
        if header is None or header.get("format") != FORMAT:
            raise self.refusal("was not written by `hessfix.monte_carlo`")
        version = header.get("version")
        if isinstance(version, int) and version > VERSION:
            raise self.refusal(f"is in format {version}, from a newer hessfix", "Upgrade hessfix to resume it.")
        seed, settings = header.get("seed"), header.get("settings")
        if not (isinstance(version, int) and version > 0) or not (
            isinstance(seed, str) and seed.isdecimal() and isinstance(settings, dict)
        ):
            raise self.refusal("has a damaged first line")
        self.seed, self.version, self._settings = int(seed), version, settings
        if version == 1 and settings.get("prior") == "auto":
            settings["prior"] = "minimal"
        self._intact = len(line) if line.endswith(b"\n") else 0
        return True

    def _read_replicates(self) -> None:
        for number, line in enumerate(iter(self._file.readline, b""), 2):
            record = _parsed(line) if line.endswith(b"\n") else None
            if record is None and not self._file.read(1):
                return  # torn; that replicate is run again
            try:
                if record is None or not isinstance(record["replicate"], int) or record["replicate"] < 0:
                    raise ValueError("not a replicate")
                arm, outcome = (record.get("cell", ""), record.get("estimator", "")), Outcome.from_record(record)
                self.outcomes[arm].setdefault(record["replicate"], outcome)
                self._working.add(arm)
            except (KeyError, TypeError, ValueError):
                raise self.refusal(f"is damaged at line {number}", "Delete that line and resume.") from None
            self._intact += len(line)

    def adopt(self, seed: int, settings: dict[str, str]) -> None:
        """Give a new file this seed and these settings, or refuse an existing file that has others."""
        if self.seed is not None:
            if seed != self.seed:
                advice = "Pass rng=None to resume with its own seed, or give `checkpoint=` another path."
                raise self.refusal(f"was made with a different seed, rng={self.seed}", advice)
            for name, value in settings.items():
                if (stored := self._settings.get(name, "None")) != value:
                    raise self.refusal(
                        f"was made with different settings: `{name}` was {stored} and is now {value}",
                        "Resume with the same settings, or give `checkpoint=` another path.",
                    )
        self.seed, self._settings = seed, settings

    def add(self, cell: str, index: int, outcomes: dict[str, Outcome]) -> None:
        """Append outcomes. Failures are held until a success, so that a faulty function cannot spoil the next try."""
        for name, outcome in outcomes.items():
            held = self._held[cell, name]
            held[index] = outcome
            if outcome.status != "failed":
                self._working.add((cell, name))
            while held and (cell, name) in self._working:
                self._append(_line(cell, name, *held.popitem()))

    def upgrade(self, is_outdated: Callable[[Outcome], bool]) -> Path:
        """Rewrite the file in today's version without the outdated replicates. Returns the path of a copy of it."""
        self._file.seek(0)
        copy = self._keep(self._file.read())
        for arm, done in self.outcomes.items():
            self.outcomes[arm] = {index: outcome for index, outcome in done.items() if not is_outdated(outcome)}
        self.version, self._intact = VERSION, 0
        self._append(b"".join(_line(*arm, *pair) for arm, done in self.outcomes.items() for pair in done.items()))
        self.sync()
        return copy

    def _keep(self, content: bytes) -> Path:
        """Write the content beside the checkpoint, under a name that no other file has."""
        names = (f"{self._path.stem}.v{self.version}{f'-{k}' * (k > 1)}{self._path.suffix}" for k in count(1))
        path = next(path for path in map(self._path.with_name, names) if not os.path.lexists(path))
        try:
            with path.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self.refusal(
                f"must be copied to {path.name} before it is resumed, and that failed ({error.strerror})",
                "Put that right, or move it to a folder where you may write.",
            ) from error
        return path

    def _append(self, lines: bytes) -> None:
        try:
            if not self._appending:
                if not self._intact:
                    # The seed is text, since many JSON readers would round so long a number.
                    header = {"format": FORMAT, "version": self.version, "seed": str(self.seed)}
                    lines = _encoded(header | {"settings": self._settings}) + lines
                self._file.truncate(self._intact)
                self._appending = True
            rest = memoryview(lines)
            while rest:  # unbuffered, so that a killed process leaves nothing unwritten
                rest = rest[os.write(self._file.fileno(), rest) :]
            if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
                self.sync()
        except OSError as error:
            raise HessfixError(
                f"The checkpoint {self._path} could not be written ({error.strerror}). "
                "The replicates in it are safe: put that right, and the same call will resume."
            ) from error

    def sync(self) -> None:
        """Flush what was appended to the disk, so that it survives a power cut."""
        if self._appending:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


@contextmanager
def open_checkpoint(given: Any) -> Iterator[Checkpoint | None]:
    """Open the checkpoint at this path, locked against other writers. Without a path, yield None."""
    if given is None:
        yield None
        return
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`checkpoint` must be the path of a file; not {given!r}.")
    path = Path(given).expanduser()
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"The checkpoint {path} is not a regular file. Give the path of a file.")
            file = stack.enter_context(path.open("a+b"))
        except OSError as error:
            raise InputError(
                f"The checkpoint {path} cannot be opened ({error.strerror}). Give a path in a folder that exists, "
                "where you may write."
            ) from error
        _lock(file, path, stack)
        checkpoint = Checkpoint(file, path)
        yield checkpoint
        checkpoint.sync()


def _lock(file: BinaryIO, path: Path, stack: ExitStack) -> None:
    try:
        locked = try_lock(file)
    except OSError:
        message = f"The file system of {path} has no locks. Make sure that no other study writes to this checkpoint."
        warnings.warn(message, HessfixWarning, stacklevel=5)
        return
    if not locked:
        raise InputError(
            f"The checkpoint {path} is in use by another running study. It was left as it is. "
            "Wait for that study to end, or give `checkpoint=` another path."
        )
    stack.callback(unlock, file)


def _line(cell: str, estimator: str, index: int, outcome: Outcome) -> bytes:
    labels = {key: label for key, label in (("cell", cell), ("estimator", estimator)) if label}
    return _encoded({"replicate": index, **labels, **outcome.to_record()})


def _encoded(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
