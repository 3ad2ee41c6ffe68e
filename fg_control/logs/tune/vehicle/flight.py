"""What a ULog holds of commands and motion, on one grid of cells, in PX4's own frames."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from fg_control.errors import InputError
from fg_control.logs.recording import Warn
from fg_control.logs.tune.vehicle.series import CELL_S, Mask, Series, widened
from fg_control.logs.ulog import load_ulog
from fg_control.records import Array

_IMU, _SETPOINTS = "sensor_combined", "vehicle_rates_setpoint"
_TOPICS = (
    _IMU,
    _SETPOINTS,
    "actuator_motors",
    "actuator_outputs",
    "vehicle_attitude",
    "vehicle_land_detected",
    "vehicle_local_position",
    "vehicle_status",
)
_ARMED, _ACRO, _OFFBOARD = 2, 10, 14
# By MAV_TYPE.
_OTHER_VEHICLES = {1: "fixed-wing aircraft", 10: "rover", 11: "boat", 12: "submarine"}
_OTHER_VEHICLES |= dict.fromkeys(range(19, 26), "VTOL")
_SHAPES_RESPONSE = re.compile(r"MC_(ROLL|PITCH|YAW)RATE_\w+|THR_MDL_FAC|IMU_D?GYRO_CUTOFF")
_OUTPUT_LIMIT = re.compile(r"PWM_(MAIN_|AUX_)?(MIN|MAX)")
_FULL_DSHOT = 1999
_LONGEST_S = 2 * 3600.0
# The logger thins setpoints to 50 Hz, so a period outside this range is their own.
_THINNED_S = (0.015, 0.025)


@dataclass(frozen=True, eq=False)
class Flight:
    """Arrays have a row for each cell. The body is FRD and the world NED.

    `commands` are the three rates and the thrust from 0 to 1, at the times at which they acted,
    give or take `timing_sigma_s`. `velocity_world_m_s` is NaN where it is unknown.
    """

    times_s: Array
    commands: Series
    timing_sigma_s: float
    rates_rad_s: Array
    force_m_s2: Array
    body_to_world: Array | None
    velocity_world_m_s: Array
    landed: Mask
    saturated: Mask
    imu_gaps: Mask
    command_gaps: Mask


def read_flight(path: Path, warn: Warn) -> Flight:
    """Times count from the first cell."""
    log = _Topics(path, warn)
    log.check_vehicle()
    imu, setpoints = log.imu(), log.setpoints()
    start_s = max(imu.times_s[0], setpoints.times_s[0])
    duration_s = min(imu.times_s[-1], setpoints.times_s[-1]) - start_s
    if not 1.0 <= duration_s <= _LONGEST_S:
        raise InputError(
            f"{path}: {_IMU} and {_SETPOINTS} overlap for {max(duration_s, 0.0):.1f} s; "
            f"tune takes 1 s to {_LONGEST_S / 3600:.0f} hours"
        )
    times_s = start_s + CELL_S * np.arange(0.5, duration_s // CELL_S)
    hold_s, timing_sigma_s = log.hold(setpoints.period_s, imu.period_s)
    means = imu.cell_means(times_s)
    return Flight(
        times_s - start_s,
        Series(setpoints.times_s - start_s + hold_s / 2, setpoints.values),
        timing_sigma_s,
        means[:, :3],
        means[:, 3:],
        log.attitude(times_s),
        log.velocity(times_s),
        log.landed(times_s),
        log.saturated(times_s),
        imu.gaps(times_s, 0.05),
        setpoints.gaps(times_s, 0.07),
    )


def _elements(name: str, count: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(count)]


class _Topics:
    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self._log = load_ulog(path, _TOPICS, warn)
        self._data = {(each.name, each.multi_id): each.data for each in self._log.data_list}

    def check_vehicle(self) -> None:
        if kind := _OTHER_VEHICLES.get(self._log.initial_parameters.get("MAV_TYPE")):
            raise InputError(f"{self._path}: by its MAV_TYPE this is a {kind}, not a multirotor")
        first = self._log.initial_parameters
        changed = {
            name
            for _, name, value in self._log.changed_parameters
            if _SHAPES_RESPONSE.fullmatch(name) and value != first.get(name)
        }
        if changed:
            self._warn(
                f"{', '.join(sorted(changed))} changed during the log, so the values mix the "
                "vehicle before and after; tune from a flight with the final settings"
            )

    def imu(self) -> Series:
        imu = self._needed(_IMU, [*_elements("gyro_rad", 3), *_elements("accelerometer_m_s2", 3)])
        # A sample is the mean over an interval that ends at its stamp.
        interval = self._series(_IMU, ["gyro_integral_dt"])
        length = float(np.median(interval.values)) if interval else 0.0
        length_s = length * 1e-6 if length > 1.0 else length  # Old releases log seconds.
        return Series(imu.times_s - np.clip(length_s, 0.0, CELL_S) / 2, imu.values)

    def setpoints(self) -> Series:
        is_old = "thrust" in self._data.get((_SETPOINTS, 0), ())
        found = self._needed(
            _SETPOINTS, ["roll", "pitch", "yaw", "thrust" if is_old else "thrust_body[2]"]
        )
        return Series(found.times_s, found.values * [1, 1, 1, 1 if is_old else -1])

    def hold(self, logged_period_s: float, imu_period_s: float) -> tuple[float, float]:
        """How long each setpoint stayed in force, and the deviation that this gives a delay."""
        if logged_period_s < _THINNED_S[0]:
            return logged_period_s, 0.0015
        status = self._series("vehicle_status", ["arming_state", "nav_state"])
        modes = [] if status is None else status.values[status.values[:, 0] == _ARMED, 1]
        if len(modes) and np.isin(modes, (_ACRO, _OFFBOARD)).mean() < 0.5:
            return imu_period_s, logged_period_s / 8  # The attitude controller runs with the IMU.
        # They came from the sticks or from outside, as often as they were logged or more often.
        share = 0.5 if logged_period_s < _THINNED_S[1] else 1.0
        return share * logged_period_s, logged_period_s / 6

    def attitude(self, times_s: Array) -> Array | None:
        found = self._series("vehicle_attitude", ["q[1]", "q[2]", "q[3]", "q[0]"])
        if found is None or (is_unit := np.linalg.norm(found.values, axis=1) > 0.5).sum() < 2:
            return None
        known_s = found.times_s[is_unit]
        turn = Slerp(known_s, Rotation.from_quat(found.values[is_unit]))
        return np.array(turn(np.clip(times_s, known_s[0], known_s[-1])).as_matrix())

    def velocity(self, times_s: Array) -> Array:
        topic, velocity = "vehicle_local_position", np.full((len(times_s), 3), np.nan)
        for axis, name in enumerate(("vx", "vy", "vz")):
            if found := self._series(topic, [name]):
                known = ~found.gaps(times_s, 0.5)
                if valid := self._series(topic, ["v_z_valid" if name == "vz" else "v_xy_valid"]):
                    known &= valid.at(times_s)[:, 0] == 1
                velocity[known, axis] = found.at(times_s[known])[:, 0]
        return velocity

    def landed(self, times_s: Array) -> Mask:
        landed = np.zeros(len(times_s), dtype=bool)
        for name in ("landed", "maybe_landed", "ground_contact"):
            if flag := self._series("vehicle_land_detected", [name], least_rows=1):
                landed |= flag.latest(times_s)[:, 0] != 0
        if state := self._series("vehicle_status", ["arming_state"], least_rows=1):
            landed |= state.latest(times_s)[:, 0] != _ARMED
        return landed

    def saturated(self, times_s: Array) -> Mask:
        """Before 1.14 there are only the outputs, whose limits are parameters."""
        if ("actuator_motors", 0) in self._data:
            limits, tolerance = [0.0, 1.0], 0.005
            signals = [self._series("actuator_motors", [name]) for name in _elements("control", 12)]
        else:
            settings = self._log.initial_parameters.items()
            limits = [_FULL_DSHOT, *(v for name, v in settings if _OUTPUT_LIMIT.fullmatch(name))]
            tolerance, names = 1.5, _elements("output", 8)
            signals = [self._series("actuator_outputs", [n], bus) for n in names for bus in (0, 1)]
        if not any(signals):
            self._warn("the log has no motor signals, so saturated motors cannot be left out")
        saturated = np.zeros(len(times_s), dtype=bool)
        for signal in filter(None, signals):
            at_limit = (np.abs(signal.values - limits) < tolerance).any(axis=1)
            # An unused output or a switch takes few values, and may rest at a limit.
            if len(np.unique(signal.values)) > 10:
                cells = np.searchsorted(times_s, signal.times_s[at_limit])
                hit = np.isin(np.arange(len(times_s)), cells)
                saturated |= widened(hit, *[min(signal.period_s, 0.2)] * 2)
        return saturated

    def _needed(self, topic: str, names: Sequence[str]) -> Series:
        if found := self._series(topic, names):
            return found
        fields = self._data.get((topic, 0))
        missing = ", ".join(name for name in ("timestamp", *names) if name not in (fields or ()))
        fault = f"has no {missing} in" if missing else "has no usable rows in"
        raise InputError(
            f"{self._path}: {'has no' if fields is None else fault} {topic}. The vehicle is found "
            "from rate setpoints and the IMU, which PX4 logs with the default SDLOG_PROFILE"
        )

    def _series(
        self, topic: str, names: Sequence[str], instance: int = 0, least_rows: int = 2
    ) -> Series | None:
        fields: dict[str, Any] = self._data.get((topic, instance), {})
        if not all(name in fields for name in ("timestamp", *names)):
            return None
        with np.errstate(invalid="ignore"):  # A damaged number can be a signalling NaN.
            values = np.column_stack([fields[name] for name in names]).astype(float)
        found = Series.of_sound_rows(fields["timestamp"] * 1e-6, values)
        return found if len(found.times_s) >= least_rows else None
