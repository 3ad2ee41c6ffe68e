"""Turns a flight record into errors, a verdict and a summary."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fg_control.records import NS_PER_S, Array
from fg_control.simulation.flight.clearance import Clearances
from fg_control.simulation.flight.record import FlightRecord, Series, StateSeries
from fg_control.simulation.flight.rocking import ROCKING_RAD_S, rocking_rad_s
from fg_control.simulation.plants.description import vehicle_figures
from fg_control.simulation.scenarios.scenario import Scenario

_CRASH_DESCENT_M_S = 2.0
_CRASH_SLIDE_M_S = 2.0
_CRASH_TILT_RAD = math.radians(45.0)
_TOUCHING_M = 0.02
# A vehicle on the ground while the pattern is this far above it has not flown the pattern.
_ALOFT_M = 0.3
# The last sample of a complete flight may miss the planned end by this much.
_END_TOLERANCE_NS = NS_PER_S // 4
_LOST_ESTIMATE_M = 2.0


@dataclass(frozen=True)
class Errors:
    """Position errors in world axes."""

    # Truth minus reference, estimate minus reference, and estimate minus truth.
    tracking: Series
    estimated_tracking: Series
    estimate: Series

    @classmethod
    def of(cls, record: FlightRecord) -> "Errors":
        tracking = _offsets(record.truth, record.reference)
        estimated = _offsets(record.estimate, record.reference)
        truth_offsets = _offsets(record.truth, record.estimate)
        return cls(tracking, estimated, Series(truth_offsets.stamps_ns, -truth_offsets.values))


def is_crash(velocity_m_s: Array, orientation_xyzw: Array) -> Array:
    """Whether touching the ground in this state, or in each of many, is a crash."""
    vx, vy, vz = velocity_m_s.T
    upright = 1.0 - 2.0 * (orientation_xyzw.T[0] ** 2 + orientation_xyzw.T[1] ** 2)
    fast = (vz < -_CRASH_DESCENT_M_S) | (np.hypot(vx, vy) > _CRASH_SLIDE_M_S)
    crashed: Array = fast | (upright < math.cos(_CRASH_TILT_RAD))
    return crashed


def summarize(scenario: Scenario, record: FlightRecord) -> dict[str, Any]:
    """What `fly` prints. A figure that the flight cannot give is None."""
    errors = Errors.of(record)
    interval_ns = record.pattern_interval_ns
    tracking = _within(errors.tracking, interval_ns)
    clearances, arrival = Clearances.of(scenario, record), _arrival(scenario, record)
    failure = record.failure or clearances.fault() or _fault(scenario, record, errors)
    if failure is None and arrival.get("goal_error_m", 0.0) > scenario.settings.goal_tolerance_m:
        failure = f"the vehicle ended {arrival['goal_error_m']:.2f} m from its goal"
    summary: dict[str, Any] = {"success": failure is None}
    if failure is not None:
        summary["failure"] = failure
    stamps_ns = record.reference.stamps_ns
    summary |= {
        "scenario": scenario.name,
        "plant": scenario.plant,
        "controller": scenario.controller,
        "seed": scenario.simulator.seed,
        "duration_s": float(np.ptp(stamps_ns)) / NS_PER_S if len(stamps_ns) else 0.0,
        "tracking_rmse_m": _rmse(tracking),
        "tracking_max_m": _largest(tracking),
        **clearances.figures(),
        **arrival,
    }
    reference = scenario.mpc.reference
    if interval_ns is not None and reference.kind in ("circle", "figure_eight"):
        lap_ns = round(math.tau / reference.speed_factor * NS_PER_S)
        later = _within(tracking, (interval_ns[0] + lap_ns, interval_ns[1]))
        summary["tracking_rmse_after_first_lap_m"] = _rmse(later) if reference.laps != 1 else None
    rocking = summary["rocking_rad_s"] = rocking_rad_s(record)
    # A dodge leaves the reference on purpose.
    summary["rocked"] = None if rocking is None or clearances.figures() else rocking > ROCKING_RAD_S
    if scenario.plant == "builtin" and scenario.simulator.model != "response":
        summary["true_vehicle"] = vehicle_figures(scenario.simulator)
    if scenario.settings.tell != "nothing":
        summary["told_hover_thrust"] = scenario.mpc.vehicle.hover_thrust
    return summary | {
        "estimated_tracking_rmse_m": _rmse(_within(errors.estimated_tracking, interval_ns)),
        "estimate_rmse_m": _rmse(errors.estimate),
        "mpc_solve_ms": _timing(record.mpc_times_s),
        "window_solve_ms": _timing(record.window_times_s),
        "worst_status": record.worst_status.level,
        **({"worst_message": text} if (text := record.worst_status.message) else {}),
        **record.details,
    }


def _arrival(scenario: Scenario, record: FlightRecord) -> dict[str, float]:
    """How far from its reference the flight ended, where the scenario asks."""
    flown = record.truth if len(record.truth) else record.estimate
    offsets = _offsets(flown, record.reference)
    if scenario.settings.goal_tolerance_m == 0.0 or not len(offsets):
        return {}
    offsets_m = offsets.values
    if scenario.mpc.reference.kind == "goal":
        # The reference itself stops short when the planner finds no way.
        before_landing = flown.stamps_ns <= offsets.stamps_ns[-1]
        offsets_m = flown.positions_m[before_landing] - scenario.mpc.reference.goal_m
    return {"goal_error_m": float(np.linalg.norm(offsets_m[-1]))}


def _fault(scenario: Scenario, record: FlightRecord, errors: Errors) -> str | None:
    """What went wrong in a flight that its runner saw to the end."""
    if not len(record.reference) or not len(record.estimate):
        return "the flight never started"
    truth, interval_ns = record.truth, record.pattern_interval_ns
    if not all(np.isfinite(part.values).all() for part in (truth, record.estimate)):
        return "the state was not finite"
    touching = truth.positions_m[:, 2] < record.ground_height_m + _TOUCHING_M
    if (touching & is_crash(truth.velocities_m_s, truth.orientations_xyzw)).any():
        return "the vehicle crashed"
    if (worst_m := _largest(errors.estimate) or 0.0) > _LOST_ESTIMATE_M:
        return f"the estimate was lost: it was up to {worst_m:.1f} m from the truth"

    tracking = _within(errors.tracking if len(truth) else errors.estimated_tracking, interval_ns)
    if not len(tracking):
        return "the flight ended before the pattern began"
    if (worst_m := _largest(tracking) or 0.0) > scenario.settings.max_error_m:
        return f"the vehicle strayed {worst_m:.1f} m from the reference (see scenario.max_error_m)"
    if interval_ns is None:
        return None
    rows = record.reference.stamps_ns.searchsorted(tracking.stamps_ns)
    wanted_m = record.reference.positions_m[rows, 2] - record.ground_height_m
    if ((wanted_m > _ALOFT_M) & (wanted_m + tracking.values[:, 2] < _TOUCHING_M)).any():
        return "the vehicle was on the ground during the pattern"
    cut_short = tracking.stamps_ns[-1] < interval_ns[1] - _END_TOLERANCE_NS
    if cut_short and scenario.settings.duration_s == 0.0:
        return "the flight ended before the pattern did"
    return None


def _offsets(track: StateSeries, base: StateSeries) -> Series:
    """`track` minus `base`, at those stamps of `base` that `track` spans."""
    if not len(track):
        return Series(base.stamps_ns[:0], base.positions_m[:0])
    first_ns, last_ns = track.stamps_ns[0], track.stamps_ns[-1]
    spanned = _within(Series(base.stamps_ns, base.positions_m), (first_ns, last_ns))
    # Wall-clock stamps are too large for a float until the first is taken off.
    at_ns, known_ns = spanned.stamps_ns - first_ns, track.stamps_ns - first_ns
    positions_m = np.column_stack(
        [np.interp(at_ns, known_ns, axis) for axis in track.positions_m.T]
    )
    return Series(spanned.stamps_ns, positions_m - spanned.values)


def _within(series: Series, interval_ns: tuple[int, int] | None) -> Series:
    if interval_ns is None:
        return series
    inside = (series.stamps_ns >= interval_ns[0]) & (series.stamps_ns <= interval_ns[1])
    return Series(series.stamps_ns[inside], series.values[inside])


def _rmse(errors: Series) -> float | None:
    return float(np.sqrt(np.mean(np.sum(errors.values**2, axis=1)))) if len(errors) else None


def _largest(errors: Series) -> float | None:
    return float(np.linalg.norm(errors.values, axis=1).max()) if len(errors) else None


def _timing(times_s: Series) -> dict[str, float] | None:
    if not len(times_s):
        return None
    figures_ms = np.percentile(1e3 * times_s.values, [50, 99, 100]).tolist()
    return dict(zip(("median", "p99", "worst"), figures_ms, strict=True))
