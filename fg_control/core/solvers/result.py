"""What a solve reports, while it runs and afterwards."""

from dataclasses import dataclass, field
from typing import Literal

from fg_control.records import Array

# From best to worst.
Termination = Literal["converged", "iteration_limit", "time_limit", "callback", "failed"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One iteration, as a callback sees it. `size` is the step's largest tangent component."""

    iteration: int
    cost: float
    violation: float
    size: float
    accepted: bool
    elapsed_s: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """How a solve went. A cost is half the summed squared whitened residuals, after losses.

    `cost_by_kind` splits the final cost by the name of the factors' function. `violation` is the
    most by which a hard constraint is missed. `multipliers` maps the id of each hard constraint
    to its λ or μ ≥ 0 in cost + λᵀ equality - μᵀ inequality.
    """

    termination: Termination
    message: str
    initial_cost: float
    final_cost: float
    cost_by_kind: dict[str, float]
    violation: float
    successful_steps: int
    unsuccessful_steps: int
    total_time_s: float
    multipliers: dict[int, Array] = field(repr=False)
    optimized_ids: list[int] = field(repr=False)
    fixed_ids: list[int] = field(repr=False)
    undetermined_ids: list[int] = field(repr=False)
    # How often "alspg" evaluated all factors, and their gradient. Other methods do not count.
    evaluations: int | None = None
    gradient_evaluations: int | None = None
    _penalties: dict[int, float] = field(default_factory=dict, repr=False)

    @property
    def iterations(self) -> int:
        """How many steps were tried."""
        return self.successful_steps + self.unsuccessful_steps

    @property
    def converged(self) -> bool:
        """Whether a tolerance was reached, with every hard constraint met."""
        return self.termination == "converged"

    @property
    def usable(self) -> bool:
        """Whether the graph took the new values. Only the result of a `SolveError` is not."""
        return self.termination != "failed"
