"""The errors that callers are meant to catch."""


class InputError(ValueError):
    """A file, parameter or argument cannot be used. The message names the cause."""


class SolveError(RuntimeError):
    """A graph cannot be solved as it stands. The message names the cause."""
