"""The flights of a sweep so far, a line of JSON each, kept so that it can resume."""

import fcntl
import json
from pathlib import Path
from typing import IO, Any

from fg_control.errors import InputError
from fg_control.simulation.sweep.job import Outcome

JOURNAL = "journal.jsonl"
_ADVICE = "choose another --out, or add --restart to discard them"
_DIFFERENCES = {
    "varied": "other --vary values",
    "settings": "another scenario or other parameters",
    "code": "another version of fg_control",
}


class Journal:
    """`outcomes` are by the number of the setting and the seed."""

    def __init__(self, stream: IO[bytes], folder: Path) -> None:
        """`stream` is open for appending, and stays locked until it is closed."""
        self._stream, self._folder = stream, folder
        self.outcomes: dict[tuple[int, int], Outcome] = {}
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing into {folder}") from None
        except OSError:
            pass  # Some network file systems have no locks.

    def begin(self, identity: dict[str, Any], restarts: bool, has_table: bool) -> None:
        """Read what is there, if it is of the sweep that `identity` describes."""
        self._stream.seek(0)
        # A line without its end was cut off by a kill or a full disk.
        lines = [] if restarts else [line for line in self._stream if line.endswith(b"\n")]
        if has_table and not lines and not restarts:
            raise InputError(f"{self._folder} holds the rows of an unknown sweep; {_ADVICE}")
        if len(lines) < 2:
            self._stream.truncate(0)
            self._append(identity)
            return
        for number, line in enumerate(lines, 1):
            try:
                self._read(json.loads(line), identity if number == 1 else None)
            except InputError:
                raise
            except (ValueError, TypeError, KeyError, RecursionError):
                place = f"{self._folder / JOURNAL}, line {number}"
                raise InputError(f"{place}: the saved flights are damaged; {_ADVICE}") from None
        self._stream.truncate(sum(map(len, lines)))

    def add(self, setting: int, seed: int, outcome: Outcome) -> None:
        self._append({"setting": setting, "seed": seed, **outcome._asdict()})
        self.outcomes[setting, seed] = outcome

    def _read(self, record: Any, identity: dict[str, Any] | None) -> None:
        if identity is None:
            outcome = Outcome(dict(record["summary"]), str(record["trace"]))
            self.outcomes[record["setting"], record["seed"]] = outcome
            return
        for key, difference in _DIFFERENCES.items():
            if record[key] != identity[key]:
                raise InputError(
                    f"{self._folder} holds the flights of a sweep with {difference}; {_ADVICE}"
                )

    def _append(self, record: dict[str, Any]) -> None:
        self._stream.write(json.dumps(record).encode() + b"\n")
        self._stream.flush()
