"""The controller as its users see it."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from fg_control.control.cycle import ControlCycle
from fg_control.control.guidance.points import Points
from fg_control.control.guidance.trajectory import POSITION, VELOCITY, YAW, YAW_RATE
from fg_control.control.mpc.user_terms import UserTerm
from fg_control.control.obstacles.obstacle import Obstacle
from fg_control.control.parameters import MpcParameters
from fg_control.control.planning.worker import Planner
from fg_control.control.sightings import Sightings
from fg_control.control.vehicle.learned import learned_vehicle, save_vehicle
from fg_control.core.graph.graph import ResidualFunction
from fg_control.core.graph.user_factor import UserFactor
from fg_control.core.problem.losses import Loss
from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters.effects import revised
from fg_control.parameters.factor_modules import run_factor_modules
from fg_control.parameters.files import parameters_of
from fg_control.parameters.sources import Params, layers_of
from fg_control.parameters.values import flatten, leaves
from fg_control.records import (
    Command,
    Status,
    Track,
    VehicleState,
    as_array,
    as_number,
    as_stamp_ns,
)


class Controller:
    """The model-predictive controller of the `mpc` node, without ROS.

    `params` is a YAML path, a shipped configuration's name, a mapping with nested or dotted keys,
    or a list of these, of which later ones win. Everything is compiled here. Give it each state,
    and call `step` at `rate_hz`. It flies from the first state, on the ground or in the air.

    Stamps are nanoseconds on one clock. A call that raises `InputError` changes nothing.
    """

    def __init__(self, params: Params = None) -> None:
        self._attach(ControlCycle(parameters_of(MpcParameters, "mpc", params)))

    def _attach(self, cycle: ControlCycle) -> None:
        self._cycle, self._sightings = cycle, Sightings(cycle)
        run_factor_modules(cycle.parameters.factor_modules, "setup_controller", self)

    def set_state(self, state: VehicleState | None) -> None:
        """Give the newest state. None, as from an estimator that has none, is passed over."""
        if state is not None:
            self._cycle.set_state(_instance("state", state, VehicleState))

    def step(self, now_ns: int) -> Command | None:
        """The command to send now, or None where there is no safe one; `status` says why."""
        now_ns = as_stamp_ns("now_ns", now_ns)
        self._sightings.advance(now_ns)
        output = self._cycle.step(now_ns)
        return None if output is None else output.command

    def status(self) -> Status:
        """How the flight goes. `values["reached"]` tells that a goal or an end has been reached."""
        return self._cycle.status()

    def set_goal(self, position_m: Any, yaw_rad: float | None = None) -> None:
        """Fly to a point, round still obstacles, and stay. Without a yaw, keep the heading."""
        yaw_rad = None if yaw_rad is None else as_number("yaw_rad", yaw_rad)
        self._cycle.set_goal(as_array("position_m", position_m, (3,)), yaw_rad)

    def set_trajectory(
        self,
        times_s: Any,
        positions_m: Any,
        velocities_m_s: Any = None,
        accelerations_m_s2: Any = None,
        yaws_rad: Any = None,
        *,
        start_ns: int | None = None,
    ) -> None:
        """Fly through timed points, one to a row. Times count from `start_ns`, or from now.

        They are smoothed, and slowed where the limits demand it; `status` then warns. Points that
        are sent again, or that continue those before them, do not start the flight afresh.
        """
        times_s = as_array("times_s", times_s, (-1,))
        count = len(times_s)
        positions_m = as_array("positions_m", positions_m, (count, 3))
        optional = [
            None if values is None else as_array(name, values, shape)
            for name, values, shape in (
                ("velocities_m_s", velocities_m_s, (count, 3)),
                ("accelerations_m_s2", accelerations_m_s2, (count, 3)),
                ("yaws_rad", yaws_rad, (count,)),
            )
        ]
        points = Points.of(times_s, positions_m, *optional)
        start_ns = None if start_ns is None else as_stamp_ns("start_ns", start_ns)
        self._cycle.set_trajectory(points, start_ns)

    def set_obstacle(
        self, name: Hashable, obstacle: Obstacle, stamp_ns: int, lifetime_s: float = math.inf
    ) -> None:
        """Say where an obstacle was at a time. Its motion follows from the calls with one name.

        A stamp over 1 s old or 0.1 s ahead is replaced by the present, with a logged warning.
        """
        shape = _instance("obstacle", obstacle, Obstacle)._shape
        stamp_ns = as_stamp_ns("stamp_ns", stamp_ns)
        if not as_number("lifetime_s", lifetime_s) > 0:
            raise InputError(f"lifetime_s must be above 0, not {lifetime_s}")
        try:
            self._sightings.add(_key(name), shape, stamp_ns, lifetime_s)
        except InputError as error:
            raise InputError(f"obstacle {name!r}: {error}") from None

    def remove_obstacle(self, name: Hashable) -> None:
        """Forget an obstacle, if there is one of that name."""
        self._sightings.remove(_key(name))

    def set_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change parameters in flight, by nested or dotted keys."""
        entries: Any = layers_of(_instance("changes", changes, Mapping), "mpc")[0]
        before = self._cycle.parameters
        changed = revised(before, {entry.name: entry.value for entry in entries})
        values = flatten(before)
        for leaf in leaves(changed):
            if leaf.declaration.read_only and leaf.value != values[leaf.name]:
                raise InputError(f"{leaf.name}: is read-only; give it to the constructor")
        self._cycle.set_parameters(changed)

    def reset(self) -> None:
        """Drop the plan, and hold at the next state. Call it when the world frame has jumped."""
        self._cycle.notice_estimator_reset()

    def reference(self) -> VehicleState | None:
        """Where the last step wanted the vehicle to be. Its orientation is the heading alone."""
        if (output := self._cycle.output) is None:
            return None
        flat, half_yaw_rad = output.reference, output.reference[YAW] / 2
        heading = np.array([0.0, 0.0, math.sin(half_yaw_rad), math.cos(half_yaw_rad)])
        rates_rad_s = np.array([0.0, 0.0, flat[YAW_RATE]])
        stamp_ns = output.command.stamp_ns
        return VehicleState(stamp_ns, flat[POSITION], heading, flat[VELOCITY], rates_rad_s)

    def predicted_path(self) -> Track | None:
        """The plan of the last step, over the horizon."""
        return None if self._cycle.output is None else Track(*self._cycle.predicted_path())

    def calibration(self) -> dict[str, Any]:
        """What has been learned of the vehicle, as `params` for the next flight. Empty at first."""
        return learned_vehicle(self.status().values)

    def save_calibration(self, path: FilePath) -> None:
        """Write `calibration()` as a parameter file. It waits for the disk, so land first."""
        save_vehicle(path, self.calibration())

    def add_factor(
        self,
        name: str,
        function: ResidualFunction,
        *data: Any,
        noise: Any = 1.0,
        loss: Loss | None = None,
    ) -> None:
        """Add a cost on every state of the horizon, before the first step.

        `function(state, *data)` returns a vector that should be zero. `state` has
        `position_world_m`, `velocity_world_m_s`, `rotation` (an `SO3`, body to world) and
        `angular_velocity_body_rad_s`. An error of `noise` costs as much as a weight of 1 does in
        `weights`; 0.05 is as strong as a position in metres is by default.
        """
        factor = UserFactor(name, function, data, self._cycle.user_factors)
        self._cycle.add_term(UserTerm(factor, False, noise, loss))

    def add_inequality(
        self, name: str, function: ResidualFunction, *data: Any, noise: Any = 0.01
    ) -> None:
        """Like `add_factor`, for a vector that should stay at or above zero.

        It yields where it cannot be met, so that there always is a command, and the status then
        warns. A smaller `noise` yields less.
        """
        factor = UserFactor(name, function, data, self._cycle.user_factors)
        self._cycle.add_term(UserTerm(factor, True, noise, None))

    def set_data(self, name: str, *data: Any) -> None:
        """Replace the data of a factor or an inequality, from the next step on."""
        self._cycle.set_data(name, data)


class HostedController(Controller):
    """For the node and for simulated flights, which choose its parts and look inside its cycle."""

    def __init__(
        self, parameters: MpcParameters, method: str = "mpc", planner: Planner | None = None
    ) -> None:
        self.cycle = ControlCycle(parameters, method, planner)
        self._attach(self.cycle)


def _key(name: Hashable) -> Hashable:
    try:
        hash(name)
    except TypeError:
        raise InputError(f"name must be Hashable, as text is, not {name!r}") from None
    return name


def _instance(name: str, value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of the type {kind.__name__}, not {type(value).__name__}")
    return value
