"""What PX4 follows in Offboard: the MPC's rates, or a setpoint by which it brakes on its own."""

import math
from enum import Enum

import numpy as np

from fg_control.px4.autopilot import Autopilot
from fg_control.px4.frames import heading_only
from fg_control.px4.link import RUN_PREARM_CHECKS, AutopilotOdometry, Link
from fg_control.records import NS_PER_S, Array

_SETPOINT_PERIOD_NS = NS_PER_S // 50
_REMINDERS = 3
_STANDING_M_S = 0.3
_STANDING_NS = 3 * NS_PER_S // 10
_LEVELLING_NS = NS_PER_S // 2
# Wind can keep the vehicle moving for longer, and a node has 4 s to end after Ctrl-C.
_LONGEST_BRAKING_NS = 5 * NS_PER_S // 2


class _Loop(Enum):
    """The outermost of PX4's control loops that runs."""

    RATES = "rates"
    ATTITUDE = "attitude"
    VELOCITY = "velocity"


class Steering:
    """The setpoints of one flight.

    Hold plans its braking path, under a gentle limit on jerk, from the acceleration that it finds.
    From a bank it so flies on for metres, and stretches any vertical error over the same time.
    A velocity setpoint goes straight to PX4's controller.
    """

    def __init__(self, link: Link, autopilot: Autopilot, now_ns: int) -> None:
        self.sent_ns = now_ns
        self._link = link
        self._autopilot = autopilot
        self._loop = _Loop.RATES
        self._reminders = 0
        self._braking_ns: int | None = None
        self._moving_ns = now_ns
        self._anchor: AutopilotOdometry | None = None

    @property
    def is_braking(self) -> bool:
        """Whether PX4 has been given a setpoint by which it flies on its own."""
        return self._loop is not _Loop.RATES

    def keep_alive(self, rates_rad_s: Array, thrust: float, now_ns: int) -> None:
        self._link.keep_alive(rates_rad_s, thrust)
        self.sent_ns = now_ns

    def follow(self, rates_rad_s: Array, thrust: float, now_ns: int) -> None:
        self._braking_ns = self._anchor = None
        self._link.send_setpoint(rates_rad_s, thrust)
        self._note_sent(_Loop.RATES, now_ns)

    def stop_turning(self, thrust: float) -> None:
        """PX4 keeps the last rates until another loop or mode has taken over."""
        if not self.is_braking:
            for _ in range(2):  # Either link may lose a message.
                self._link.send_setpoint(np.zeros(3), thrust)

    def brake(self, hover_thrust: float, now_ns: int) -> None:
        """Stop where PX4 has a position, and otherwise level. Call it until `has_braked`."""
        if self._braking_ns is None:
            self._braking_ns = self._moving_ns = now_ns
            self.stop_turning(hover_thrust)
        elif abs(now_ns - self.sent_ns) < _SETPOINT_PERIOD_NS:
            return
        odometry = self._autopilot.recent_odometry(now_ns)
        velocity_m_s = None if odometry is None else odometry.sample.velocity_body_m_s
        if velocity_m_s is None or np.linalg.norm(velocity_m_s) > _STANDING_M_S:
            self._moving_ns = now_ns
        if odometry and (self._anchor is None or self._anchor.reset_count != odometry.reset_count):
            self._anchor = odometry
        self._note_sent(self._send_braking_setpoint(hover_thrust), now_ns)

    def has_braked(self, now_ns: int) -> bool:
        """Whether there is nothing more to gain from `brake`."""
        if self._braking_ns is None or not self.is_braking:
            return True
        elapsed_ns = abs(now_ns - self._braking_ns)
        if self._loop is _Loop.ATTITUDE:
            return elapsed_ns >= _LEVELLING_NS
        return elapsed_ns >= _LONGEST_BRAKING_NS or abs(now_ns - self._moving_ns) >= _STANDING_NS

    def _send_braking_setpoint(self, hover_thrust: float) -> _Loop:
        anchor = self._anchor and self._anchor.sample
        if self._autopilot.status.has_position:
            # With a speed of zero alone, any error in MPC_THR_HOVER would cost height.
            position_m = anchor.position_world_m if anchor else None
            if self._link.send_stop(math.nan if position_m is None else float(position_m[2])):
                return _Loop.VELOCITY
        orientation = anchor.orientation_xyzw if anchor else None
        if orientation is not None and self._link.send_attitude(
            heading_only(orientation), hover_thrust
        ):
            return _Loop.ATTITUDE
        self._link.send_setpoint(np.zeros(3), hover_thrust)
        return _Loop.RATES

    def _note_sent(self, loop: _Loop, now_ns: int) -> None:
        """PX4 changes its loops only twice a second, or when it has handled a command.

        This command changes nothing else. Asking for Offboard again could overrule the pilot.
        """
        if loop is not self._loop:
            self._loop, self._reminders = loop, _REMINDERS
        if self._reminders:
            self._reminders -= 1
            self._link.send_command(RUN_PREARM_CHECKS)
        self.sent_ns = now_ns
