"""What a caller can choose about a solve. `Graph.optimize` documents each choice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from fg_control.core.solvers.result import Result, Step
from fg_control.errors import InputError

Method = Literal["levenberg_marquardt", "dogleg", "gauss_newton", "alspg"]
ConstraintMethod = Literal["kkt", "augmented_lagrangian", "penalty"]


@dataclass(frozen=True, kw_only=True)
class Options:
    method: Method
    constraints: ConstraintMethod
    max_iterations: int | None
    time_limit_s: float
    function_tolerance: float
    gradient_tolerance: float
    step_tolerance: float
    constraint_tolerance: float
    initial_trust_radius: float
    allow_undetermined: bool
    callback: Callable[[Step], object] | None
    warm_start: Result | None = None
    is_inspected: bool = True  # whether "alspg" makes sure that it has reached an optimum

    def __post_init__(self) -> None:
        for name, choices in (("method", Method), ("constraints", ConstraintMethod)):
            if getattr(self, name) not in get_args(choices):
                listed = ", ".join(map(repr, get_args(choices)))
                raise InputError(f"{name} is one of {listed}, not {getattr(self, name)!r}")
        most = self.max_iterations
        if most is not None and not (isinstance(most, Integral) and most >= 0):
            raise InputError(f"max_iterations is a whole number from 0 up, not {most!r}")
        for name in ("function", "gradient", "step", "constraint"):
            value = getattr(self, f"{name}_tolerance")
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"{name}_tolerance is a number from 0 up, not {value!r}")
        for name in ("time_limit_s", "initial_trust_radius"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and float(value) > 0):
                raise InputError(f"{name} is a number above 0, or math.inf, not {value!r}")
        if self.warm_start is not None and not isinstance(self.warm_start, Result):
            raise InputError(f"warm_start is the Result of a solve, not {self.warm_start!r}")
        if self.warm_start is not None and self.method != "alspg":
            raise InputError('only method="alspg" takes a warm_start; all start from the values')
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"the callback must be a function, not {self.callback!r}")
