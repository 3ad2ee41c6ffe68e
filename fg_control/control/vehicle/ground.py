"""Whether the vehicle rests on something, judged from its state and thrust alone."""

import math

from fg_control.records import VehicleState

_LIFT_OFF_M, _MOVED_OFF_M = 0.08, 0.2
_RESTING_SPEED_M_S = 0.3
# Nothing stays still in the air for this long on this share of its hover thrust.
_SUPPORTED_S, _SUPPORTED_SHARE = 0.3, 0.7


class GroundDetector:
    """`on_ground` lifts the geofence, so it is true only where the vehicle was seen to rest.

    `is_surely_aloft` errs the other way, since the ground would corrupt calibration.
    """

    def __init__(self) -> None:
        self.start(None)

    def start(self, resting_place_m: list[float] | None) -> None:
        """Begin a flight on the ground at this place, or with None in the air."""
        self._place_m = resting_place_m
        self.on_ground = self._may_rest = resting_place_m is not None
        self._supported_since_s = math.inf
        self._has_lost_place = False

    def notice_new_frame(self) -> None:
        """A jump of the position that follows is no lift-off."""
        self._has_lost_place = self.on_ground

    @property
    def ground_height_m(self) -> float | None:
        """The height at which the vehicle last rested, if it has."""
        return None if self._place_m is None else self._place_m[2]

    @property
    def is_surely_aloft(self) -> bool:
        return not self._may_rest and self._supported_since_s == math.inf

    def update(self, stamp_s: float, state: VehicleState, weight_share: float) -> None:
        """`weight_share` is the thrust over the weight, as far as the model knows."""
        position_m = state.position_world_m.tolist()
        is_still = math.hypot(*state.velocity_world_m_s.tolist()) < _RESTING_SPEED_M_S
        if is_still and weight_share < _SUPPORTED_SHARE:
            self._supported_since_s = min(self._supported_since_s, stamp_s)
        else:
            self._supported_since_s = math.inf
        if self._has_lost_place or stamp_s - self._supported_since_s > _SUPPORTED_S:
            self._place_m, self._has_lost_place = position_m, False
        if self._place_m is not None:
            is_level = abs(position_m[2] - self._place_m[2]) < _LIFT_OFF_M
            is_there = is_level and math.dist(position_m, self._place_m) < _MOVED_OFF_M
            # Passing through the take-off place, or along its height, is no landing.
            self.on_ground = is_there and (self.on_ground or is_still)
            self._may_rest = self.on_ground or (is_level and is_still)
