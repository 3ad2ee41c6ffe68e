"""The `mpc` node: the state and the user's requests in, thrust and body rates out."""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool, Float64MultiArray, String, UInt32
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from fg_control.control.controller import HostedController
from fg_control.control.parameters import MpcParameters
from fg_control.control.planning.worker import WorkerPlanner
from fg_control.control.vehicle.learned import save_vehicle
from fg_control.core.graph.user_factor import UserFactor
from fg_control.errors import InputError
from fg_control.nodes import conversion
from fg_control.nodes.base import BaseNode, Health
from fg_control.nodes.marker_feed import MarkerFeed
from fg_control.nodes.markers import keep_out_markers
from fg_control.nodes.process import CONTROLLER_VARIABLE, run_node
from fg_control.nodes.requests import Request, check_frame, decode_goal, decode_trajectory
from fg_control.nodes.timing import TimingLog
from fg_control.records import FlightPhase

_PATH_RATE_HZ = 10.0
_STATE_SILENCE_S = 1.0
_MOST_WAITING_REQUESTS = 4


class MpcNode(BaseNode[MpcParameters]):
    NAME = "mpc"

    def __init__(self, controller: str = "mpc", **options: Any) -> None:
        super().__init__(MpcParameters, **options)
        self._planner = WorkerPlanner() if self.parameters.planner.enabled else None
        try:
            self._controller = HostedController(self.parameters, controller, self._planner)
        except InputError:
            if self._planner is not None:
                self._planner.close()
            raise
        self._cycle = self._controller.cycle
        self._world_frame: str | None = None
        self._reset_count: int | None = None
        self._solve_time_s = 0.0
        self._command_count = self._refusal_count = 0
        self._ticks_per_path = math.ceil(self.parameters.rate_hz / _PATH_RATE_HZ)
        # Decoding a long trajectory takes many control periods, so it is done on the side.
        self._decoder = ThreadPoolExecutor(max_workers=1)
        self._requests: deque[tuple[str, Future[Request]]] = deque()

        self._command, self._reference, self._path = TwistStamped(), Odometry(), Path()
        self._reference.child_frame_id = "reference"
        self._commands = self.advertise(TwistStamped, "command")
        self._references = self.advertise(Odometry, "reference")
        self._paths = self.advertise(Path, "predicted_path")
        self._announce_arrival = self._latch(Bool, "reached")
        self._announce_failsafe = self._latch(String, "failsafe")
        self._timing = TimingLog(self)
        self._keep_out = self.advertise(MarkerArray, "keep_out")
        self._feed = MarkerFeed(self._cycle, self.warn_throttled)
        self._hears_latched_obstacles = False

        self.subscribe(String, "flight_phase", self._on_phase, latched=True)
        self.subscribe(UInt32, "estimator_resets", self._on_resets, latched=True)
        self.subscribe_to_requests(PoseStamped, "goal", partial(self._queue, "goal", decode_goal))
        self.subscribe_to_requests(
            MultiDOFJointTrajectory,
            "trajectory",
            partial(self._queue, "trajectory", decode_trajectory),
        )
        self.subscribe_to_requests(MarkerArray, "obstacles", self._on_obstacles)
        for name, factor in self._cycle.user_factors.items():
            receive = partial(self._on_factor_data, factor)
            self.subscribe_to_requests(Float64MultiArray, f"factors/{name}", receive)
        # Only the newest state counts, so the others are never decoded and wake nobody.
        self._poll_state = self.subscribe_polled(
            Odometry, "state", self._on_state, depth=1, silent_after_s=_STATE_SILENCE_S
        )
        # A disk can take many control periods too.
        self._writer = ThreadPoolExecutor(max_workers=1)
        self.create_service(Trigger, "~/save_calibration", self._save_calibration)
        self.create_timer(1.0 / self.parameters.rate_hz, self._tick)

    def apply_parameters(self, parameters: MpcParameters) -> None:
        self._cycle.set_parameters(parameters)

    def health(self) -> Health:
        # While simulated time stands still there are no ticks, yet the state is not silent.
        self._poll_state()
        self._show_keep_out()
        self._look_for_latched_obstacles()
        status = self._controller.status()
        if status.level == "warn":
            self.warn_throttled("status", status.message)
        values = {
            **status.values,
            "commands": self._command_count,
            "refused_requests": self._refusal_count,
            "refused_obstacles": self._feed.refusals,
            "solve_time_s": self._solve_time_s,
            "_pattern_interval_ns": self._cycle.pattern_interval_ns or (),
        }
        return Health(status.level, status.message, values)

    def destroy_node(self) -> Any:
        self._decoder.shutdown(wait=False, cancel_futures=True)
        self._writer.shutdown()
        self._feed.close()
        if self._planner is not None:
            self._planner.close()
        return super().destroy_node()

    def _tick(self) -> None:
        self._poll_state()
        now_ns = self.now_ns()
        self._feed.take_up(self._world_frame, now_ns)
        command = self._controller.step(now_ns)
        if command is not None:
            conversion.fill_command(self._command, command)
            self._commands.publish(self._command)
            self._command_count += 1
            self._solve_time_s = self._cycle.solve_time_s
            self._timing.add(now_ns, self._solve_time_s)
            if self._references.get_subscription_count():
                self._publish_reference()
            is_path_due = self._command_count % self._ticks_per_path == 0
            if is_path_due and self._paths.get_subscription_count():
                self._publish_path(now_ns)
        elif self._command_count:
            self.warn_throttled("command", f"no command: {self._cycle.status().message}")
        # After the command, so that planning uses the idle rest of the period.
        self._take_up_requests()
        self._announce_arrival(self._cycle.has_reached and not self._requests)
        self._announce_failsafe(self._cycle.monitor.failsafe)

    def _latch(self, kind: Any, topic: str) -> Callable[[Any], None]:
        """A function that publishes its argument whenever that has changed."""
        publisher, last = self.advertise(kind, topic, latched=True), [None]

        def announce(value: Any) -> None:
            if value != last[0]:
                last[0] = value
                publisher.publish(kind(data=value))

        return announce

    def _save_calibration(self, _: Trigger.Request, response: Trigger.Response) -> Future[Any]:
        path, learned = self.parameters.calibration_file, self._controller.calibration()

        def write() -> Trigger.Response:
            try:
                response.message, response.success = str(save_vehicle(path, learned)), True
            except InputError as error:
                response.message = str(error)
            return response

        return self._writer.submit(write)

    def _on_factor_data(self, factor: UserFactor, data: bytes) -> None:
        numbers = deserialize_message(data, Float64MultiArray).data
        try:
            self._controller.set_data(factor.name, *factor.data_from(numbers))
        except InputError as error:
            self._refusal_count += 1
            self.warn_throttled(factor.name, f"factors/{factor.name} refused: {error}")

    def _on_state(self, message: Odometry) -> None:
        try:
            self._controller.set_state(conversion.state_from_message(message))
        except InputError as error:
            self.warn_throttled("state", f"state ignored: {error}")
            return
        self._world_frame = message.header.frame_id
        self._command.header.frame_id = message.child_frame_id

    def _on_phase(self, message: String) -> None:
        try:
            self._cycle.set_phase(FlightPhase(message.data))
        except ValueError:
            words = ", ".join(phase.value for phase in FlightPhase)
            self.warn_throttled("phase", f"flight_phase {message.data!r} is not one of {words}")

    def _on_resets(self, message: UInt32) -> None:
        # The first count is history. A repeated one comes from an estimator that has restarted.
        if self._reset_count is not None:
            self._poll_state()  # What is waiting may be from before the reset.
            self._controller.reset()
            self.get_logger().warning("the estimator has reset; holding position")
        self._reset_count = message.data

    def _on_obstacles(self, data: bytes, only_if_new: bool = False) -> None:
        self._feed.receive(data, self.now_ns(), only_if_new)

    def _look_for_latched_obstacles(self) -> None:
        """A map may be older than this node. Only then, as other publishers would mismatch."""
        if not self._hears_latched_obstacles and any(
            each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            for each in self.get_publishers_info_by_topic(self.resolve_topic_name("obstacles"))
        ):
            self._hears_latched_obstacles = True
            receive = partial(self._on_obstacles, only_if_new=True)
            self.subscribe(MarkerArray, "obstacles", receive, latched=True, raw=True)

    def _show_keep_out(self) -> None:
        if self._world_frame and self._keep_out.get_subscription_count():
            known, flown_s = self.parameters.obstacles.items(), self._cycle.flown_s
            placed = [
                (name, each, each.position_m + flown_s * np.array(each.velocity_m_s))
                for name, each in known
            ]
            self._keep_out.publish(
                keep_out_markers(self.parameters.geofence, placed, self._world_frame)
            )

    def _queue(self, topic: str, decode: Callable[[bytes], Request], data: bytes) -> None:
        if len(self._requests) == _MOST_WAITING_REQUESTS:
            # Not the oldest, or a long message that is resent often would never be read to its end.
            self._requests[1][1].cancel()
            del self._requests[1]
        self._requests.append((topic, self._decoder.submit(decode, data)))

    def _take_up_requests(self) -> None:
        """One in each cycle, and none until a state has shown which frame is the world's."""
        if self._world_frame is None or not self._requests or not self._requests[0][1].done():
            return
        topic, decoded = self._requests.popleft()
        try:
            request = decoded.result()
            check_frame(request.frame, self._world_frame)
            request.hand_to(self._cycle)
        except InputError as error:
            self._refusal_count += 1
            self.warn_throttled(topic, f"{topic} refused: {error}")

    def _publish_reference(self) -> None:
        if (reference := self._controller.reference()) is not None:
            conversion.fill_state(self._reference, reference)
            self._reference.header.frame_id = self._world_frame
            self._references.publish(self._reference)

    def _publish_path(self, now_ns: int) -> None:
        stamps_ns, positions_m, orientations = self._cycle.predicted_path()
        path = self._path
        if len(path.poses) != len(stamps_ns):
            path.poses = [PoseStamped() for _ in stamps_ns]
        conversion.fill_stamp(path.header.stamp, now_ns)
        path.header.frame_id = self._world_frame
        for index, pose in enumerate(path.poses):
            pose.header.frame_id = self._world_frame
            conversion.fill_stamp(pose.header.stamp, stamps_ns[index])
            conversion.fill_pose(pose.pose, positions_m[index], orientations[index])
        self._paths.publish(path)


def main() -> int:
    return run_node(MpcNode, controller=os.environ.get(CONTROLLER_VARIABLE, "mpc"))
