"""Counts the steps of a solve, and says when its limits or its callback end it."""

import time
from typing import NamedTuple

import numpy as np

from fg_control.core.solvers.options import Options
from fg_control.core.solvers.result import Step, Termination


class Ending(NamedTuple):
    termination: Termination
    message: str


STALLED = Ending(
    "failed",
    "no step lowers the cost. Check that the residuals are continuous, "
    "or try another method or start",
)


class Progress:
    """One clock and one count for all the parts of a graph. Each part gets `max_iterations`."""

    def __init__(self, options: Options) -> None:
        self._options, self._started_s = options, time.perf_counter()
        self.successful_steps = self.unsuccessful_steps = self._steps_of_part = 0
        self._is_cancelled = False
        self._most_steps = 0
        self._callers_errors = np.geterr()

    def elapsed_s(self) -> float:
        return time.perf_counter() - self._started_s

    def begin_part(self, usual_steps: int) -> None:
        """The part gets `usual_steps`, unless the caller has chosen a number."""
        chosen = self._options.max_iterations
        self._steps_of_part, self._most_steps = 0, usual_steps if chosen is None else chosen

    def allow_only(self, steps: int) -> None:
        """At most this many more for the present part."""
        self._most_steps = min(self._most_steps, self._steps_of_part + steps)

    def record(self, cost: float, violation: float, size: float, accepted: bool) -> None:
        self._steps_of_part += 1
        self.successful_steps += accepted
        self.unsuccessful_steps += not accepted
        if self._options.callback is not None:
            step = Step(
                iteration=self.successful_steps + self.unsuccessful_steps,
                cost=cost,
                violation=violation,
                size=size,
                accepted=accepted,
                elapsed_s=self.elapsed_s(),
            )
            with np.errstate(**self._callers_errors):
                self._is_cancelled = bool(self._options.callback(step))

    def limit(self) -> Ending | None:
        """Why no further step may be taken, if none may."""
        if self._is_cancelled:
            return Ending("callback", "the callback asked to stop")
        if self._steps_of_part >= self._most_steps:
            return Ending("iteration_limit", "max_iterations was reached")
        if self.elapsed_s() >= self._options.time_limit_s:
            return Ending("time_limit", "time_limit_s was reached")
        return None
