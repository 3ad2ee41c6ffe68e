"""What to fly in each phase of a flight, on top of `Guidance`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.guidance import Guidance
from fg_control.control.guidance.moves import Limits
from fg_control.control.guidance.pace import Pace
from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.patterns import Pattern
from fg_control.control.guidance.points import Points
from fg_control.control.guidance.sampler import Sampler
from fg_control.control.guidance.trajectory import Trajectory, at_rest
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import Model
from fg_control.errors import InputError
from fg_control.records import STANDARD_GRAVITY_M_S2, Array, FlightPhase, VehicleState

# Plans something on a `Guidance` at a time in seconds.
Request = Callable[[Guidance, float], None]

_UNDER_CONTROL = (FlightPhase.TAKE_OFF, FlightPhase.FLYING, FlightPhase.LANDING)
_ORIGIN = np.zeros(3)
_ASTRAY_M = 0.5
# A request waits for this much of a take-off, so that the vehicle is not dragged along the ground.
_CLEAR_OF_GROUND_M = 0.2
# A landing waits for a vehicle that is held up, which would otherwise dive after it once free.
_LONGEST_LANDING_LEAD_M = 0.4
# To have arrived, the vehicle must be too slow to cross the tolerance in this time.
_SETTLED_WITHIN_S, _REACHED_YAW_RAD = 0.5, 0.2
# Below this share of its speed, the vehicle tells little of how fast its reference is.
_SLOWEST_SHARE = 0.3
# Of the tilt limit; the rest is for drag, wind and feedback.
_ROOM_SHARE = 0.75


def heading_rad(state: VehicleState) -> float:
    """The turn about the thrust axis, which is what a reference's yaw means."""
    _, _, z, w = state.orientation_xyzw
    return math.remainder(2 * math.atan2(z, w), math.tau)


def flyable(parameters: MpcParameters) -> ReferenceParameters:
    """The reference's parameters, with moves that leave room inside the limits."""
    reference, limits = parameters.reference, parameters.limits
    capability = Capability.of(limits, Model.of(parameters.vehicle))
    most_m_s2 = STANDARD_GRAVITY_M_S2 * math.tan(_ROOM_SHARE * limits.tilt_rad)
    most_m_s3 = STANDARD_GRAVITY_M_S2 * capability.tilt_rate
    return replace(
        reference,
        max_speed_m_s=min(reference.max_speed_m_s, 0.95 * limits.speed_m_s),
        max_climb_m_s=min(reference.max_climb_m_s, 0.95 * limits.climb_m_s),
        max_descent_m_s=min(reference.max_descent_m_s, 0.95 * limits.descent_m_s),
        max_acceleration_m_s2=min(reference.max_acceleration_m_s2, most_m_s2, capability.sideways),
        max_jerk_m_s3=min(reference.max_jerk_m_s3, most_m_s3),
        max_yaw_rate_rad_s=min(reference.max_yaw_rate_rad_s, capability.yaw_rate),
    )


def pattern_end_s(parameters: MpcParameters, pose: Array) -> float | None:
    """How long the configured reference takes from rest at a pose. None if there is none."""
    capability = Capability.of(parameters.limits, Model.of(parameters.vehicle))
    pattern = Pattern(0.0, at_rest(pose), flyable(parameters), capability, min(pose[2], 0.0))
    end_s = max(part.end_s for part in pattern.parts)
    return None if pattern.interval_s is None else max(end_s, pattern.interval_s[1])


def _braking_limits(parameters: MpcParameters) -> Limits:
    """Those of the default moves, since the user's may be far too gentle for an emergency."""
    return Limits.of(flyable(replace(parameters, reference=ReferenceParameters())))


class Mission:
    """Until a phase is set, the flight starts with the first state.

    It is given true times. `guidance` runs on `time_s`, which falls behind while it is slowed.
    """

    def __init__(self, parameters: MpcParameters, sample_count: int) -> None:
        self._parameters, self._braking = flyable(parameters), _braking_limits(parameters)
        self._limits, self._model = parameters.limits, Model.of(parameters.vehicle)
        self.guidance = Guidance(self._parameters, Capability.of(self._limits, self._model))
        # Of the last state, and whether the world frame may have moved since.
        self._height_m, self._is_frame_new = 0.0, False
        self._sampler, self._pace = Sampler(sample_count), Pace()
        self.time_s, self._share = 0.0, 1.0
        self.phase = FlightPhase.FLYING
        self.is_under_way = False
        self._is_landing = False
        self._must_hold = self._must_brake = False
        self._waiting_request: Request | None = None
        # Why the last request that had to wait could not be flown after all.
        self.refusal: str | None = None
        # During a take-off, the height from which requests are flown.
        self._clear_height_m: float | None = None
        self._reach_m = parameters.reach_tolerance_m
        # The reference at whose end the vehicle has arrived.
        self._reached: Trajectory | None = None

    @property
    def has_reached(self) -> bool:
        """It stays so in a gust, and ends with the next request."""
        is_busy = self._waiting_request or self._must_hold or self._must_brake
        is_busy = is_busy or self.guidance.is_planning
        return not is_busy and self.is_under_way and self._reached is self.guidance.trajectory

    @property
    def activity(self) -> str:
        if self.has_reached:
            return f"reached the {'end' if self.guidance.goal is None else 'goal'}"
        return "flying" if self.is_under_way else "standing by"

    @property
    def pattern_interval_s(self) -> tuple[float, float] | None:
        """When the pattern begins and ends in true time, if it is not slowed any further."""
        if (interval_s := self.guidance.pattern_interval_s) is None:
            return None
        return interval_s[0], interval_s[1] + self._pace.behind_s

    @property
    def delay_s(self) -> float:
        return self.guidance.delay_s(self.time_s)

    def warnings(self) -> list[str]:
        found = self.guidance.warnings(self.time_s) if self.is_under_way else []
        return found if self.refusal is None else [self.refusal, *found]

    def set_phase(self, phase: FlightPhase) -> None:
        """A hand-back ends the flight even if no cycle sees it, as when the state is stale."""
        self.phase = phase
        if phase not in _UNDER_CONTROL:
            self.is_under_way = self._is_landing = self._must_hold = self._must_brake = False
        if phase is not FlightPhase.TAKE_OFF:
            self._clear_height_m = None
        if phase is FlightPhase.LANDING:
            self._waiting_request = None

    def set_parameters(self, parameters: MpcParameters) -> None:
        self._parameters, self._reach_m = flyable(parameters), parameters.reach_tolerance_m
        self._braking, self._limits = _braking_limits(parameters), parameters.limits
        self.guidance.set_parameters(self._parameters, Capability.of(self._limits, self._model))

    def set_model(self, model: Model) -> None:
        """What has been learned of thrust and drag bounds what is planned from now on."""
        self._model, self.guidance.capability = model, Capability.of(self._limits, model)

    def set_pace(self, share: float) -> None:
        """Fly the same path at a share of its speed, from 0 to 1. A landing is not slowed."""
        self._share = min(max(share, 0.0), 1.0)

    def brake(self) -> None:
        """Give up the plan, and come to rest from the next state, until the next request.

        It changes nothing in a landing, or if the reference is braked already.
        """
        if self.is_under_way and self.phase is not FlightPhase.LANDING:
            self._must_brake = not self.guidance.is_braked
            self._waiting_request = self._clear_height_m = None

    def sample(self, offsets_s: Array) -> Array:
        """The reference at rising times after the last `advance`. The next call overwrites it."""
        times_s = self.time_s + self._pace.ahead_s(offsets_s)
        trajectory = self.guidance.trajectory_from(self.time_s, float(times_s[-1]))
        samples = self._sampler.sample(trajectory, times_s)
        self._pace.scale(samples, offsets_s)
        return samples

    def request(self, request: Request, now_s: float) -> None:
        """Plan a goal or trajectory. One that comes before the vehicle flies is kept till then."""
        if self.phase is FlightPhase.LANDING:
            raise InputError("the vehicle is landing")
        now_s, is_stopping = now_s - self._pace.behind_s, self._must_hold or self._must_brake
        if self.is_under_way and not is_stopping and self._clear_height_m is None:
            request(self.guidance, now_s)
        else:
            trial = Guidance(self._parameters, self.guidance.capability)
            trial.hold(now_s, _ORIGIN, 0.0)
            request(trial, now_s)
            self._waiting_request = request
        self.refusal = None

    def follow(self, points: Points, start_s: float | None, now_s: float) -> None:
        """`request` a trajectory whose times count from `start_s`, or from when it is taken up."""
        self.request(
            lambda guidance, at_s: guidance.follow(at_s, points, start_s, self._pace.behind_s),
            now_s,
        )

    def hold(self) -> None:
        """Give up the plan, and stay where the next state is."""
        self._must_hold, self._waiting_request = self.is_under_way, None
        self._clear_height_m, self._is_frame_new = None, True

    def advance(self, now_s: float, state: VehicleState) -> bool:
        """Bring the guidance into line with the phase. True when a flight has just begun."""
        guidance, position_m = self.guidance, state.position_world_m
        now_s = self._advance_pace(now_s, state)
        if self._is_frame_new:
            guidance.take_off_m += float(position_m[2]) - self._height_m
        self._height_m, self._is_frame_new = float(position_m[2]), False
        has_begun = self.phase in _UNDER_CONTROL and not self.is_under_way
        if self.phase not in _UNDER_CONTROL or self._must_hold:
            self._is_landing = self._must_hold = self._must_brake = False
            guidance.hold(now_s, position_m, heading_rad(state))
        elif self._must_brake:
            self._must_brake, velocity_m_s = False, state.velocity_world_m_s
            guidance.brake(now_s, position_m, velocity_m_s, heading_rad(state), self._braking)
        elif has_begun:
            self._begin(now_s, state)
        if self.is_under_way and self._is_landing != (self.phase is FlightPhase.LANDING):
            self._is_landing = not self._is_landing
            # From the vehicle, which a barrier may have kept far from its reference.
            self._restart_at(now_s, state)
            if self._is_landing:
                guidance.land(now_s)
        if self._is_landing:
            self._wait_for_vehicle(now_s, position_m)
        if self._clear_height_m is not None and position_m[2] >= self._clear_height_m:
            self._clear_height_m = None
        if self.is_under_way and self._waiting_request and self._clear_height_m is None:
            request, self._waiting_request = self._waiting_request, None
            self._attempt(request, now_s)
        if self._reached is not guidance.trajectory and guidance.has_ended(now_s):
            self._check_arrival(state)
        return has_begun

    def _advance_pace(self, now_s: float, state: VehicleState) -> float:
        pace = self._pace
        self.time_s = pace.advance(now_s, self.guidance.planned_until_s)
        is_stopping = self._must_brake or self.phase is FlightPhase.LANDING
        is_free = not self.is_under_way or is_stopping or self.guidance.is_braked
        if (share := 1.0 if is_free else self._share) != pace.share:
            speed_m_s = math.hypot(*state.velocity_world_m_s) / max(pace.share, _SLOWEST_SHARE)
            pace.set_stopping_time(speed_m_s / self._braking.acceleration)
            pace.share = share
        if self._must_brake or not self.is_under_way:
            pace.restart()
        return self.time_s

    def _check_arrival(self, state: VehicleState) -> None:
        if (pose := self.guidance.destination) is None:
            return
        yaw_error_rad = math.remainder(heading_rad(state) - pose[3], math.tau)
        if (
            math.dist(state.position_world_m, pose[:3]) <= self._reach_m
            and math.hypot(*state.velocity_world_m_s) <= self._reach_m / _SETTLED_WITHIN_S
            and abs(yaw_error_rad) <= _REACHED_YAW_RAD
        ):
            self._reached = self.guidance.trajectory

    def _begin(self, now_s: float, state: VehicleState) -> None:
        position_m, yaw_rad = state.position_world_m, heading_rad(state)
        is_taking_off = self.phase is FlightPhase.TAKE_OFF
        if is_taking_off or math.isinf(self.guidance.take_off_m):
            self.guidance.take_off_m = self._height_m if is_taking_off else min(self._height_m, 0.0)
        self.guidance.start(now_s, position_m, state.velocity_world_m_s, yaw_rad, is_taking_off)
        self.is_under_way = True
        if is_taking_off:
            climb_m = self._parameters.take_off_height_m
            self._clear_height_m = float(position_m[2]) + min(_CLEAR_OF_GROUND_M, climb_m / 2)
            if self._parameters.kind == "none":
                above_m = position_m + np.array([0.0, 0.0, climb_m])
                self._attempt(lambda guidance, at_s: guidance.go_to(at_s, above_m, yaw_rad), now_s)

    def _attempt(self, request: Request, now_s: float) -> None:
        try:
            request(self.guidance, now_s)
        except InputError as error:
            self.refusal = f"the request from before the start failed: {error}"

    def _wait_for_vehicle(self, now_s: float, position_m: Array) -> None:
        (_, _, height_m, _), (_, _, climb_m_s, _) = self.guidance.trajectory.state_at(now_s)[:2]
        excess_m = position_m[2] - height_m - _LONGEST_LANDING_LEAD_M
        if excess_m > 0 > climb_m_s:
            self.guidance.lift(float(excess_m))

    def _restart_at(self, now_s: float, state: VehicleState) -> None:
        reference_m = self.guidance.trajectory.state_at(now_s)[0, :3]
        if not self._is_landing or math.dist(reference_m, state.position_world_m) > _ASTRAY_M:
            self.guidance.hold(now_s, state.position_world_m, heading_rad(state))
