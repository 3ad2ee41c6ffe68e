"""The `estimator` node: sensor messages in, the state out at the rate of the IMU."""

import math
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.srv import SetMap
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64MultiArray, UInt32
from std_srvs.srv import Trigger

from fg_control.core.graph.user_factor import UserFactor
from fg_control.errors import InputError
from fg_control.estimation.hosted import HostedEstimator
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.logs.messages import record_from_message
from fg_control.logs.recording import Kind
from fg_control.nodes.base import BaseNode, Health
from fg_control.nodes.conversion import fill_state, stamp_ns_of, unit_quaternion, xyz
from fg_control.nodes.process import run_node
from fg_control.nodes.timing import TimingLog
from fg_control.nodes.transforms import Transforms
from fg_control.parameters.spelling import nearest
from fg_control.records import NS_PER_S, GnssFix, ImuSample, OdometrySample, VehicleState

# A source of type imu has no entry: it comes with the IMU's own messages.
_SOURCE_MESSAGES = {
    "odometry": (Odometry, Kind.ODOMETRY),
    "pose": (PoseStamped, Kind.POSE),
    "pose_with_covariance": (PoseWithCovarianceStamped, Kind.POSE_WITH_COVARIANCE),
    "twist": (TwistWithCovarianceStamped, Kind.TWIST_WITH_COVARIANCE),
    "gnss": (NavSatFix, Kind.GNSS),
}
# Deep, because a sample that is dropped in a stall is a hole in the integration.
_IMU_DEPTH, _SOURCE_DEPTH = 500, 100
_LATEST_STAMP_S = 2.0**32
_IMU_SILENCE_S, _SOURCE_SILENCE_S = 1.0, 3.0


class EstimatorNode(BaseNode[EstimatorParameters]):
    NAME = "estimator"

    def __init__(self, **options: Any) -> None:
        super().__init__(EstimatorParameters, **options)
        parameters = self.parameters
        self._estimator = HostedEstimator(parameters)
        self._transforms = Transforms(self, parameters.frames)
        self._state = Odometry(child_frame_id=parameters.frames.body)
        self._state.header.frame_id = parameters.frames.world
        # Shares its parts with the state, so one filling serves both.
        self._pose = PoseWithCovarianceStamped(header=self._state.header, pose=self._state.pose)
        self._states = self.advertise(Odometry, "state")
        self._poses = self.advertise(PoseWithCovarianceStamped, "pose")
        self._resets = self.advertise(UInt32, "estimator_resets", latched=True)
        self._reset_count = self._update_count = 0
        self._resets.publish(UInt32(data=0))
        self._timing = TimingLog(self)

        for name, source in parameters.enabled_sources().items():
            if source.type in _SOURCE_MESSAGES:
                message_type, kind = _SOURCE_MESSAGES[source.type]
                self.subscribe(
                    message_type,
                    parameters.topic_of(name),
                    partial(self._on_measurement, name, kind),
                    depth=_SOURCE_DEPTH,
                    silent_after_s=_SOURCE_SILENCE_S,
                )
        for factor in self._estimator.factors:
            self.subscribe(
                Float64MultiArray,
                f"factors/{factor.name}",
                partial(self._on_data, factor.user),
                depth=_IMU_DEPTH,
                silent_after_s=_SOURCE_SILENCE_S,
            )
        self.subscribe(
            Imu, parameters.imu.topic, self._on_imu, depth=_IMU_DEPTH, silent_after_s=_IMU_SILENCE_S
        )
        self.create_service(Trigger, "~/reset", self._on_reset)
        # The one standard service that takes a pose with a covariance.
        self.create_service(SetMap, "~/set_pose", self._on_set_pose)
        self.subscribe_to_requests(PoseWithCovarianceStamped, "set_pose", self._on_pose_message)

    def apply_parameters(self, parameters: EstimatorParameters) -> None:
        if added := parameters.sources.keys() - self.parameters.sources.keys():
            raise InputError(
                f"sources.{min(added)}: sources are fixed at start-up; the nearest is "
                f"sources.{nearest(min(added), self.parameters.sources)}"
            )
        self._estimator.set_parameters(parameters)
        self._transforms.frames = parameters.frames

    def health(self) -> Health:
        status = self._estimator.status()
        complaints, values = self._transforms.complaints(), status.values
        level = "warn" if complaints and status.level == "ok" else status.level
        if "gnss_origin" in values:
            values["gnss_origin"] = "[{:.9f}, {:.9f}, {:.3f}]".format(*values["gnss_origin"])
        return Health(level, "; ".join((status.message, *complaints)), values)

    def _on_measurement(self, source_name: str, kind: Kind, message: Any) -> None:
        sample = record_from_message(kind, message)
        if not isinstance(sample, OdometrySample | GnssFix):
            # An empty sample is counted, so that a receiver with no fix shows in the diagnostics.
            stamp_ns = stamp_ns_of(message.header.stamp)
            is_fix = kind is Kind.GNSS
            sample = (
                GnssFix(stamp_ns, math.nan, math.nan, math.nan)
                if is_fix
                else OdometrySample(stamp_ns)
            )
        self._estimator.add_measurement(source_name, sample)
        self._report_progress(sample.stamp_ns)

    def _on_data(self, factor: UserFactor, message: Float64MultiArray) -> None:
        numbers, imu_ns = message.data, self._estimator.window.history.stamps_ns
        try:
            if not (numbers and abs(numbers[0]) < _LATEST_STAMP_S):
                raise InputError("it must begin with its stamp in seconds, or 0 for now")
            data = factor.data_from(numbers[1:])
        except InputError as error:
            self._estimator.refuse_data(factor.name, str(error))
            return
        stamp_ns = round(numbers[0] * NS_PER_S) or (imu_ns[-1] if imu_ns else 0)
        self._estimator.add_data(factor.name, stamp_ns, *data)
        self._report_progress(stamp_ns)

    def _on_imu(self, message: Imu) -> None:
        sample = record_from_message(Kind.IMU, message)
        if not isinstance(sample, ImuSample):
            self.warn_throttled("imu", "the IMU marks its rates or its acceleration as absent")
            return
        state = self._estimator.add_imu(sample)
        self._announce_reset()
        if state is not None:
            self._publish(state)
        self._report_progress(sample.stamp_ns)

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._estimator.reset()
        self._announce_reset()
        response.success, response.message = True, "the estimator initializes again"
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        if len(request.map.data):
            self.get_logger().warning("pose refused: it comes with a map, which nothing here reads")
        else:
            response.success = self._set_pose(request.initial_pose)
        return response

    def _on_pose_message(self, data: bytes) -> None:
        message: Any = deserialize_message(data, PoseWithCovarianceStamped)
        self._set_pose(message)

    def _set_pose(self, message: PoseWithCovarianceStamped) -> bool:
        frame, world = message.header.frame_id, self.parameters.frames.world
        pose = message.pose.pose
        try:
            if frame.lstrip("/") not in ("", world.lstrip("/")):
                raise InputError(f"it is in frame {frame!r}, not {world!r}")
            orientation = unit_quaternion(pose.orientation)
            self._estimator.set_pose(xyz(pose.position), orientation, message.pose.covariance)
        except InputError as error:
            self.get_logger().warning(f"pose refused: {error}")
            return False
        self._announce_reset()
        return True

    def _publish(self, state: VehicleState) -> None:
        fill_state(self._state, state)
        self._states.publish(self._state)
        if self._poses.get_subscription_count():
            self._poses.publish(self._pose)
        self._transforms.publish(state)

    def _announce_reset(self) -> None:
        """Ahead of the first state after it, so that nobody steers towards the old frame."""
        if self._estimator.reset_count != self._reset_count:
            self._reset_count = self._estimator.reset_count
            self._resets.publish(UInt32(data=self._reset_count))
            self._transforms.forget()

    def _report_progress(self, stamp_ns: int) -> None:
        if self._estimator.window.update_count != self._update_count:
            self._update_count = self._estimator.window.update_count
            self._timing.add(stamp_ns, self._estimator.window.update_time_s)


def main() -> int:
    return run_node(EstimatorNode)
