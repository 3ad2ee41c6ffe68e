"""Leave the ground gently, with a hover thrust that may be far off.

Nothing can be learned of a vehicle on its legs, except that its thrust does not yet lift it. So the
thrust rises steadily from well below the configured hover thrust, and the thrust at which the
vehicle moves corrects that value.
"""

import math

from fg_control.control.vehicle.predictor import Predictor

_FIRST_SHARE = 0.7
# The thrust grows by these shares in a second, below the expected hover thrust and above it.
_RISE_PER_S, _LATE_RISE_PER_S = 2.0, 1.2
# The vehicle has moved at this speed, which it reaches this long after it was weightless.
_MOVING_M_S, _NOTICED_AFTER_S = 0.12, 0.1
# The moment of lift-off tells the hover thrust to within this factor.
_TOLERANCE = 1.08
# A reference this far above a resting vehicle, at the end of the horizon, calls for a lift-off.
_CLIMB_AHEAD_M = 0.1
# For this long, the lag from the ground is made up at no more than this over the reference's climb.
_GENTLE_S, _CATCH_UP_M_S = 2.0, 0.5


class LiftOff:
    """`ceiling` is the most thrust to send. While it is finite, the model is to hover at
    `hover_thrust`."""

    def __init__(self) -> None:
        self.end()

    def end(self) -> None:
        self.ceiling, self.hover_thrust = math.inf, 0.0
        self._lifted_s, self._fastest_m_s = -math.inf, 0.0

    @property
    def is_under_way(self) -> bool:
        return self.ceiling < math.inf

    def begin(self, now_s: float, climb_ahead_m: float, hover_thrust: float, thrust: float) -> bool:
        """Call while the vehicle rests with `thrust`. True if it is now to lift off."""
        if self.is_under_way or self.is_recent(now_s) or climb_ahead_m < _CLIMB_AHEAD_M:
            return False
        self.ceiling, self.hover_thrust = max(_FIRST_SHARE * hover_thrust, thrust), hover_thrust
        self._expected, self._last_s, self._fastest_m_s = hover_thrust, now_s, 0.0
        self._is_moving = False
        return True

    def update(
        self, now_s: float, climb_m_s: float, on_ground: bool, commands: Predictor, most: float
    ) -> float | None:
        """Call while under way. Off the ground, it returns the hover thrust to start from."""
        step_s, self._last_s = min(max(now_s - self._last_s, 0.0), 0.1), now_s
        carried, expected = commands.thrust_at(now_s - _NOTICED_AFTER_S), self._expected
        if climb_m_s < -2 * _MOVING_M_S:
            # It falls, so it was in the air all along.
            self.ceiling = max(self.ceiling, expected)
        # The state's noise may look like a move, so only leaving the ground ends this.
        if climb_m_s < _MOVING_M_S:
            self.hover_thrust, self._is_moving = max(expected, carried), False
        elif not self._is_moving:
            self.hover_thrust = min(max(expected, carried / _TOLERANCE), carried * _TOLERANCE)
            self._is_moving = True
        rise_per_s = _RISE_PER_S if self.ceiling < expected else _LATE_RISE_PER_S
        self.ceiling = min(self.ceiling * math.exp(rise_per_s * step_s), most)
        if on_ground:
            return None
        self.ceiling, self._lifted_s = math.inf, now_s
        return self.hover_thrust if self._is_moving else expected

    def is_recent(self, now_s: float) -> bool:
        return 0 <= now_s - self._lifted_s < _GENTLE_S

    def climb_limit_m_s(self, now_s: float, reference_m_s: float) -> float:
        """`reference_m_s` is the fastest climb that the reference has ahead."""
        self._fastest_m_s = max(self._fastest_m_s, reference_m_s)
        is_gentle = self.is_under_way or self.is_recent(now_s)
        return self._fastest_m_s + _CATCH_UP_M_S if is_gentle else math.inf
