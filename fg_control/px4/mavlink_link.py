"""The link to PX4 over MAVLink."""

import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.px4 import mavlink_messages as messages
from fg_control.px4.address import parse_address
from fg_control.px4.frames import Px4Odometry, frd_from_flu, px4_attitude_from_ros
from fg_control.px4.link import (
    ARM_OR_DISARM,
    AUTOPILOT_COMPONENT,
    COMPANION_COMPONENT,
    LANDED_VALID_NS,
    SET_MODE,
    Acknowledgement,
    AutopilotWarning,
    Report,
    VisionStamps,
)
from fg_control.px4.parameters import BridgeParameters
from fg_control.px4.transport import open_transport
from fg_control.records import NS_PER_S, Array

# PX4 sends HEARTBEAT at 1 Hz and cannot be told otherwise, but it does send one on request.
_STATUS_PERIOD_NS = NS_PER_S // 10
_STATE_RATE_HZ = 10.0
# Before 1.16, any passing fault, such as a clipped accelerometer, clears the flag of the position.
_POSITION_LOSS_NS = NS_PER_S // 4
_GREETING_PERIOD_S = 1.0
_GREETINGS_PER_SET_UP = 3
_SLOWEST_ROUND_TRIP_NS = NS_PER_S // 20
# Masks of what PX4 is to ignore.
_RATES_AND_THRUST_ONLY = 128
_ATTITUDE_AND_THRUST_ONLY = 0b11
_VELOCITY_AND_YAW_RATE_ONLY = 0b101_1100_0111
_HEIGHT = 0b100
_STREAM_NAMES = {"status": "HEARTBEAT", "imu": "HIGHRES_IMU", "odometry": "ODOMETRY"}


class MavlinkLink:
    """Speaks to one PX4, as its companion computer. Other systems on the line are ignored."""

    def __init__(self, parameters: BridgeParameters) -> None:
        self.is_simulation: bool | None = None
        self._parameters = parameters
        self._system_id = parameters.system_id
        self._dialect: Any = require("pymavlink.dialects.v20.common")
        self._address = parse_address(parameters.mavlink.address)
        self._transport = open_transport(self._address)
        self._codec = self._dialect.MAVLink(
            self._transport, self._system_id or 1, COMPANION_COMPONENT
        )
        self._codec.robust_parsing = True
        self._connected = False
        self._heard_bytes = False
        self._other_systems: set[int] = set()
        self._armed = False
        self._landed: bool | None = None
        self._landed_ns = 0
        self._has_position: bool | None = None
        self._position_ns = 0
        self._land_needs_position = False
        self._greeted_s = -np.inf
        self._greetings = 0
        self._status_request_ns = 0
        self._ping_ns = 0
        self._round_trips_ns: deque[int] = deque(maxlen=5)

    def receive(self, now_ns: int) -> list[Report]:
        reports = []
        for data, sender in self._transport.read():
            self._heard_bytes = True
            for message in self._codec.parse_buffer(data) or ():
                if self._is_from_our_autopilot(message, sender):
                    report = self._read(message, now_ns)
                    reports += [] if report is None else [report]
        if time.monotonic() - self._greeted_s >= _GREETING_PERIOD_S:
            self._greet()
        if self._connected and abs(now_ns - self._status_request_ns) >= _STATUS_PERIOD_NS:
            self._status_request_ns = now_ns
            self._request_message(self._dialect.MAVLINK_MSG_ID_HEARTBEAT)
        return reports

    def keep_alive(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        """Over MAVLink the setpoint is the keep-alive, and PX4 ignores it outside Offboard."""
        self.send_setpoint(body_rates_flu_rad_s, thrust)

    def send_setpoint(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        self._codec.set_attitude_target_send(
            0,
            self._system_id,
            AUTOPILOT_COMPONENT,
            _RATES_AND_THRUST_ONLY,
            (1.0, 0.0, 0.0, 0.0),
            *frd_from_flu(body_rates_flu_rad_s),
            thrust,
        )

    def send_stop(self, height_m: float) -> bool:
        has_height = np.isfinite(height_m)
        self._codec.set_position_target_local_ned_send(
            0,
            self._system_id,
            AUTOPILOT_COMPONENT,
            messages.LOCAL_NED,
            _VELOCITY_AND_YAW_RATE_ONLY - (_HEIGHT if has_height else 0),
            *(0.0, 0.0, -height_m if has_height else 0.0),
            *[0.0] * 8,
        )
        return True

    def send_attitude(self, orientation_xyzw: Array, thrust: float) -> bool:
        self._codec.set_attitude_target_send(
            0,
            self._system_id,
            AUTOPILOT_COMPONENT,
            _ATTITUDE_AND_THRUST_ONLY,
            list(px4_attitude_from_ros(orientation_xyzw)),
            *[0.0] * 3,
            thrust,
        )
        return True

    def send_command(self, command: int, *parameters: float) -> None:
        padded = (*parameters, *[0.0] * (7 - len(parameters)))
        self._codec.command_long_send(self._system_id, AUTOPILOT_COMPONENT, command, 0, *padded)

    def send_vision(
        self, odometry: Px4Odometry, stamps: VisionStamps, north_aligned: bool, reset_count: int
    ) -> None:
        """Stamped in ROS time, which PX4 learns from our answers to its TIMESYNC."""
        self._codec.odometry_send(
            stamps.ros_ns // 1000,
            messages.LOCAL_NED if north_aligned else messages.LOCAL_FRD,
            messages.BODY_FRD,
            *np.asarray(odometry.position_ned_m),
            list(np.asarray(odometry.attitude_wxyz)),
            *np.asarray(odometry.velocity_m_s),
            *np.asarray(odometry.angular_velocity_frd_rad_s),
            messages.upper_triangle(
                odometry.position_variance_m2, odometry.attitude_variance_body_rad2
            ),
            messages.upper_triangle(odometry.velocity_variance_m2_s2, np.nan),
            reset_count,
            self._dialect.MAV_ESTIMATOR_TYPE_VISION,
        )

    def explain_silence(self, stream: str) -> str:
        if self._transport.error is not None:
            cause = self._transport.error
        elif self._connected and stream == "status":
            cause = "PX4 has stopped or the connection is broken"
        elif self._connected:
            cause = "PX4 has stopped, or the port's MAV_n_MODE is not Onboard"
        elif self._other_systems:
            cause = f"system_id is {self._system_id}, but PX4 is {min(self._other_systems)}"
        elif self._address.scheme != "serial":
            cause = "is PX4 running? SITL instance i sends to port 14540 + i"
        elif self._heard_bytes:
            cause = "data arrives, but none from a PX4. Is the baud rate right?"
        else:
            cause = "check the wiring and MAV_n_CONFIG"
        return f"no {_STREAM_NAMES[stream]} on {self._address}: {cause}"

    def problem(self) -> str | None:
        if self._other_systems and not self._parameters.system_id:
            systems = sorted({self._system_id, *self._other_systems})
            return f"the autopilots {systems} share {self._address}: choose one with system_id"
        if not self._round_trips_ns:
            return f"PX4 is heard on {self._address} but does not answer: check the line towards it"
        if min(self._round_trips_ns) > _SLOWEST_ROUND_TRIP_NS:
            return "a round trip to PX4 takes over 50 ms: use a cable and a higher baud rate"
        if self._parameters.auto_start and not self.is_simulation:
            return "auto_start arms unasked, and this autopilot has not identified itself as SITL"
        return None

    def shortcoming(self) -> str | None:
        if self._has_position is None:
            return (
                "PX4's ESTIMATOR_STATUS is not heard, so its position is believed unchecked and a "
                "hand-over cannot brake"
            )
        return None

    def close(self) -> None:
        self._transport.close()

    def _is_from_our_autopilot(self, message: Any, sender: object) -> bool:
        system_id = message.get_srcSystem()
        if message.get_srcComponent() != AUTOPILOT_COMPONENT:
            return False
        if message.get_type() == "HEARTBEAT":
            if message.autopilot != self._dialect.MAV_AUTOPILOT_PX4:
                return False
            if self._system_id not in (0, system_id):
                self._other_systems.add(system_id)
                return False
            self._transport.answer_to(sender)
            if not self._connected:
                self._system_id = self._codec.srcSystem = system_id
                self._connected, self._greetings = True, 0
                self._greet()
        return self._connected and system_id == self._system_id

    def _read(self, message: Any, now_ns: int) -> Report | None:
        match message.get_type():
            case "HIGHRES_IMU":
                return messages.imu_from_message(message)
            case "ODOMETRY":
                return messages.odometry_from_message(message)
            case "HEARTBEAT":
                is_recent = abs(now_ns - self._landed_ns) <= LANDED_VALID_NS
                status = messages.status_from_heartbeat(
                    message, self._landed if is_recent else None
                )
                self._armed = status.armed
                return replace(
                    status,
                    has_position=self._has_position,
                    land_needs_position=self._land_needs_position,
                )
            case "ESTIMATOR_STATUS" if messages.has_position(message):
                self._has_position, self._position_ns = True, now_ns
            case "ESTIMATOR_STATUS":
                is_recent = abs(now_ns - self._position_ns) < _POSITION_LOSS_NS
                self._has_position = bool(self._has_position) and is_recent
            case "EXTENDED_SYS_STATE":
                self._landed, self._landed_ns = messages.landed_from_message(message), now_ns
            case "COMMAND_ACK" if message.command in (SET_MODE, ARM_OR_DISARM):
                if message.target_component in (0, COMPANION_COMPONENT):
                    self._request_message(self._dialect.MAVLINK_MSG_ID_HEARTBEAT)
                    return Acknowledgement(message.command, message.result)
            case "STATUSTEXT" if message.severity <= self._dialect.MAV_SEVERITY_WARNING:
                return AutopilotWarning(message.text.strip())
            case "TIMESYNC" if message.tc1 == 0 and now_ns > 0:
                self._codec.timesync_send(now_ns, message.ts1)
            case "TIMESYNC" if message.ts1 == self._ping_ns:
                self._round_trips_ns.append(time.monotonic_ns() - self._ping_ns)
            case "AUTOPILOT_VERSION":
                self.is_simulation = messages.is_simulation(message)
                self._land_needs_position = messages.land_needs_position(message)
        return None

    def _greet(self) -> None:
        dialect = self._dialect
        self._greeted_s = time.monotonic()
        self._codec.heartbeat_send(
            dialect.MAV_TYPE_ONBOARD_CONTROLLER,
            dialect.MAV_AUTOPILOT_INVALID,
            0,
            0,
            dialect.MAV_STATE_ACTIVE,
        )
        if not self._connected:
            return
        self._ping_ns = time.monotonic_ns()
        self._codec.timesync_send(0, self._ping_ns)
        if self.is_simulation is None:
            self._request_message(dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        # Repeated on the ground, since PX4 forgets the rates when it reboots.
        if self._greetings % _GREETINGS_PER_SET_UP == 0 and not self._armed:
            self._set_up_streams()
        self._greetings += 1

    def _set_up_streams(self) -> None:
        dialect, mavlink = self._dialect, self._parameters.mavlink
        for message_id, rate_hz in (
            (dialect.MAVLINK_MSG_ID_HIGHRES_IMU, mavlink.imu_rate_hz),
            (dialect.MAVLINK_MSG_ID_ODOMETRY, mavlink.odometry_rate_hz),
            (dialect.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, _STATE_RATE_HZ),
            (dialect.MAVLINK_MSG_ID_ESTIMATOR_STATUS, _STATE_RATE_HZ),
        ):
            self.send_command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def _request_message(self, message_id: int) -> None:
        self.send_command(self._dialect.MAV_CMD_REQUEST_MESSAGE, message_id)
