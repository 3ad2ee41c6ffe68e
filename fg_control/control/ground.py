"""Whether the vehicle rests on something, judged from its state and thrust alone."""

import math

from fg_control.records import VehicleState

_LIFT_OFF_M = 0.08
_RESTING_SPEED_M_S = 0.3
# Nothing stays still in the air for this long on this share of its hover thrust.
_SUPPORTED_S, _SUPPORTED_SHARE = 0.3, 0.7


class GroundDetector:
    """Errs towards the ground: that only pauses calibration, while the reverse corrupts it."""

    def __init__(self) -> None:
        self.start(None)

    def start(self, ground_height_m: float | None) -> None:
        """Begin a flight on the ground at this height, or with None in the air."""
        self._ground_height_m = ground_height_m
        self.on_ground = ground_height_m is not None
        self._supported_since_s = math.inf

    @property
    def ground_height_m(self) -> float | None:
        """The height at which the vehicle last rested, if it has."""
        return self._ground_height_m

    @property
    def is_surely_aloft(self) -> bool:
        return not self.on_ground and self._supported_since_s == math.inf

    def update(self, stamp_s: float, state: VehicleState, weight_share: float) -> None:
        """`weight_share` is the thrust over the weight, as far as the model knows."""
        height_m = float(state.position_world_m[2])
        is_still = math.hypot(*state.velocity_world_m_s.tolist()) < _RESTING_SPEED_M_S
        if is_still and weight_share < _SUPPORTED_SHARE:
            self._supported_since_s = min(self._supported_since_s, stamp_s)
            if stamp_s - self._supported_since_s > _SUPPORTED_S:
                self._ground_height_m = height_m
        else:
            self._supported_since_s = math.inf
        if self._ground_height_m is not None:
            is_level = abs(height_m - self._ground_height_m) < _LIFT_OFF_M
            # Passing through the height of the take-off place is no landing.
            self.on_ground = is_level and (self.on_ground or is_still)
