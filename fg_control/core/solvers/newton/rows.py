"""What the interior-point method does with each row. These functions are traced and compiled.

It minimizes cost + ½ Σ give² − μ Σ log slack, with equality = 0 and inequality + give = slack.
Only a soft inequality gives. The Lagrangian's gradient is Jᵀ force, so an inequality's force is
negative. Each function returns the row, and the totals with that row's share added.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.core.codegen.kernel import Kernel
from fg_control.core.geometry.traced import Traced, as_column, maximum, minimum, where

# How far force × slack may stray from μ.
_OFF_CENTRE = 1e10


class Row(NamedTuple):
    is_equality: Any
    is_sided: Any
    is_soft: Any
    firmness: Any  # what a squared miss of this row is worth in cost; zero on a cost's rows
    # At the point that was last accepted.
    force: Any
    slack: Any
    give: Any
    miss: Any
    # The linear system: what goes in, and what comes out.
    aim: Any
    weight: Any
    target: Any
    change: Any
    pull: Any
    force_step: Any
    slack_step: Any
    give_step: Any
    # At the point that was last tried.
    residual: Any
    loss_weight: Any
    new_slack: Any
    new_give: Any
    new_miss: Any


class Totals(NamedTuple):
    # Given.
    mu: Any
    fraction: Any
    sided_fraction: Any
    # Of a step.
    slope: Any
    curvature: Any
    owed: Any  # what the misses will cost
    unmet: Any  # the squared misses that the linearization leaves
    gap: Any
    slack_rate: Any  # the largest share of a slack that the step takes away
    force_rate: Any
    # Of a trial.
    squares: Any  # the cost, but for losses
    squared_misses: Any
    extra_cost: Any
    log_slacks: Any


def error_of(totals: Totals) -> float:
    """How much the barrier problem's cost has yet to change, by the model that gave a step."""
    return float(abs(totals.curvature) / 2 + totals.owed)


def aim(row: Row, totals: Totals) -> tuple[Row, Totals]:
    """Eliminate slack, give and force, which leaves a weighted row of least squares."""
    centring = totals.mu / row.force + row.slack - row.is_soft * row.force - row.give
    shift = row.aim + where(row.is_sided > 0, centring, 0.0)
    return row._replace(target=shift + where(row.weight > 0, row.force / row.weight, 0.0)), totals


def follow(row: Row, totals: Totals) -> tuple[Row, Totals]:
    """Recover what `aim` eliminated, from the solved row."""
    is_sided, is_constraint = row.is_sided > 0, row.firmness > 0
    force = row.weight * (row.target + row.change) + row.pull
    force_step = force - row.force
    slack_step = where(is_sided, -(totals.mu + row.slack * force) / row.force, 0.0)
    give_step = -row.is_soft * force - row.give
    rate = slack_step / row.slack
    # The solved equations make the second derivatives along the step equal -Σ force × change.
    curvature = -where(is_constraint, force, row.force) * row.change
    slope = where(is_constraint, row.give * give_step - totals.mu * rate, row.force * row.change)
    return row._replace(force_step=force_step, slack_step=slack_step, give_step=give_step), (
        totals._replace(
            slope=totals.slope + slope,
            curvature=totals.curvature + curvature - row.force * rate * slack_step + give_step**2,
            owed=totals.owed + abs(force * row.aim),
            unmet=totals.unmet + row.is_equality * row.firmness * (row.aim + row.change) ** 2,
            gap=totals.gap - row.is_sided * row.force * row.slack,
            slack_rate=maximum(totals.slack_rate, -rate),
            force_rate=maximum(totals.force_rate, where(is_sided, -force_step / row.force, 0.0)),
        )
    )


def attempt(row: Row, totals: Totals) -> tuple[Row, Totals]:
    """Go a fraction of the step, to where the row has its new residual."""
    slack = row.slack + totals.fraction * row.slack_step
    give = row.give + totals.fraction * row.give_step
    miss = where(row.firmness > 0, row.residual + give - row.is_sided * slack, 0.0)
    shortfall = row.is_soft * minimum(row.residual, 0.0)
    return row._replace(new_slack=slack, new_give=give, new_miss=miss), totals._replace(
        squares=totals.squares + where(row.firmness > 0, shortfall, row.residual) ** 2 / 2,
        squared_misses=totals.squared_misses + row.firmness * miss**2,
        extra_cost=totals.extra_cost + (give**2 - shortfall**2) / 2,
        log_slacks=totals.log_slacks + np.log(slack),
    )


def accept(row: Row, totals: Totals) -> tuple[Row, Totals]:
    """Stay at the last attempt, and move the forces."""
    is_sided, is_equality, centre = (
        row.is_sided > 0,
        row.is_equality > 0,
        -totals.mu / row.new_slack,
    )
    pushing = row.force + totals.sided_fraction * row.force_step
    pushing = minimum(maximum(pushing, _OFF_CENTRE * centre), centre / _OFF_CENTRE)
    holding = row.force + totals.fraction * row.force_step
    weight = where(is_equality, row.firmness, row.loss_weight)
    return row._replace(
        force=where(is_sided, pushing, where(is_equality, holding, weight * row.residual)),
        weight=where(is_sided, 1 / (row.is_soft - row.new_slack / pushing), weight),
        slack=row.new_slack,
        give=row.new_give,
        miss=row.new_miss,
        aim=row.new_miss,
    ), totals


@cache
def kernel_of(function: Callable[[Row, Totals], tuple[Row, Totals]]) -> Kernel:
    inputs = [casadi.SX.sym("x", len(kind._fields)) for kind in (Row, Totals)]
    row, totals = (map(Traced, column.nonzeros()) for column in inputs)
    results = function(Row(*row), Totals(*totals))
    return Kernel(inputs, [as_column(np.hstack(list(result))) for result in results])
