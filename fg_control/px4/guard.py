"""The checks on everything that estimator and MPC hand to the bridge."""

import math
from dataclasses import dataclass

import numpy as np

from fg_control.px4.parameters import SafetyParameters
from fg_control.records import NS_PER_S, Command, VehicleState

# Rounding may carry a thrust just past its limits. Further out it is in the wrong unit.
_THRUST_TOLERANCE = 0.02
# No position or speed comes near this, and all below it fits PX4's single precision.
_LARGEST = 1e8
_HOVER_THRUST_RANGE = (0.05, 0.95)
_REPORT_TIMEOUT_NS = 5 * NS_PER_S


@dataclass(frozen=True)
class NodeReport:
    """The newest diagnostics of the estimator or the MPC."""

    received_ns: int
    healthy: bool
    message: str


class _Stream:
    """When a stream last gave something usable, and why the newest sample was not."""

    def __init__(self, topic: str, node: str) -> None:
        self.topic, self.node = topic, node
        self.report: NodeReport | None = None
        self.rejected_count = 0
        self._stamp_ns: int | None = None
        self._rejection: str | None = None

    def accept(self, stamp_ns: int, now_ns: int, timeout_ns: int, defect: str | None) -> bool:
        lead_ns = stamp_ns - now_ns
        if defect is None and abs(lead_ns) > NS_PER_S:
            defect = "is on another clock (use_sim_time must be the same on every node)"
        elif defect is None and abs(lead_ns) > timeout_ns:
            defect = "arrives too late" if lead_ns < 0 else "is stamped in the future"
        self._rejection = defect
        if defect is not None:
            self.rejected_count += 1
            return False
        stamp_ns = min(stamp_ns, now_ns)
        if self._stamp_ns is not None and stamp_ns < self._stamp_ns <= now_ns:
            return False
        self._stamp_ns = stamp_ns
        return True

    def staleness(self, now_ns: int, timeout_ns: int) -> str | None:
        if self._stamp_ns is not None and abs(now_ns - self._stamp_ns) <= timeout_ns:
            return None
        if self._rejection is not None:
            return f"`{self.topic}` {self._rejection}"
        silence = f"no `{self.topic}` yet" if self._stamp_ns is None else f"`{self.topic}` is stale"
        if self.report is not None and not self.report.healthy:
            return f"{silence}; the {self.node} says: {self.report.message}"
        guess = "is still compiling or" if self._stamp_ns is None else "has stalled, is failing or"
        return f"{silence}: the {self.node} {guess} is not running"

    def illness(self, now_ns: int) -> str | None:
        if self.report is None or abs(now_ns - self.report.received_ns) > _REPORT_TIMEOUT_NS:
            return f"no diagnostics from the {self.node}"
        return None if self.report.healthy else f"the {self.node} says: {self.report.message}"


class Guard:
    """Keeps the newest usable state and command, and says when they can no longer be flown."""

    def __init__(self, safety: SafetyParameters) -> None:
        self.safety = safety
        self.state: VehicleState | None = None
        self.command: Command | None = None
        self.hover_thrust: float | None = None
        self.clipped_count = 0
        self.failsafe: str | None = None
        self._mpc_stands_by = False
        self._states = _Stream("state", "estimator")
        self._commands = _Stream("command", "mpc")

    @property
    def timeout_ns(self) -> int:
        return round(self.safety.timeout_s * NS_PER_S)

    @property
    def rejected_count(self) -> int:
        return self._commands.rejected_count

    def accept_state(self, state: VehicleState, now_ns: int) -> bool:
        """Whether the state is usable. If so, it becomes `state`."""
        parts = (
            state.position_world_m,
            state.orientation_xyzw,
            state.velocity_world_m_s,
            state.angular_velocity_body_rad_s,
        )
        defect = None if np.abs(np.concatenate(parts)).max() < _LARGEST else "is not finite"
        if not self._states.accept(state.stamp_ns, now_ns, self.timeout_ns, defect):
            return False
        self.state = state
        return True

    def accept_command(self, command: Command, now_ns: int) -> bool:
        """Whether the command is usable. If so, it becomes `command`, clipped to the limits."""
        defect = None
        if not (math.isfinite(command.thrust) and np.isfinite(command.body_rates_rad_s).all()):
            defect = "is not finite"
        elif not -_THRUST_TOLERANCE <= command.thrust <= 1.0 + _THRUST_TOLERANCE:
            defect = "has a thrust outside 0 to 1"
        if not self._commands.accept(command.stamp_ns, now_ns, self.timeout_ns, defect):
            return False
        limits_rad_s = np.array(self.safety.max_rates_rad_s)
        rates_rad_s = np.minimum(np.maximum(command.body_rates_rad_s, -limits_rad_s), limits_rad_s)
        self.clipped_count += bool((rates_rad_s != command.body_rates_rad_s).any())
        thrust = min(max(command.thrust, self.safety.idle_thrust), 1.0)
        self.command = Command(command.stamp_ns, rates_rad_s, thrust)
        return True

    def set_estimator_report(self, report: NodeReport) -> None:
        self._states.report = report

    def set_mpc_report(
        self, report: NodeReport, hover_thrust: float | None, stands_by: bool
    ) -> None:
        """An implausible hover thrust leaves the last good one in place."""
        self._commands.report, self._mpc_stands_by = report, stands_by
        lowest, highest = _HOVER_THRUST_RANGE
        if hover_thrust is not None and lowest <= hover_thrust <= highest:
            self.hover_thrust = hover_thrust

    def staleness(self, now_ns: int) -> str | None:
        """Why a flight cannot go on."""
        return self._states.staleness(now_ns, self.timeout_ns) or self._commands.staleness(
            now_ns, self.timeout_ns
        )

    def objection_to_start(self, now_ns: int) -> str | None:
        """Why a flight cannot begin."""
        if self.failsafe is not None:
            return f"the mpc's failsafe stands: {self.failsafe}"
        objection = (
            self.staleness(now_ns) or self._states.illness(now_ns) or self._commands.illness(now_ns)
        )
        if objection is None and self.hover_thrust is None:
            return "the mpc's diagnostics give no hover_thrust between 0.05 and 0.95"
        if objection is None and not self._mpc_stands_by:
            # Its reference has left already, so the take-off would be a leap after it.
            return "the mpc is not standing by: it does not hear `flight_phase`"
        return objection
