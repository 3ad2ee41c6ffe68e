"""Progress on standard error, for work that lasts."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: int) -> "tqdm[Any]":
    """Silent for two seconds; then redrawn on a terminal, and a line now and then in a pipe."""
    line, on_terminal = "{desc}: {percentage:3.0f}%, {remaining} left", sys.stderr.isatty()
    line, period_s = (line, 0.2) if on_terminal else (line + "\n", 5.0)
    return tqdm(
        desc=label, total=total, bar_format=line, delay=2, mininterval=period_s, leave=False
    )
