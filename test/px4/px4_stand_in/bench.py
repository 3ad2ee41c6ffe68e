"""The bridge and the stand-in in lock step, over a real link, in one process."""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.px4.bridge import Bridge
from fg_control.px4.guard import NodeReport
from fg_control.records import Command, FlightPhase, VehicleState

# ROS time when the stand-in boots: the wall clock of a robot.
EPOCH_NS = 1_700_000_000 * 10**9
# Waits on the ground that the tests of the start sit through, and `take_off` cuts short.
SHORT_WAITS = {
    "fg_control.px4.odometry._SETTLING_NS": 10**8,
    "fg_control.px4.flight._STEADY_NS": 10**8,
    "fg_control.px4.entry._KEEP_ALIVE_FIRST_NS": 10**8,
    "fg_control.px4.entry._SPOOL_UP_NS": 10**8,
    "px4_stand_in.autopilot.ARMABLE_FROM_S": 0.0,
}


class SimpleStack:
    """In place of estimator and MPC, where they are not the subject: PX4's estimate and a PD law.

    It closes the loop through the bridge's conversions, so a wrong sign there still shows.
    """

    def __init__(self, hover_thrust):
        self.hover_thrust = hover_thrust
        self.goal_m = np.array([0.5, -0.5, 1.5])
        self.speed_m_s = 1.5
        self._state = None

    def estimate(self, received):
        for sample in received.odometry:
            velocity = Rotation.from_quat(sample.orientation_xyzw).apply(sample.velocity_body_m_s)
            self._state = VehicleState(
                sample.stamp_ns,
                sample.position_world_m,
                sample.orientation_xyzw,
                velocity,
                sample.angular_velocity_body_rad_s,
            )
            yield self._state

    def control(self, now_ns, phase):
        if self._state is None:
            return None
        velocity = np.zeros(3)
        if phase in (FlightPhase.TAKE_OFF, FlightPhase.FLYING):
            error_m = self.goal_m - self._state.position_world_m
            velocity = np.clip(2 * error_m, -self.speed_m_s, self.speed_m_s)
        elif phase is FlightPhase.LANDING:
            velocity[2] = -1.0
        force = 3 * (velocity - self._state.velocity_world_m_s) + np.array([0, 0, 9.81])
        x, y, z = Rotation.from_quat(self._state.orientation_xyzw).inv().apply(force) / 9.81
        return Command(now_ns, 5 * np.array([-y, x, 0]), min(max(self.hover_thrust * z, 0.0), 1.0))


class Bench:
    """`deliver` carries whatever is under way between `link` and `port`, in both directions."""

    def __init__(self, parameters, link, port, deliver):
        self.px4, self.port, self.link = port.autopilot, port, link
        self.parameters = parameters
        self.bridge = Bridge(parameters, link)
        self.flight = self.bridge.flight
        self.stack = SimpleStack(self.px4.hover_thrust)
        self.ros_ns = EPOCH_NS
        self.real_time_factor = 1.0
        self.alter_state = self.alter_command = lambda message: message
        self.imu, self.odometry, self.phases = [], [], []
        self._deliver = deliver
        self._control_ns = 0

    @property
    def now_ns(self):
        return self.bridge.now_ns(self.ros_ns)

    @property
    def tilt_deg(self):
        up = Rotation.from_quat(self.px4.simulator.truth.orientation_xyzw).apply([0, 0, 1])
        return np.degrees(np.arccos(min(up[2], 1.0)))

    def step(self):
        self.px4.step()
        self.ros_ns += round(self.px4.simulator.imu_period_ns / self.real_time_factor)
        self.port.send()
        self._deliver()
        self.poll()

    def poll(self):
        received = self.bridge.poll(self.ros_ns)
        self.imu += received.imu
        self.odometry += received.odometry
        now_ns = self.now_ns
        for state in filter(None, map(self.alter_state, self.stack.estimate(received))):
            self.bridge.on_state(state, now_ns)
        if now_ns >= self._control_ns:
            self._control_ns = now_ns + 10_000_000
            command = self.stack.control(now_ns, self.flight.phase)
            if command := command and self.alter_command(command):
                self.flight.on_command(command, now_ns)
            report = NodeReport(now_ns, True, "fine")
            self.bridge.guard.set_estimator_report(report)
            self.bridge.guard.set_mpc_report(report, self.stack.hover_thrust, stands_by=True)
        if self.phases[-1:] != [self.flight.phase]:
            self.phases.append(self.flight.phase)
        self._deliver()

    def run(self, duration_s):
        end_s = self.px4.time_s + duration_s
        while self.px4.time_s < end_s:
            self.step()

    def run_until(self, condition, within_s):
        """The simulated time that it took."""
        start_s = self.px4.time_s
        while not condition():
            assert self.px4.time_s - start_s <= within_s, (self.flight.phase, self.flight.message)
            self.step()
        return self.px4.time_s - start_s

    def reach(self, phase, within_s=10.0):
        return self.run_until(lambda: self.flight.phase is phase, within_s)

    def start(self):
        self.reach(FlightPhase.READY)
        assert self.flight.start(self.now_ns) is None

    def take_off(self):
        with ExitStack() as patches:
            for name, value in SHORT_WAITS.items():
                patches.enter_context(patch(name, value))
            self.start()
            self.run_until(lambda: self.px4.height_m > 1.2, 10.0)
        assert self.flight.phase is FlightPhase.FLYING
