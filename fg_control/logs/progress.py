"""Progress on standard error, for work that lasts."""

import sys
from typing import Any

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%, {remaining} left"


def progress_bar(label: str, total: int) -> "tqdm[Any]":
    """Silent for two seconds; then redrawn on a terminal, and a line now and then in a pipe."""
    period_s = 0.2 if sys.stderr.isatty() else 5.0
    bar: Any = tqdm(
        desc=label, total=total, bar_format=_FORMAT, delay=2, mininterval=period_s, leave=False
    )
    if not sys.stderr.isatty():
        bar.sp = lambda line: line and print(line, file=sys.stderr, flush=True)
    return bar  # type: ignore[no-any-return]
