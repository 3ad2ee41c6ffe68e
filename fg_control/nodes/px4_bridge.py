"""The `px4_bridge` node: PX4's sensors in, the MPC's commands out, and the flight in between."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_msgs.msg import String, UInt32
from std_srvs.srv import Trigger

from fg_control.errors import InputError
from fg_control.nodes import conversion
from fg_control.nodes.base import BaseNode, Health
from fg_control.nodes.process import run_node
from fg_control.nodes.px4_dds import DdsLink
from fg_control.px4.bridge import Bridge
from fg_control.px4.flight import MPC_FLIES
from fg_control.px4.guard import NodeReport
from fg_control.px4.link import Link
from fg_control.px4.mavlink_link import MavlinkLink
from fg_control.px4.parameters import BridgeParameters
from fg_control.records import FlightPhase

# On the wall clock, because PX4's messages may be what moves simulated time.
_POLL_PERIOD_S = 0.002
# Every start-up passes through several reasons to wait. One that lasts becomes a warning.
_PATIENCE_S = 5.0
_STANDING_BY = {phase.value for phase in FlightPhase if phase not in MPC_FLIES}


class Px4Bridge(BaseNode[BridgeParameters]):
    """Everything runs on one thread, so a fault is never acted on halfway through a command."""

    NAME = "px4_bridge"

    def __init__(self, **options: Any) -> None:
        super().__init__(BridgeParameters, **options)
        parameters = self.parameters
        # A real PX4 can drive the clock too, and only over MAVLink does it tell what it is.
        may_arm = parameters.link == "mavlink" if parameters.publish_clock else self.uses_sim_time
        if parameters.auto_start and not may_arm:
            raise InputError(
                "auto_start arms the vehicle unasked, so it needs a simulator's /clock and "
                "use_sim_time, or publish_clock over MAVLink. On a robot, call the service "
                "px4_bridge/start"
            )
        link: Link = (
            DdsLink(self, parameters) if parameters.link == "dds" else MavlinkLink(parameters)
        )
        self._bridge = Bridge(parameters, link, self.uses_sim_time)
        self._flight = self._bridge.flight
        self._phase: FlightPhase | None = None
        self._logged, self._logged_s = "", 0.0
        self._create_outputs()

        self.subscribe(Odometry, "state", self._on_state, depth=1)
        self.subscribe(TwistStamped, "command", self._on_command, depth=1)
        self.subscribe(UInt32, "estimator_resets", self._on_estimator_resets, latched=True)
        self.subscribe(String, "failsafe", self._on_failsafe, latched=True)
        self.subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, depth=50)
        self._offer("~/start", self._flight.start)
        self._offer("~/land", self._flight.land)
        self.create_wall_timer(_POLL_PERIOD_S, self._poll)
        self._announce_phase()

    def apply_parameters(self, parameters: BridgeParameters) -> None:
        self._bridge.set_parameters(parameters)

    def health(self) -> Health:
        status = self._bridge.status(self._time_ns())
        if status.message != self._logged:
            self._logged, self._logged_s = status.message, time.monotonic()
            if status.level == "error":
                self.get_logger().error(status.message)
            else:
                self.get_logger().info(status.message)
        elif status.level == "warn" and time.monotonic() - self._logged_s > _PATIENCE_S:
            self.warn_throttled("status", status.message)
        return Health(status.level, status.message, status.values)

    def wind_down(self) -> bool:
        self._flight.hand_over(self._time_ns(), "the bridge was told to stop")
        self._announce_phase()
        return not self._flight.is_handing_over

    def _create_outputs(self) -> None:
        parameters = self.parameters
        self._phases = self.advertise(String, "flight_phase", latched=True)
        self._imu_output, self._imu = self.advertise(Imu, "imu"), Imu()
        self._imu.header.frame_id = parameters.frames.body
        if parameters.odometry.publish:
            self._odometry_output, self._odometry = self.advertise(Odometry, "odometry"), Odometry()
            self._odometry.header.frame_id = parameters.frames.world
            self._odometry.child_frame_id = parameters.frames.body
        if parameters.publish_clock:
            self._clock_output, self._clock_message = self.advertise(Clock, "/clock"), Clock()

    def _time_ns(self) -> int:
        return self._bridge.now_ns(self.now_ns())

    def _poll(self) -> None:
        received = self._bridge.poll(self.now_ns())
        if self.parameters.publish_clock and received.imu:
            conversion.fill_stamp(self._clock_message.clock, received.imu[-1].stamp_ns)
            self._clock_output.publish(self._clock_message)
        for imu in received.imu:
            conversion.fill_imu(self._imu, imu)
            self._imu_output.publish(self._imu)
        for odometry in received.odometry:
            conversion.fill_odometry(self._odometry, odometry)
            self._odometry_output.publish(self._odometry)
        for text in received.warnings:
            self.warn_throttled(text, f"PX4 says: {text}")
        self._announce_phase()

    def _on_state(self, message: Odometry) -> None:
        with suppress(InputError):  # The last usable state grows stale.
            self._bridge.on_state(conversion.state_from_message(message), self._time_ns())

    def _on_command(self, message: TwistStamped) -> None:
        self._flight.on_command(conversion.command_from_message(message), self._time_ns())

    def _on_estimator_resets(self, message: UInt32) -> None:
        self._bridge.on_estimator_resets(message.data, self._time_ns())

    def _on_failsafe(self, message: String) -> None:
        self._bridge.on_failsafe(message.data, self._time_ns())
        self._announce_phase()

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        guard, namespace = self._bridge.guard, self.get_namespace().rstrip("/")
        for status in message.status:
            healthy = status.level in (DiagnosticStatus.OK, DiagnosticStatus.WARN)
            report = NodeReport(self._time_ns(), healthy, status.message)
            if status.name == f"{namespace}/estimator":
                guard.set_estimator_report(report)
            elif status.name == f"{namespace}/mpc":
                values = conversion.status_values(status)
                hover_thrust = _number(values.get("hover_thrust", ""))
                guard.set_mpc_report(report, hover_thrust, values.get("phase") in _STANDING_BY)

    def _offer(self, name: str, act: Callable[[int], str | None]) -> None:
        def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            refusal = act(self._time_ns())
            self._announce_phase()
            response.success, response.message = refusal is None, refusal or self._flight.message
            return response

        self.create_service(Trigger, name, serve)

    def _announce_phase(self) -> None:
        if self._flight.phase is not self._phase:
            self._phase = self._flight.phase
            self._phases.publish(String(data=self._phase.value))
            self.publish_diagnostics()


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def main() -> int:
    return run_node(Px4Bridge)
