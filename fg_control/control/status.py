"""What the controller says of itself in the diagnostics."""

import math
from typing import Any, NamedTuple

from fg_control.control.obstacles.keep_out import DROPPED_WARNING, UNSAFE_WARNING, KeepOut
from fg_control.control.planning.detours import Detours
from fg_control.control.vehicle.adaptation import Adaptation
from fg_control.control.vehicle.response import THRUST
from fg_control.records import Status

# A state older than this is on another clock, not late.
_OTHER_CLOCK_S = 60.0


class Report(NamedTuple):
    """One part's share of a status."""

    values: dict[str, Any]
    warnings: list[str]


def combined(fault: str | None, activity: str, *reports: Report) -> Status:
    """A fault outranks the warnings, and those outrank the activity."""
    values = {key: value for report in reports for key, value in report.values.items()}
    if fault is not None:
        return Status("error", fault, values)
    if warnings := [warning for report in reports for warning in report.warnings]:
        return Status("warn", "; ".join(warnings), values)
    return Status("ok", activity, values)


def of_vehicle(adaptation: Adaptation, is_learning: bool, hover_thrust: float) -> Report:
    calibration, tuning, timings = adaptation.calibration, adaptation.tuning, adaptation.timings
    model, (delays_s, lags_s) = calibration.model, adaptation.response
    values = {
        "calibrating": is_learning,
        "calibrated_s": calibration.calibrated_s,
        "hover_thrust": hover_thrust,
        "thrust_exponent": float(model.thrust_exponent),
        "drag_per_s": [float(model.drag_across_per_s), float(model.drag_along_per_s)],
        "disturbance_m_s2": model.disturbance_world_m_s2.tolist(),
        "rate_delay_s": list(delays_s[:THRUST]),
        "rate_lag_s": list(lags_s[:THRUST]),
        "thrust_delay_s": delays_s[THRUST],
        "thrust_lag_s": lags_s[THRUST],
        "response_sigma_s": [timing.time_s * timing.log_time_sigma for timing in timings],
        "tightness": list(tuning.shares),
        "exciting": is_learning and tuning.is_exciting,
        "back_offs": tuning.back_offs,
    }
    at_bound = "calibration is at a bound: check vehicle.hover_thrust"
    return Report(values, [at_bound] if calibration.is_at_bound else [])


def of_barriers(keep_out: KeepOut | None, has_plan: bool) -> Report:
    clearance_m = keep_out.planned_clearance_m() if keep_out and has_plan else math.inf
    values = {
        "obstacles": keep_out.count + keep_out.dropped if keep_out else 0,
        "planned_clearance_m": clearance_m,
        "no_safe_plan_s": keep_out.unsafe_s if keep_out else 0.0,
        "most_obstacles_ignored": keep_out.most_dropped if keep_out else 0,
    }
    is_unsafe = keep_out and keep_out.is_unsafe and clearance_m < 0
    warnings = [UNSAFE_WARNING % -clearance_m] if is_unsafe else []
    if keep_out and keep_out.dropped:
        warnings.append(DROPPED_WARNING % keep_out.dropped)
    return Report(values, warnings)


def of_detours(detours: Detours) -> Report:
    warnings = [f"holding, with no way to the goal: {detours.failure}"] if detours.failure else []
    return Report({"planner": detours.activity, "plans": detours.plan_count}, warnings)


def staleness(age_s: float) -> str:
    """Why a state of this age cannot be used."""
    if not 0 <= age_s <= _OTHER_CLOCK_S:
        return f"the state's stamp is {abs(age_s):.1f} s off this node's clock; check use_sim_time"
    return f"the state is stale: {age_s * 1e3:.0f} ms old"
