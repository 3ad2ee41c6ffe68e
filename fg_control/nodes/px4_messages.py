"""The content of the px4_msgs messages. These fields are the same from PX4 1.14 on."""

from typing import Any

import numpy as np

from fg_control.px4 import frames
from fg_control.px4.link import (
    AUTOPILOT_COMPONENT,
    LANDED_VALID_NS,
    AutopilotOdometry,
    AutopilotStatus,
    Mode,
)
from fg_control.records import ImuSample

_NED, _FRD, _BODY_FRD = 1, 2, 3
_VELOCITY_FRAMES = {
    _NED: frames.VelocityFrame.WORLD,
    _FRD: frames.VelocityFrame.WORLD,
    _BODY_FRD: frames.VelocityFrame.BODY,
}
_NAV_STATES = {
    0: Mode.MANUAL,
    1: Mode.ALTITUDE,
    2: Mode.POSITION,
    3: Mode.MISSION,
    4: Mode.HOLD,
    5: Mode.RETURN,
    10: Mode.ACRO,
    12: Mode.LAND,  # Descend, which MAVLink shows as Land too.
    14: Mode.OFFBOARD,
    15: Mode.STABILIZED,
    17: Mode.TAKEOFF,
    18: Mode.LAND,
}
_ARMED = 2
_TERMINATION = 13
_NO_ACCELEROMETER = 2**31 - 1


def versioned_topic(name: str, kind: Any) -> str:
    """PX4 appends the version of a message to its topic, unless that is 0 or absent."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{name}_v{version}" if version else name


def imu_from_message(message: Any) -> ImuSample | None:
    """SensorCombined. Its values are means over an interval that ends at the stamp."""
    if message.accelerometer_timestamp_relative == _NO_ACCELEROMETER:
        return None
    return ImuSample(
        message.timestamp * 1000 - message.gyro_integral_dt * 500,
        frames.flu_from_frd(message.gyro_rad),
        frames.flu_from_frd(message.accelerometer_m_s2),
    )


def odometry_from_message(message: Any) -> AutopilotOdometry:
    """VehicleOdometry."""
    absent = (np.nan,) * 3
    velocity_frame = _VELOCITY_FRAMES.get(message.velocity_frame)
    odometry = frames.Px4Odometry(
        message.position if message.pose_frame in (_NED, _FRD) else absent,
        message.q,
        absent if velocity_frame is None else message.velocity,
        velocity_frame or frames.VelocityFrame.BODY,
        message.angular_velocity,
        message.position_variance,
        message.orientation_variance,
        message.velocity_variance,
    )
    sample = frames.odometry_from_px4(message.timestamp_sample * 1000, odometry)
    return AutopilotOdometry(sample, message.reset_counter)


def is_plausible_status(message: Any) -> bool:
    """The ids lie near the end of VehicleStatus, so that another layout garbles them."""
    return bool(message.system_id > 0 and message.component_id == AUTOPILOT_COMPONENT)


def has_position(local_position: Any) -> bool:
    """VehicleLocalPosition."""
    return bool(local_position.xy_valid and local_position.v_xy_valid)


def status_from_messages(
    status: Any, control_mode: Any, land_detected: Any, has_position: bool | None
) -> AutopilotStatus:
    """VehicleStatus, with the newest VehicleControlMode and VehicleLandDetected, or None."""
    mode = _NAV_STATES.get(status.nav_state, Mode.OTHER)
    # The control mode comes up to ten times as often, so it is the first to show a change.
    if control_mode and control_mode.flag_control_offboard_enabled:
        mode = Mode.OFFBOARD if control_mode.timestamp > status.timestamp else mode
    elif control_mode and mode is Mode.OFFBOARD:
        mode = Mode.OTHER
    # Older firmware does not publish its land detector, only the time of take-off.
    landed = status.takeoff_time == 0
    if land_detected and (status.timestamp - land_detected.timestamp) * 1000 <= LANDED_VALID_NS:
        landed = land_detected.landed
    return AutopilotStatus(
        armed=status.arming_state == _ARMED,
        mode=mode,
        landed=landed,
        failsafe=status.failsafe,
        fails_checks=not status.pre_flight_checks_pass,
        has_position=has_position,
        is_killed=status.nav_state == _TERMINATION,
        # Messages have had versions since the same release, 1.16.
        land_needs_position=not hasattr(status, "MESSAGE_VERSION"),
    )


def fill_stop(message: Any, height_m: float) -> None:
    """TrajectorySetpoint, in which NaN is what PX4 is not to control."""
    message.position[:] = (np.nan, np.nan, -height_m)
    message.acceleration[:] = np.nan
    message.yaw = np.nan


def fill_vision(message: Any, odometry: frames.Px4Odometry, north_aligned: bool) -> None:
    """VehicleOdometry, but for its stamps and its reset counter."""
    message.pose_frame = _NED if north_aligned else _FRD
    message.velocity_frame = _BODY_FRD
    message.position[:] = odometry.position_ned_m
    message.q[:] = odometry.attitude_wxyz
    message.velocity[:] = odometry.velocity_m_s
    message.angular_velocity[:] = odometry.angular_velocity_frd_rad_s
    message.position_variance[:] = odometry.position_variance_m2
    message.orientation_variance[:] = odometry.attitude_variance_body_rad2
    message.velocity_variance[:] = odometry.velocity_variance_m2_s2
