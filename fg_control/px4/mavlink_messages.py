"""The content of the MAVLink messages that PX4 sends."""

from typing import Any

import numpy as np

from fg_control.px4 import frames
from fg_control.px4.link import AutopilotOdometry, AutopilotStatus, Mode
from fg_control.records import ImuSample

LOCAL_NED, BODY_FRD, LOCAL_FRD = 1, 12, 20

# Where the variances lie in the upper triangle of a 6 x 6 matrix.
_LINEAR, _ANGULAR = [0, 6, 11], [15, 18, 20]
_VELOCITY_FRAMES = {
    LOCAL_NED: frames.VelocityFrame.WORLD,
    LOCAL_FRD: frames.VelocityFrame.WORLD,
    BODY_FRD: frames.VelocityFrame.BODY,
}
_MODES = {mode.value: mode for mode in Mode}
_ARMED_FLAG = 128
_STATE_UNINITIALIZED = 0
_STATE_CRITICAL = 5
_STATE_TERMINATION = 8
_HORIZONTAL_POSITION_FLAG = 8
# Two words of "SIMULATIONID0000", in the order in which PX4 packs them.
_SIMULATION_UID = int.from_bytes(b"ONIDLATI", "little")


def imu_from_message(message: Any) -> ImuSample:
    """HIGHRES_IMU."""
    return ImuSample(
        message.time_usec * 1000,
        frames.flu_from_frd((message.xgyro, message.ygyro, message.zgyro)),
        frames.flu_from_frd((message.xacc, message.yacc, message.zacc)),
    )


def odometry_from_message(message: Any) -> AutopilotOdometry:
    """ODOMETRY. Older PX4 gives the velocity in body axes and newer in the world's."""
    absent = (np.nan,) * 3
    has_pose = message.frame_id in (LOCAL_NED, LOCAL_FRD)
    velocity_frame = _VELOCITY_FRAMES.get(message.child_frame_id)
    pose_covariance = np.array(message.pose_covariance)
    odometry = frames.Px4Odometry(
        (message.x, message.y, message.z) if has_pose else absent,
        message.q,
        absent if velocity_frame is None else (message.vx, message.vy, message.vz),
        velocity_frame or frames.VelocityFrame.BODY,
        (message.rollspeed, message.pitchspeed, message.yawspeed),
        pose_covariance[_LINEAR],
        pose_covariance[_ANGULAR],
        np.array(message.velocity_covariance)[_LINEAR],
    )
    sample = frames.odometry_from_px4(message.time_usec * 1000, odometry)
    return AutopilotOdometry(sample, message.reset_counter)


def status_from_heartbeat(message: Any, landed: bool | None) -> AutopilotStatus:
    """HEARTBEAT, with what EXTENDED_SYS_STATE last said."""
    main_and_sub = ((message.custom_mode >> 16) & 0xFF, message.custom_mode >> 24)
    return AutopilotStatus(
        armed=bool(message.base_mode & _ARMED_FLAG),
        mode=_MODES.get(main_and_sub, Mode.OTHER),
        landed=landed,
        failsafe=message.system_status == _STATE_CRITICAL,
        fails_checks=message.system_status == _STATE_UNINITIALIZED,
        is_killed=message.system_status == _STATE_TERMINATION,
    )


def landed_from_message(message: Any) -> bool | None:
    """EXTENDED_SYS_STATE."""
    undefined, on_ground = 0, 1
    return None if message.landed_state == undefined else message.landed_state == on_ground


def has_position(message: Any) -> bool:
    """ESTIMATOR_STATUS."""
    return bool(message.flags & _HORIZONTAL_POSITION_FLAG)


def land_needs_position(version: Any) -> bool:
    """AUTOPILOT_VERSION. A build without a tag calls itself 0.0, and is taken to be new."""
    return bool((0, 0) < divmod(version.flight_sw_version >> 16, 256) < (1, 16))


def is_simulation(version: Any) -> bool:
    """AUTOPILOT_VERSION. SITL has a fixed hardware id, to which it adds its instance number."""
    return bool(version.uid - (version.get_srcSystem() - 1) == _SIMULATION_UID)


def upper_triangle(linear_variances: Any, angular_variances: Any) -> list[float]:
    """A diagonal 6 x 6 covariance as MAVLink packs it."""
    triangle = np.zeros(21)
    triangle[_LINEAR], triangle[_ANGULAR] = linear_variances, angular_variances
    return list(triangle)
