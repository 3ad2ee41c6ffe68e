"""PX4's commander, land detector and position controller, over the simulated vehicle."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.parameters.values import updated
from fg_control.records import Command
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

# The quadrotor of PX4's SIH simulator: its thrust is linear, and it hovers at 0.4905.
SIH = {
    "thrust.idle": 0.0,
    "thrust.exponent": 1.0,
    "thrust.maximum_n": 41.28,
    "drag_per_s": [1.0, 1.0, 1.0],
    "imu.gyroscope_noise_density": 0.006,
    "imu.accelerometer_noise_density": 0.08,
    "odometry.latency_s": 0.0,
    "odometry.measures_twist": True,
    "odometry.position_noise_m": 0.001,
    "odometry.orientation_noise_rad": 0.001,
    "odometry.velocity_noise_m_s": 0.01,
}
MODES = {(6, 0): "offboard", (4, 3): "hold", (4, 6): "land", (4, 5): "return", (3, 0): "position"}
ACCEPTED, TEMPORARILY_REJECTED = 0, 1

OFFBOARD_LOSS_S = 1.04
ESTIMATOR_RESETS_S = (0.3, 0.6, 0.9)
ARMABLE_FROM_S = 2.5
DISARM_WITHOUT_TAKE_OFF_S = 10.0
DISARM_AFTER_LANDING_S = 2.0
DISARM_AFTER_KILL_S = 5.0
# Without a command to handle, the commander looks this often at which loops Offboard asks for.
CONTROL_MODE_PERIOD_S = 0.5
AUTO_JERK_M_S3, AUTO_ACCELERATION_M_S2 = 4.0, 3.0
GRAVITY = np.array([0, 0, 9.81])
# Errors of position, velocity and attitude, as sines of about the size that EKF2 has on SIH.
WANDER = np.array([[0.3, 0.15, 0.3], [0.4, 0.2, 0.3], [0.01, 0.03, 0.02]])
WANDER_RAD_S = np.array([[0.3, -0.2, 0.25], [0.45, 0.3, -0.35], [0.5, 0.2, -0.6]])

# Written out again, so that a mistake in `fg_control.px4.frames` cannot cancel.
NED_FROM_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_FROM_FLU = np.diag([1.0, -1, -1])


@dataclass(frozen=True)
class Setpoint:
    time_s: float
    rates_frd: tuple
    thrust: float
    mode: str


@dataclass(frozen=True)
class Estimate:
    position_ned: np.ndarray
    attitude_wxyz: np.ndarray
    velocity_ned: np.ndarray
    rates_frd: np.ndarray
    position_variances: tuple
    reset_counter: int
    attitude_variances: tuple = (4e-4, 4e-4, 0.028)
    velocity_variances: tuple = (0.012, 0.012, 0.0012)


class Autopilot:
    """Ports feed it and read it. The lists record what it was sent, for the tests to judge."""

    def __init__(self, system_id=1, vehicle=None):
        self.parameters = updated(SimulatorParameters(), {**SIH, **(vehicle or {})})
        self.simulator = Simulator(self.parameters)
        self.system_id = system_id
        self.clock_offset_ns = 0
        self.arming_denied = self.fails_checks = False
        self.refused_modes = set()
        self.has_position = True
        self.lands_without_position = True  # From 1.16 on.
        self.hover_thrust_error = 0.0  # Of MPC_THR_HOVER.
        self.loop = self._wanted_loop = "rates"
        self.armed = False
        self.landed = True
        self.failsafe = False
        self.mode = self.intended_mode = self._mode_before_landing = "hold"
        self.imu = self.estimate = None

        self.setpoints, self.keep_alives_s, self.commands, self.vision = [], [], [], []
        self.mode_changes = []

        self._rates_flu, self._thrust = np.zeros(3), 0.0
        self._anchor_m, self._path_m_s, self._path_m_s2 = np.zeros((3, 3))
        self._stop_down_m = self._attitude = self._last_estimate = self._killed_s = None
        self._control_mode_s = 0.0
        self._idle_since_s = self._busy_until_s = self._flown_s = 0.0
        self._has_flown = False

    @property
    def time_s(self):
        return self.simulator.now_ns / 1e9

    @property
    def stamp_us(self):
        return (self.simulator.now_ns + self.clock_offset_ns) // 1000

    @property
    def height_m(self):
        return self.simulator.truth.position_world_m[2]

    @property
    def hover_thrust(self):
        thrust = self.parameters.thrust
        share = self.parameters.mass_kg * 9.80665 / (thrust.gain * thrust.maximum_n)
        return (share ** (1 / thrust.exponent) - thrust.idle) / (1 - thrust.idle)

    @property
    def is_killed(self):
        return self._killed_s is not None

    def set_kill_switch(self, is_thrown):
        """It stops the motors and no more: PX4 stays armed and in its mode."""
        self._killed_s = self.time_s if is_thrown else None

    def requested_modes(self):
        return [MODES[int(p[1]), int(p[2])] for _, command, p in self.commands if command == 176]

    def keep_alive(self, loop="rates"):
        self._wanted_loop = loop
        self.keep_alives_s.append(self.time_s)

    def set_rates(self, rates_frd, thrust):
        """Reaches the rate loop in any mode: only the MAVLink port has a gate."""
        self.setpoints.append(Setpoint(self.time_s, tuple(rates_frd), thrust, self.mode))
        self._rates_flu, self._thrust = FRD_FROM_FLU @ rates_frd, thrust

    def set_stop(self, down_m):
        """A velocity of zero, at this height unless it is NaN."""
        self._stop_down_m = down_m

    def set_attitude(self, attitude_wxyz, thrust):
        turn = Rotation.from_quat(np.roll(attitude_wxyz, -1)).as_matrix()
        self._attitude = (Rotation.from_matrix(NED_FROM_ENU @ turn @ FRD_FROM_FLU), thrust)

    def command(self, target_system, command, parameters):
        """The results that PX4 acknowledges, in order."""
        if target_system not in (0, self.system_id):
            return []
        self.loop = self._wanted_loop
        if command == 401:
            return [ACCEPTED]
        self.commands.append((self.time_s, command, tuple(parameters)))
        if command == 176:
            mode = MODES[int(parameters[1]), int(parameters[2])]
            lacks_signal = mode == "offboard" and self.armed and not self._has_offboard_signal()
            is_blind = mode == "offboard" or (mode == "land" and self.lands_without_position)
            lacks_position = self.armed and not (self.has_position or is_blind)
            if mode in self.refused_modes or lacks_signal or lacks_position:
                return [ACCEPTED, TEMPORARILY_REJECTED]
            self.switch_to(mode)
            return [ACCEPTED, ACCEPTED]
        assert command == 400
        if not parameters[0]:
            self.armed &= not self.landed
            return [TEMPORARILY_REJECTED if self.armed else ACCEPTED]
        lacks_signal = self.mode == "offboard" and not self._has_offboard_signal()
        if self.arming_denied or self.is_killed or self.time_s < ARMABLE_FROM_S or lacks_signal:
            return [TEMPORARILY_REJECTED]
        self.arm()
        return [ACCEPTED]

    def arm(self):
        self.armed, self._has_flown, self._idle_since_s = True, False, self.time_s

    def switch_to(self, mode, height_m=None):
        """As by the controller's switch. A height makes the position controller climb to it."""
        self.intended_mode, self.failsafe = mode, False
        if mode != "land":
            self._mode_before_landing = mode
        self._enter(mode)
        if height_m is not None:
            self._anchor_m[2] = height_m

    def step(self):
        """One IMU period. `estimate` is None in the steps that bring no new one."""
        if self.intended_mode == "offboard" and self.armed:
            self.failsafe = not self._has_offboard_signal()
            way_out = "return" if self.has_position else "land"
            self._enter(way_out if self.failsafe else "offboard")
        if self.time_s - self._control_mode_s >= CONTROL_MODE_PERIOD_S:
            self.loop, self._control_mode_s = self._wanted_loop, self.time_s
        if self.is_killed and self.time_s - self._killed_s > DISARM_AFTER_KILL_S:
            self.armed = False
        if not self.armed:
            self._rates_flu, self._thrust = np.zeros(3), 0.0
        elif self.mode != "offboard":
            self._control_position()
        elif self.loop == "velocity":
            self._control_velocity()
        elif self.loop == "attitude":
            self._control_attitude()
        self.simulator.apply(Command(0, self._rates_flu, 0.0 if self.is_killed else self._thrust))
        output = self.simulator.step()
        self.imu = (
            FRD_FROM_FLU @ output.imu.angular_velocity_rad_s,
            FRD_FROM_FLU @ output.imu.specific_force_m_s2,
        )
        self.estimate = self._estimate(output.odometry[-1]) if output.odometry else None
        self._last_estimate = self.estimate or self._last_estimate
        self._detect_landing()

    def _has_offboard_signal(self):
        if self._wanted_loop == "velocity" and not self.has_position:
            return False
        return bool(self.keep_alives_s) and self.time_s - self.keep_alives_s[-1] < OFFBOARD_LOSS_S

    def _enter(self, mode):
        """The path of a mode begins with the motion that it finds."""
        if mode != self.mode:
            truth = self.simulator.truth
            self.mode, self._anchor_m = mode, truth.position_world_m.copy()
            self._path_m_s = truth.velocity_world_m_s * [1, 1, 0]
            up = Rotation.from_quat(truth.orientation_xyzw).apply([0, 0, 1])
            self._path_m_s2 = (9.81 * up / up[2] - self._drag_m_s2(self._path_m_s)) * [1, 1, 0]
            self.mode_changes.append((self.time_s, mode))

    def _drag_m_s2(self, velocity_m_s):
        return self.parameters.drag_per_s[0] * velocity_m_s

    def _control_position(self):
        truth, step_s = self.simulator.truth, self.simulator.imu_period_ns / 1e9
        if self.simulator.on_ground and (self.mode == "land" or self._anchor_m[2] < 0.1):
            self._rates_flu, self._thrust = np.zeros(3), 0.0
            return
        wanted = np.clip(-1.5 * self._path_m_s, -AUTO_ACCELERATION_M_S2, AUTO_ACCELERATION_M_S2)
        change = AUTO_JERK_M_S3 * step_s
        self._path_m_s2 += np.clip(wanted - self._path_m_s2, -change, change)
        self._path_m_s += self._path_m_s2 * step_s
        self._anchor_m += self._path_m_s * step_s
        velocity = self._path_m_s + np.clip(self._anchor_m - truth.position_world_m, -2, 2)
        if self.mode == "land":
            velocity[2] = -0.7
        acceleration = np.clip(2.5 * (velocity - truth.velocity_world_m_s), -5, 5)
        acceleration += self._path_m_s2 + self._drag_m_s2(self._path_m_s)
        self._accelerate(acceleration * ([1, 1, 1] if self.has_position else [0, 0, 1]))

    def _control_velocity(self):
        """By the estimate, with PX4's proportional gains."""
        estimate, velocity = self._last_estimate, np.zeros(3)
        if self._stop_down_m is not None and np.isfinite(self._stop_down_m):
            velocity[2] = estimate.position_ned[2] - self._stop_down_m
        error = velocity - NED_FROM_ENU @ estimate.velocity_ned
        self._accelerate(np.clip([1.8, 1.8, 4.0] * error, -7, 7))

    def _control_attitude(self):
        wanted, self._thrust = self._attitude
        error = Rotation.from_quat(self.simulator.truth.orientation_xyzw).inv() * wanted
        self._rates_flu = [5, 5, 2] * error.as_rotvec()

    def _accelerate(self, acceleration_m_s2):
        force = acceleration_m_s2 + GRAVITY
        force_body = Rotation.from_quat(self.simulator.truth.orientation_xyzw).inv().apply(force)
        self._rates_flu = 5 * np.array([-force_body[1], force_body[0], 0]) / np.linalg.norm(force)
        hover_thrust = self.hover_thrust + self.hover_thrust_error
        self._thrust = float(np.clip(hover_thrust * np.linalg.norm(force) / 9.81, 0.1, 1))

    def _estimate(self, odometry):
        """Smooth, but in flight it wanders, and its velocity is not its position's derivative."""
        self._flown_s += 0.0 if self.landed else 0.02
        position_error, velocity_error, attitude_error = WANDER * np.sin(
            WANDER_RAD_S * self._flown_s
        )
        true_turn = Rotation.from_quat(odometry.orientation_xyzw)
        velocity = true_turn.apply(odometry.velocity_body_m_s) + velocity_error
        turn = (Rotation.from_rotvec(attitude_error) * true_turn).as_matrix()
        x, y, z, w = Rotation.from_matrix(NED_FROM_ENU @ turn @ FRD_FROM_FLU).as_quat()
        resets = sum(self.time_s >= time_s for time_s in ESTIMATOR_RESETS_S)
        estimate = Estimate(
            NED_FROM_ENU @ (odometry.position_world_m + position_error),
            np.array([w, x, y, z]),
            NED_FROM_ENU @ velocity,
            FRD_FROM_FLU @ odometry.angular_velocity_body_rad_s,
            (0.045, 0.045, 0.006),
            resets,
        )
        if resets < len(ESTIMATOR_RESETS_S):
            return replace(estimate, position_ned=np.full(3, 5.0), position_variances=(100, 100, 1))
        return estimate

    def _detect_landing(self):
        if self.armed and (self._thrust > 0.25 or not self.simulator.on_ground):
            self._busy_until_s, self._has_flown = self.time_s + 1.0, True
        self.landed = not self.armed or self.time_s > self._busy_until_s
        if not self.landed:
            self._idle_since_s = self.time_s
        patience_s = DISARM_AFTER_LANDING_S if self._has_flown else DISARM_WITHOUT_TAKE_OFF_S
        if self.armed and self.time_s - self._idle_since_s > patience_s:
            self.armed = False
            self.switch_to(self._mode_before_landing)
