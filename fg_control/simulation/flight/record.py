"""What a flight leaves behind, whichever way it was flown. All stamps are on one clock."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fg_control.records import (
    Array,
    Command,
    ImuSample,
    OdometrySample,
    Status,
    Track,
    VehicleState,
)

_LEVELS = ("ok", "warn", "error")


@dataclass(frozen=True)
class Series:
    """One row of values for each stamp. The stamps rise strictly; there may be none."""

    stamps_ns: Array
    values: Array

    def __len__(self) -> int:
        return len(self.stamps_ns)


class StateSeries(Series):
    """A series of positions, orientations and velocities in the world frame."""

    @property
    def positions_m(self) -> Array:
        return self.values[:, :3]

    @property
    def orientations_xyzw(self) -> Array:
        return self.values[:, 3:7]

    @property
    def velocities_m_s(self) -> Array:
        return self.values[:, 7:]

    def track(self) -> Track:
        return Track(self.stamps_ns, self.positions_m.copy(), self.orientations_xyzw.copy())


@dataclass(frozen=True)
class FlightRecord:
    """`failure` says why the runner gave up, and `details` go into the summary as they are."""

    truth: StateSeries
    estimate: StateSeries
    reference: StateSeries
    # Roll, pitch and yaw rate in rad/s, and thrust.
    commands: Series
    mpc_times_s: Series
    window_times_s: Series
    # What the estimator was given: rates and specific force, and poses.
    imu: Series
    odometry: StateSeries
    # The first of the worst statuses in flight.
    worst_status: Status
    # The part that is scored. Without one, the whole flight is.
    pattern_interval_ns: tuple[int, int] | None = None
    ground_height_m: float = 0.0
    # When the obstacles began to move, if not at the first command.
    obstacles_start_ns: int | None = None
    failure: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    # Parameters of the mpc, as calibration left them.
    learned: dict[str, Any] = field(default_factory=dict)


class _Rows:
    """Packed, since an hour of flight has millions of rows."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._stamps_ns = array("q")
        self._values = array("d")

    def add(self, stamp_ns: int, values: Sequence[float]) -> None:
        self._stamps_ns.append(int(stamp_ns))
        self._values.extend(values)

    def arrays(self) -> tuple[Array, Array]:
        """In the order of the stamps, keeping the first of equal ones."""
        stamps_ns, rows = np.unique(np.array(self._stamps_ns, np.int64), return_index=True)
        return stamps_ns, np.array(self._values).reshape(-1, self._width)[rows]


class Recorder:
    """Collects a `FlightRecord` sample by sample."""

    def __init__(self) -> None:
        self._truth, self._estimate, self._reference = _Rows(10), _Rows(10), _Rows(10)
        self._commands, self._mpc_times, self._window_times = _Rows(4), _Rows(1), _Rows(1)
        self._imu, self._odometry = _Rows(6), _Rows(7)
        self._worst_status = Status("ok", "")

    def add_sensors(self, imu: ImuSample, odometry: Sequence[OdometrySample]) -> None:
        row = imu.angular_velocity_rad_s.tolist() + imu.specific_force_m_s2.tolist()
        self._imu.add(imu.stamp_ns, row)
        for each in odometry:
            if each.position_world_m is not None and each.orientation_xyzw is not None:
                self._odometry.add(each.stamp_ns, [*each.position_world_m, *each.orientation_xyzw])

    def add_status(self, node: str, status: Status) -> None:
        if _LEVELS.index(status.level) > _LEVELS.index(self._worst_status.level):
            self._worst_status = Status(status.level, f"{node}: {status.message}")

    def add_truth(self, state: VehicleState) -> None:
        self._truth.add(state.stamp_ns, _row(state))

    def add_estimate(self, state: VehicleState) -> None:
        self._estimate.add(state.stamp_ns, _row(state))

    def add_reference(
        self, stamp_ns: int, position_m: Array, velocity_world_m_s: Array, yaw_rad: float
    ) -> None:
        heading = (0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2))
        row = [*position_m.tolist(), *heading, *velocity_world_m_s.tolist()]
        self._reference.add(stamp_ns, row)

    def add_command(self, command: Command) -> None:
        self._commands.add(command.stamp_ns, [*command.body_rates_rad_s.tolist(), command.thrust])

    def add_mpc_time(self, stamp_ns: int, duration_s: float) -> None:
        self._mpc_times.add(stamp_ns, [duration_s])

    def add_window_time(self, stamp_ns: int, duration_s: float) -> None:
        self._window_times.add(stamp_ns, [duration_s])

    def finish(self, **facts: Any) -> FlightRecord:
        """`facts` are the fields of `FlightRecord` that have defaults."""
        return FlightRecord(
            StateSeries(*self._truth.arrays()),
            StateSeries(*self._estimate.arrays()),
            StateSeries(*self._reference.arrays()),
            Series(*self._commands.arrays()),
            Series(*self._mpc_times.arrays()),
            Series(*self._window_times.arrays()),
            Series(*self._imu.arrays()),
            StateSeries(*self._odometry.arrays()),
            self._worst_status,
            **facts,
        )


def _row(state: VehicleState) -> list[float]:
    return [
        *state.position_world_m.tolist(),
        *state.orientation_xyzw.tolist(),
        *state.velocity_world_m_s.tolist(),
    ]
