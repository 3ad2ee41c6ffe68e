"""What to fly in each phase of a flight, on top of `Guidance`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.records import STANDARD_GRAVITY_M_S2, FlightPhase, VehicleState
from fg_control.references.guidance import Guidance
from fg_control.references.parameters import ReferenceParameters

# Plans something on a `Guidance` at a time in seconds.
Request = Callable[[Guidance, float], None]

_UNDER_CONTROL = (FlightPhase.TAKE_OFF, FlightPhase.FLYING, FlightPhase.LANDING)
_ORIGIN = np.zeros(3)
_ASTRAY_M = 0.5
# Of the tilt limit; the rest is for drag, wind and feedback.
_ROOM_SHARE = 0.75


def heading_rad(state: VehicleState) -> float:
    """The turn about the thrust axis, which is what a reference's yaw means."""
    _, _, z, w = state.orientation_xyzw
    return math.remainder(2 * math.atan2(z, w), math.tau)


def flyable(parameters: MpcParameters) -> ReferenceParameters:
    """The reference's parameters, with moves that leave room inside the limits."""
    reference, limits = parameters.reference, parameters.limits
    most_m_s2 = STANDARD_GRAVITY_M_S2 * math.tan(_ROOM_SHARE * limits.tilt_rad)
    return replace(
        reference,
        max_speed_m_s=min(reference.max_speed_m_s, 0.95 * limits.speed_m_s),
        max_climb_m_s=min(reference.max_climb_m_s, 0.95 * limits.climb_m_s),
        max_descent_m_s=min(reference.max_descent_m_s, 0.95 * limits.descent_m_s),
        max_acceleration_m_s2=min(reference.max_acceleration_m_s2, most_m_s2),
    )


class Mission:
    """Until a phase is set, the flight starts with the first state."""

    def __init__(self, parameters: MpcParameters) -> None:
        self._parameters = flyable(parameters)
        self.guidance = Guidance(self._parameters)
        self.phase = FlightPhase.FLYING
        self.is_under_way = False
        self._is_landing = False
        self._must_hold = False
        self._waiting_request: Request | None = None

    def set_parameters(self, parameters: MpcParameters) -> None:
        self._parameters = flyable(parameters)
        self.guidance.set_parameters(self._parameters)

    def request(self, request: Request, now_s: float) -> None:
        """Plan a goal or trajectory. One that comes before the flight is kept for its start."""
        if self.phase is FlightPhase.LANDING:
            raise InputError("the vehicle is landing")
        if self.is_under_way and not self._must_hold:
            request(self.guidance, now_s)
            return
        trial = Guidance(self._parameters)
        trial.hold(now_s, _ORIGIN, 0.0)
        request(trial, now_s)
        self._waiting_request = request

    def hold(self) -> None:
        """Give up the plan, and stay where the next state is."""
        self._must_hold, self._waiting_request = self.is_under_way, None

    def advance(self, now_s: float, state: VehicleState) -> bool:
        """Bring the guidance into line with the phase. True when a flight has just begun."""
        guidance, position_m = self.guidance, state.position_world_m
        has_begun = self.phase in _UNDER_CONTROL and not self.is_under_way
        if self.phase not in _UNDER_CONTROL or self._must_hold:
            self.is_under_way = self.phase in _UNDER_CONTROL
            self._is_landing = self._must_hold = False
            guidance.hold(now_s, position_m, heading_rad(state))
        elif has_begun:
            self._begin(now_s, state)
        if self.is_under_way and self._is_landing != (self.phase is FlightPhase.LANDING):
            self._is_landing = not self._is_landing
            # From the vehicle, which a barrier may have kept far from its reference.
            self._restart_at(now_s, state)
            if self._is_landing:
                guidance.land(now_s)
        if self.is_under_way and self._waiting_request is not None:
            request, self._waiting_request = self._waiting_request, None
            request(guidance, now_s)
        return has_begun

    def _begin(self, now_s: float, state: VehicleState) -> None:
        position_m, yaw_rad = state.position_world_m, heading_rad(state)
        self.guidance.start(now_s, position_m, state.velocity_world_m_s, yaw_rad)
        self.is_under_way = True
        if self.phase is FlightPhase.TAKE_OFF and self._parameters.kind == "none":
            above_m = position_m + np.array([0.0, 0.0, self._parameters.take_off_height_m])
            self.guidance.go_to(now_s, above_m, yaw_rad)

    def _restart_at(self, now_s: float, state: VehicleState) -> None:
        reference_m = self.guidance.trajectory.state_at(now_s)[0, :3]
        if not self._is_landing or math.dist(reference_m, state.position_world_m) > _ASTRAY_M:
            self.guidance.hold(now_s, state.position_world_m, heading_rad(state))
