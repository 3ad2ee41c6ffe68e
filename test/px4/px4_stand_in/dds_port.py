"""The stand-in's topics, as the Micro XRCE-DDS agent shows them."""

import numpy as np
from px4_msgs import msg
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

NAV_STATES = {"offboard": 14, "hold": 4, "land": 18, "return": 5, "position": 2}
DESCEND = 12
# The class and the topic of the status, and whether acknowledgement and land detector are shown.
RELEASES = {
    "1.14": (msg.VehicleStatusV0, "vehicle_status", False),
    "1.16": (msg.VehicleStatusV1, "vehicle_status_v1", True),
    "1.18": (msg.VehicleStatus, "vehicle_status_v4", True),
}


def floats(values):
    return np.array(values, dtype=np.float32)


class DdsPort:
    """The owner of `node` spins it, which delivers what was sent to PX4."""

    def __init__(self, autopilot, node, namespace="", release="1.18", reliable=False):
        self.autopilot = autopilot
        self._status_class, status_topic, is_complete = RELEASES[release]
        autopilot.lands_without_position = release != "1.14"
        self._due_s = {}
        self._take_off_us = 0
        writing = QoSProfile(
            depth=50,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL,
        )
        outputs = {
            "imu": (msg.SensorCombined, "sensor_combined"),
            "odometry": (msg.VehicleOdometry, "vehicle_odometry"),
            "status": (self._status_class, status_topic),
            "position": (msg.VehicleLocalPosition, "vehicle_local_position_v1"),
            "control_mode": (msg.VehicleControlMode, "vehicle_control_mode"),
        }
        if is_complete:
            outputs["ack"] = (msg.VehicleCommandAck, "vehicle_command_ack_v1")
            outputs["landed"] = (msg.VehicleLandDetected, "vehicle_land_detected")
        self.publishers = {
            name: node.create_publisher(kind, f"{namespace}/fmu/out/{topic}", writing)
            for name, (kind, topic) in outputs.items()
        }
        self.muted = set()
        reading = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
        for kind, topic, callback in (
            (msg.OffboardControlMode, "offboard_control_mode", self._on_control_mode),
            (msg.VehicleRatesSetpoint, "vehicle_rates_setpoint", self._on_rates),
            (msg.TrajectorySetpoint, "trajectory_setpoint", self._on_trajectory),
            (msg.VehicleAttitudeSetpoint, "vehicle_attitude_setpoint_v1", self._on_attitude),
            (msg.VehicleCommand, "vehicle_command", self._on_command),
            (msg.VehicleOdometry, "vehicle_visual_odometry", autopilot.vision.append),
        ):
            node.create_subscription(kind, f"{namespace}/fmu/in/{topic}", callback, reading)

    def send(self):
        autopilot = self.autopilot
        if autopilot.estimate is not None:
            self._publish("odometry", self._odometry(autopilot.estimate))
            valid = autopilot.has_position
            self._publish("position", msg.VehicleLocalPosition(xy_valid=valid, v_xy_valid=valid))
        if self._is_due("imu", 0.008):
            rates, force = map(floats, autopilot.imu)
            self._publish("imu", msg.SensorCombined(gyro_rad=rates, accelerometer_m_s2=force))
        if self._is_due("control_mode", 0.02):
            mode = msg.VehicleControlMode(
                flag_armed=autopilot.armed,
                flag_control_offboard_enabled=autopilot.mode == "offboard",
            )
            self._publish("control_mode", mode)
        if self._is_due("status", 0.2):
            self._publish("status", self._status())
            self._publish("landed", msg.VehicleLandDetected(landed=autopilot.landed))

    def _is_due(self, name, period_s):
        if self.autopilot.time_s < self._due_s.get(name, 0.0):
            return False
        self._due_s[name] = self.autopilot.time_s + period_s - 1e-6
        return True

    def _publish(self, name, message):
        if name in self.publishers and name not in self.muted:
            message.timestamp = self.autopilot.stamp_us
            self.publishers[name].publish(message)

    def _status(self):
        autopilot = self.autopilot
        if not autopilot.armed:
            self._take_off_us = 0
        elif not autopilot.landed:
            self._take_off_us = self._take_off_us or autopilot.stamp_us
        descends = autopilot.mode == "land" and not autopilot.has_position
        return self._status_class(
            takeoff_time=self._take_off_us,
            arming_state=2 if autopilot.armed else 1,
            nav_state=DESCEND if descends else NAV_STATES[autopilot.mode],
            failsafe=autopilot.failsafe,
            system_id=autopilot.system_id,
            component_id=1,
            pre_flight_checks_pass=not (autopilot.fails_checks or autopilot.is_killed),
        )

    def _odometry(self, estimate):
        return msg.VehicleOdometry(
            timestamp_sample=self.autopilot.stamp_us,
            pose_frame=1,
            position=floats(estimate.position_ned),
            q=floats(estimate.attitude_wxyz),
            velocity_frame=1,
            velocity=floats(estimate.velocity_ned),
            angular_velocity=floats(estimate.rates_frd),
            position_variance=floats(estimate.position_variances),
            orientation_variance=floats(estimate.attitude_variances),
            velocity_variance=floats(estimate.velocity_variances),
            reset_counter=estimate.reset_counter,
        )

    def _on_control_mode(self, message):
        assert not (message.position or message.acceleration) and message.timestamp == 0
        flags = {"velocity": message.velocity, "attitude": message.attitude}
        (loop,) = [name for name, flag in {**flags, "rates": message.body_rate}.items() if flag]
        self.autopilot.keep_alive(loop)

    def _on_trajectory(self, message):
        assert np.isnan([*message.position[:2], *message.acceleration, message.yaw]).all()
        assert not (message.velocity.any() or message.yawspeed)
        self.autopilot.set_stop(float(message.position[2]))

    def _on_attitude(self, message):
        self.autopilot.set_attitude(message.q_d, -float(message.thrust_body[2]))

    def _on_rates(self, message):
        assert not message.thrust_body[:2].any()
        rates = (message.roll, message.pitch, message.yaw)
        self.autopilot.set_rates(rates, -float(message.thrust_body[2]))

    def _on_command(self, message):
        assert message.from_external and message.target_component in (0, 1)
        parameters = (message.param1, message.param2, message.param3)
        results = self.autopilot.command(message.target_system, message.command, parameters)
        for result in results[-1:]:
            ack = msg.VehicleCommandAck(
                command=message.command,
                result=result,
                target_system=message.source_system,
                target_component=message.source_component,
            )
            self._publish("ack", ack)
