"""The link to PX4 over uXRCE-DDS."""

import re
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.nodes import px4_messages as messages
from fg_control.px4.frames import Px4Odometry, frd_from_flu, px4_attitude_from_ros
from fg_control.px4.link import (
    AUTOPILOT_COMPONENT,
    COMPANION_COMPONENT,
    Acknowledgement,
    Report,
    VisionStamps,
)
from fg_control.px4.parameters import BridgeParameters
from fg_control.records import Array

# Best effort matches any publisher; a reliable subscription would get nothing from PX4.
_READING = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_WRITING = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
_GRAPH_PERIOD_S = 1.0
_BRAKES = {
    "TrajectorySetpoint": "trajectory_setpoint",
    "VehicleAttitudeSetpoint": "vehicle_attitude_setpoint",
}
_MISMATCH = "px4_msgs does not match the firmware: build the branch of PX4's release"


class DdsLink:
    """Everything sent has stamp 0, which PX4 replaces by the time of arrival."""

    def __init__(self, node: Node, parameters: BridgeParameters, types: Any = None) -> None:
        """`types` holds the message classes, by default `px4_msgs.msg`."""
        self._node = node
        self._types = types or require("px4_msgs.msg")
        self._namespace = parameters.dds.namespace.rstrip("/")
        self._system_id = parameters.system_id
        self._reports: deque[Report] = deque()
        self._status: Any = None
        self._control_mode: Any = None
        self._land_detected: Any = None
        self._has_position: bool | None = None
        self._status_defect: str | None = None
        self._explanations: dict[str, tuple[float, str]] = {}

        self._topics = {
            "status": self._subscribe("VehicleStatus", self._on_status),
            "imu": self._subscribe("SensorCombined", self._on_imu),
            "odometry": self._subscribe("VehicleOdometry", self._on_odometry),
        }
        self._subscribe("VehicleControlMode", self._on_control_mode)
        self._subscribe("VehicleLandDetected", self._on_land_detected)
        self._subscribe("VehicleCommandAck", self._on_acknowledgement)
        self._keep_alives = self._advertise("OffboardControlMode", "offboard_control_mode")
        self._setpoints = self._advertise("VehicleRatesSetpoint", "vehicle_rates_setpoint")
        self._commands = self._advertise("VehicleCommand", "vehicle_command")
        self._inputs = [self._keep_alives, self._setpoints, self._commands]
        if parameters.external_vision.send:
            self._vision = self._advertise("VehicleOdometry", "vehicle_visual_odometry")
            self._inputs.append(self._vision)
        self._body_rate_mode = self._types.OffboardControlMode(body_rate=True)
        # A trimmed px4_msgs or firmware flies without these three, and `shortcoming` says so.
        if hasattr(self._types, "VehicleLocalPosition"):
            self._subscribe("VehicleLocalPosition", self._on_local_position)
        self._brakes = {
            type_name: self._advertise(type_name, name)
            for type_name, name in _BRAKES.items()
            if hasattr(self._types, type_name)
        }

    def receive(self, now_ns: int) -> list[Report]:
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def keep_alive(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        """Without the rates: over DDS they would reach the rate loop in any mode."""
        self._keep_alives.publish(self._body_rate_mode)

    def send_setpoint(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        message = self._types.VehicleRatesSetpoint()
        message.roll, message.pitch, message.yaw = frd_from_flu(body_rates_flu_rad_s).tolist()
        message.thrust_body[:] = frd_from_flu((0.0, 0.0, thrust))
        self._setpoints.publish(message)
        self._keep_alives.publish(self._body_rate_mode)

    def send_stop(self, height_m: float) -> bool:
        if not self._can_send("TrajectorySetpoint"):
            return False
        message = self._types.TrajectorySetpoint()
        messages.fill_stop(message, height_m)
        self._brakes["TrajectorySetpoint"].publish(message)
        self._keep_alives.publish(self._types.OffboardControlMode(velocity=True))
        return True

    def send_attitude(self, orientation_xyzw: Array, thrust: float) -> bool:
        if not self._can_send("VehicleAttitudeSetpoint"):
            return False
        message = self._types.VehicleAttitudeSetpoint()
        message.q_d[:] = px4_attitude_from_ros(orientation_xyzw)
        message.thrust_body[:] = frd_from_flu((0.0, 0.0, thrust))
        self._brakes["VehicleAttitudeSetpoint"].publish(message)
        self._keep_alives.publish(self._types.OffboardControlMode(attitude=True))
        return True

    def send_command(self, command: int, *parameters: float) -> None:
        message = self._types.VehicleCommand(
            command=command,
            target_system=self._system_id,
            target_component=AUTOPILOT_COMPONENT,
            source_system=self._system_id,
            source_component=COMPANION_COMPONENT,
            from_external=True,
        )
        for number, value in enumerate(parameters, start=1):
            setattr(message, f"param{number}", float(value))
        self._commands.publish(message)

    def send_vision(
        self, odometry: Px4Odometry, stamps: VisionStamps, north_aligned: bool, reset_count: int
    ) -> None:
        message = self._types.VehicleOdometry(
            timestamp_sample=max(stamps.px4_ns // 1000, 0), reset_counter=reset_count
        )
        messages.fill_vision(message, odometry, north_aligned)
        self._vision.publish(message)

    def explain_silence(self, stream: str) -> str:
        """Kept for a second, since it asks the ROS graph."""
        made_s, explanation = self._explanations.get(stream, (-_GRAPH_PERIOD_S, ""))
        if time.monotonic() - made_s >= _GRAPH_PERIOD_S:
            explanation = f"nothing usable on {self._topics[stream]}: {self._cause(stream)}"
            self._explanations[stream] = (time.monotonic(), explanation)
        return explanation

    def problem(self) -> str | None:
        for publisher in self._inputs:
            if not publisher.get_subscription_count():
                return f"PX4 does not read {publisher.topic_name}. Most likely {_MISMATCH}"
        return None

    def shortcoming(self) -> str | None:
        if self._has_position is None:
            return (
                "PX4's vehicle_local_position is not heard, so its position is believed unchecked "
                f"and a hand-over cannot brake. Most likely {_MISMATCH}"
            )
        for type_name, name in _BRAKES.items():
            if not self._can_send(type_name):
                return f"PX4 does not read {name}, which a hand-over needs. Most likely {_MISMATCH}"
        return None

    def _can_send(self, type_name: str) -> bool:
        return type_name in self._brakes and self._brakes[type_name].get_subscription_count() > 0

    def _cause(self, stream: str) -> str:
        if stream == "status" and self._status_defect is not None:
            return self._status_defect
        awaited = self._topics[stream]
        if self._node.count_publishers(awaited):
            return f"PX4 or its agent has stopped, or {_MISMATCH}"
        unversioned = re.sub(r"_v\d+$", "", awaited)
        tail = unversioned[unversioned.rindex("/fmu/out/") :]
        found = [
            name
            for name, _ in self._node.get_topic_names_and_types()
            if re.search(rf"{tail}(_v\d+)?$", name) and self._node.count_publishers(name)
        ]
        for name in found:
            if name.startswith(unversioned):
                return f"PX4 publishes {name}, so {_MISMATCH}"
        if found:
            return f"there is {min(found)}; if that is this vehicle, set dds.namespace"
        return "is MicroXRCEAgent running, and is UXRCE_DDS_DOM_ID equal to ROS_DOMAIN_ID?"

    def _topic(self, direction: str, name: str, kind: Any) -> str:
        prefix = f"{self._namespace}/" if self._namespace else ""
        return f"{prefix}fmu/{direction}/{messages.versioned_topic(name, kind)}"

    def _kind(self, type_name: str) -> Any:
        if not hasattr(self._types, type_name):
            raise InputError(f"px4_msgs has no {type_name}: it must be of PX4 1.14 or newer")
        return getattr(self._types, type_name)

    def _subscribe(self, type_name: str, callback: Callable[[Any], None]) -> str:
        kind = self._kind(type_name)
        topic = self._topic("out", re.sub(r"(?<!^)(?=[A-Z])", "_", type_name).lower(), kind)
        try:
            return str(self._node.create_subscription(kind, topic, callback, _READING).topic_name)
        except InvalidTopicNameException as error:
            raise InputError(f"dds.namespace {self._namespace!r} is no ROS namespace") from error

    def _advertise(self, type_name: str, name: str) -> Any:
        kind = self._kind(type_name)
        return self._node.create_publisher(kind, self._topic("in", name, kind), _WRITING)

    def _report(self, report: Report | None) -> None:
        if report is not None:
            self._reports.append(report)

    def _report_status(self) -> None:
        if self._status is not None:
            self._report(
                messages.status_from_messages(
                    self._status, self._control_mode, self._land_detected, self._has_position
                )
            )

    def _on_imu(self, message: Any) -> None:
        self._report(messages.imu_from_message(message))

    def _on_odometry(self, message: Any) -> None:
        self._report(messages.odometry_from_message(message))

    def _on_status(self, message: Any) -> None:
        if not messages.is_plausible_status(message):
            self._status_defect = f"its content makes no sense, so {_MISMATCH}"
        elif self._system_id not in (0, message.system_id):
            self._status_defect = (
                f"it comes from system {message.system_id}, not {self._system_id}. Check "
                "system_id, and give each vehicle its own namespace"
            )
        else:
            self._status, self._system_id, self._status_defect = message, message.system_id, None
            self._report_status()

    def _on_control_mode(self, message: Any) -> None:
        before, self._control_mode = self._control_mode, message
        offboard = message.flag_control_offboard_enabled
        if before is None or before.flag_control_offboard_enabled != offboard:
            self._report_status()

    def _on_land_detected(self, message: Any) -> None:
        before, self._land_detected = self._land_detected, message
        if before is None or before.landed != message.landed:
            self._report_status()

    def _on_local_position(self, message: Any) -> None:
        before, self._has_position = self._has_position, messages.has_position(message)
        if before != self._has_position:
            self._report_status()

    def _on_acknowledgement(self, message: Any) -> None:
        if message.target_component in (0, COMPANION_COMPONENT):
            self._report(Acknowledgement(message.command, message.result))
