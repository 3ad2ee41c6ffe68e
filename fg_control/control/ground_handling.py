"""What changes for a vehicle on the ground, or just off it."""

import math

from fg_control.control.guidance.trajectory import POSITION, VELOCITY
from fg_control.control.mission import Mission
from fg_control.control.mpc.baseline import FlatnessController
from fg_control.control.mpc.horizon import Mpc
from fg_control.control.obstacles.fence_keeper import GroundContact
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.calibration import Calibration
from fg_control.control.vehicle.ground import GroundDetector
from fg_control.control.vehicle.lift_off import LiftOff
from fg_control.control.vehicle.model import Model
from fg_control.control.vehicle.predictor import Predictor
from fg_control.records import Array, FlightPhase, VehicleState

# A reference below this height over the ground is meant to go there.
_LOW_REFERENCE_M = 0.5
# From this height, a wobble cannot bring a leg to the ground.
_CLEAR_M = 0.15
_LEVEL_REFERENCE_M = 0.3
_HEIGHT, _CLIMB = POSITION.start + 2, VELOCITY.start + 2


class GroundHandling(GroundDetector):
    """References are rows of a `Trajectory`'s samples, from now to the end of the horizon."""

    def __init__(self, mission: Mission, calibration: Calibration) -> None:
        super().__init__()
        self._mission, self._calibration, self._lift_off = mission, calibration, LiftOff()
        self._is_first_step = self._limits_climb = False

    def configure(self, parameters: MpcParameters) -> None:
        self._parameters = parameters

    def begin_flight(self, state: VehicleState) -> None:
        place_m = state.position_world_m.tolist()
        is_low = place_m[2] < self._parameters.reference.take_off_height_m
        self.start(place_m if is_low or self._mission.phase is FlightPhase.TAKE_OFF else None)
        self._is_first_step = True

    def observe(self, stamp_s: float, state: VehicleState, thrust: float) -> None:
        model = self._calibration.model
        self.update(stamp_s, state, (thrust / model.hover_thrust) ** model.thrust_exponent)

    @property
    def ceiling(self) -> float:
        """The most thrust to send."""
        return self._lift_off.ceiling

    def model_to_fly(self) -> Model:
        model, lift_off = self._calibration.model, self._lift_off
        return (
            model._replace(hover_thrust=lift_off.hover_thrust) if lift_off.is_under_way else model
        )

    def lift_off(
        self,
        now_s: float,
        state: VehicleState,
        reference: Array,
        commands: Predictor,
        method: Mpc | FlatnessController,
    ) -> bool:
        """Call in each cycle. True if `model_to_fly` has changed."""
        if not (self.on_ground or self._limits_climb) or not isinstance(method, Mpc):
            return False
        lift_off, calibration, limits = self._lift_off, self._calibration, self._parameters.limits
        was_under_way, model = lift_off.is_under_way, calibration.model
        is_first_step, self._is_first_step = self._is_first_step, False
        ahead_m = float(reference[-1, _HEIGHT] - state.position_world_m[2])
        if not self._mission.is_under_way or self._mission.phase is FlightPhase.LANDING:
            lift_off.end()
        elif was_under_way and ahead_m > 0:
            climb_m_s = float(state.velocity_world_m_s[2])
            hover = lift_off.update(now_s, climb_m_s, self.on_ground, commands, limits.max_thrust)
            if hover not in (None, model.hover_thrust) and self._parameters.calibration.enabled:
                calibration.suggest(hover)
        elif was_under_way:
            lift_off.end()
        elif self.on_ground:
            thrust = 0.0 if is_first_step else commands.thrust_at(now_s)
            if lift_off.begin(now_s, ahead_m, model.hover_thrust, thrust) and is_first_step:
                commands.forget(lift_off.ceiling)
        gentle_m_s = lift_off.climb_limit_m_s(now_s, float(reference[:, _CLIMB].max()))
        method.limit_climb(min(gentle_m_s, limits.climb_m_s))
        self._limits_climb = gentle_m_s < math.inf
        return was_under_way or lift_off.is_under_way

    def is_clear(self, state: VehicleState) -> bool:
        """Whether the vehicle is well away from the height at which it last rested."""
        ground_m = self.ground_height_m
        return ground_m is None or abs(state.position_world_m[2] - ground_m) > _CLEAR_M

    def is_on_legs(self, climb_ahead_m: float) -> bool:
        """A low hover that has not moved yet looks like the ground, but has no climb ahead."""
        return self.on_ground and abs(climb_ahead_m) > _LEVEL_REFERENCE_M

    def contact(self, reference_among_obstacles: Array | None) -> GroundContact:
        """A dodge must not end in the ground, unless the reference itself leads there."""
        flat, ground_m = reference_among_obstacles, self.ground_height_m
        if flat is None or ground_m is None or flat[:, _HEIGHT].min() < ground_m + _LOW_REFERENCE_M:
            ground_m = None
        phase = self._mission.phase
        is_lifting_off = self.on_ground and phase is FlightPhase.TAKE_OFF
        return GroundContact(self.on_ground, phase is FlightPhase.LANDING, ground_m, is_lifting_off)
