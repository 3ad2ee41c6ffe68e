"""The errors that callers are meant to catch."""

from typing import Any


class InputError(ValueError):
    """A file, parameter or argument cannot be used. The message names the cause."""


class SolveError(RuntimeError):
    """A graph cannot be solved as it stands. The message names the cause."""

    # The `Result` of the failed solve, if `Graph.optimize` raised this.
    result: Any = None
