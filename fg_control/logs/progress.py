"""Progress on standard error, for work that lasts."""

import sys
import time

_QUIET_START_S = 2.0
_TERMINAL_PERIOD_S = 0.2
_FILE_PERIOD_S = 5.0


class Progress:
    """One line that is redrawn on a terminal, and a line every few seconds in a pipe or file."""

    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = max(total, 1)
        self._done = 0
        self._on_terminal = sys.stderr.isatty()
        self._drawn = False
        self._start_s = time.monotonic()
        self._next_s = self._start_s + _QUIET_START_S

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        now_s = time.monotonic()
        if now_s < self._next_s:
            return
        share = min(max(self._done, 1) / self._total, 1.0)
        left_s = (now_s - self._start_s) * (1 - share) / share
        text = f"{self._label}: {share:4.0%}, {left_s:.0f} s left"
        # The cursor goes back to the margin, so that a warning overwrites the line.
        sys.stderr.write(f"{text}\x1b[K\r" if self._on_terminal else f"{text}\n")
        sys.stderr.flush()
        self._drawn = True
        self._next_s = now_s + (_TERMINAL_PERIOD_S if self._on_terminal else _FILE_PERIOD_S)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn and self._on_terminal:
            sys.stderr.write("\x1b[K")
