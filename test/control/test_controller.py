"""The public `Controller`, used as a script would."""

import re
import runpy

import numpy as np
import pytest

import fg_control as fg
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

LEVEL = [0, 0, 0, 1]


class Script:
    def __init__(self, params=None, start_m=(0.0, 0.0, 5.0)):
        self.controller = fg.Controller(params)
        self.simulator = Simulator(SimulatorParameters(initial_position_m=start_m))

    def fly(self, seconds, until_reached=False):
        positions_m = []
        for _ in range(round(100 * seconds)):
            self.simulator.advance_to(self.simulator.now_ns + 10**7)
            self.controller.set_state(self.simulator.truth)
            self.simulator.apply(self.controller.step(self.simulator.now_ns))
            positions_m.append(self.simulator.truth.position_world_m)
            if until_reached and self.reached:
                break
        return np.array(positions_m)

    @property
    def reached(self):
        return self.controller.status().values["reached"]


def test_without_a_state_there_is_no_command_and_the_status_says_why():
    controller = fg.Controller()
    controller.set_state(None)
    assert controller.step(0) is controller.reference() is controller.predicted_path() is None
    assert controller.status() == fg.Status("error", "no state yet", controller.status().values)


def test_later_parameters_win_in_every_form(checkout):
    layers = [checkout / "config" / "x500.yaml", "robot", {"vehicle": {"hover_thrust": 0.45}}]
    controller = fg.Controller(layers)
    controller.set_state(fg.VehicleState(0, [0, 0, 5], LEVEL, [0, 0, 0], [0, 0, 0]))
    assert controller.step(0).thrust == pytest.approx(0.45, abs=1e-3)
    controller.set_parameters({"vehicle.hover_thrust": 0.3})
    assert controller.status().values["hover_thrust"] == pytest.approx(0.3)


@pytest.mark.parametrize("start_m", [(0.0, 0.0, 0.0), (0.0, 0.0, 5.0)])
def test_a_goal_and_then_a_trajectory_are_reached_only_once_the_vehicle_is_there(start_m):
    script = Script(start_m=start_m)
    script.controller.set_goal([2, 1, 4], yaw_rad=1)
    assert np.linalg.norm(script.fly(10, until_reached=True)[-1] - [2, 1, 4]) < 0.15
    assert script.controller.status().message == "reached the goal"
    assert script.controller.reference().position_world_m == pytest.approx([2, 1, 4])
    assert script.controller.predicted_path().positions_m[-1] == pytest.approx([2, 1, 4], abs=0.02)

    script.controller.set_trajectory([0, 2, 4], [[2, 1, 4], [3, 1, 4], [2, 1, 4]])
    assert not script.reached
    path_m = script.fly(10, until_reached=True)
    assert 400 <= len(path_m) < 500 and path_m[200, 0] == pytest.approx(3, abs=0.05)
    script.controller.reset()
    script.fly(0.2)
    assert not script.reached


@pytest.mark.parametrize(
    "obstacle",
    [
        fg.Obstacle.sphere([3, 0, 5], 0.5),
        fg.Obstacle.cylinder([3, 0, 0], 0.5),
        fg.Obstacle.box([3, 0, 5], [1, 1, 1], fg.SO3.from_rpy(0, 0, np.pi / 2)),
    ],
)
def test_a_goal_inside_an_obstacle_is_reached_only_when_that_has_gone(obstacle):
    script = Script()
    script.controller.set_obstacle("in the way", obstacle, 0, lifetime_s=6.0)
    script.controller.set_goal([3, 0, 5])
    assert np.linalg.norm(script.fly(5.9) - [3, 0, 5], axis=1).min() > 0.75 and not script.reached
    script.fly(6, until_reached=True)
    assert script.reached and script.controller.status().values["alarms"] == 0


@pytest.mark.parametrize("offset_s", [-1.7e9, -30, 30, 1.7e9])
def test_an_obstacle_stamped_by_another_clock_is_still_avoided(offset_s, caplog):
    script, gaps_m = Script(), []
    script.controller.set_goal([4, 0, 5])
    for step in range(60):
        now_ns, centre_m = script.simulator.now_ns, [2.0, 0.015 * step - 0.5, 5.1]
        ball = fg.Obstacle.sphere(centre_m, 0.4)
        script.controller.set_obstacle("ball", ball, now_ns + round(offset_s * 1e9), 0.5)
        gaps_m.append(np.linalg.norm(script.fly(0.05)[-1] - centre_m))
    assert 0.65 < min(gaps_m) < 1.5
    assert caplog.text.count("s off this clock") == 1


def test_an_obstacle_keeps_its_stamp_after_a_pause_in_the_steps(caplog):
    controller = fg.Controller()
    for now_s, wanted in ((0.0, 0), (100.0, 1), (100.4, 1), (100.6, 0)):
        now_ns = round(now_s * 1e9)
        if now_s == 100.0:
            for name in ("kept", "removed"):
                controller.set_obstacle(name, fg.Obstacle.sphere([1, 0, 5], 0.2), now_ns, 0.5)
            controller.remove_obstacle("removed")
        controller.set_state(fg.VehicleState(now_ns, [0, 0, 5], LEVEL, [0, 0, 0], [0, 0, 0]))
        controller.step(now_ns)
        assert controller.status().values["obstacles"] == wanted
    assert "off this clock" not in caplog.text


def test_a_users_cost_pulls_by_its_weight_and_takes_new_data_in_flight():
    script = Script()
    # As strong as the default weight of 400, so the vehicle settles about half way.
    script.controller.add_factor("pull", lambda s, x: s.position_world_m[0] - x, 0.4, noise=0.05)
    assert script.fly(3)[-1, 0] == pytest.approx(0.2, abs=0.02)
    script.controller.set_data("pull", -0.6)
    assert script.fly(3)[-1, 0] == pytest.approx(-0.3, abs=0.03)
    with pytest.raises(fg.InputError, match="before its first step"):
        script.controller.add_factor("late", lambda s: s.position_world_m)


def test_a_users_constraint_holds_and_warns_where_it_cannot():
    script = Script()
    script.controller.add_inequality(
        "wall", lambda s, x: x - s.position_world_m[0], 1.0, noise=0.005
    )
    script.controller.set_goal([3, 0, 5])
    assert 0.95 < script.fly(5)[:, 0].max() < 1.03
    assert script.controller.status().level == "ok"
    script.controller.set_data("wall", 0.5)
    script.fly(0.05)
    assert "constraint wall is not met" in script.controller.status().message


def test_a_factor_that_is_not_finite_is_left_out_and_named():
    script = Script()
    script.controller.add_factor("root", lambda s, x: np.sqrt(x + s.position_world_m[0]), -5.0)
    assert np.abs(script.fly(2) - [0, 0, 5]).max() < 0.04
    assert "factor root or its derivative is not finite" in script.controller.status().message


@pytest.fixture(scope="module")
def controller():
    controller = fg.Controller()
    controller.add_factor(
        "near", lambda state, point_m: state.position_world_m - point_m, [0, 0, 0]
    )
    return controller


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: fg.Controller(3), "params is a YAML path"),
        (lambda c: fg.Controller("robto"), "the nearest is robot"),
        (lambda c: fg.Controller({"vehicle.hover": 0.4}), "vehicle.hover_thrust"),
        (lambda c: fg.Controller({"factor_modules": ["absent.py"]}), "no such file"),
        (lambda c: fg.Controller({"factor_modules": ["json"]}), "no function setup_controller"),
        (lambda c: c.set_state({"position": 1}), "VehicleState, not dict"),
        (lambda c: c.step(0.01), "whole nanoseconds"),
        (lambda c: c.set_goal([1, 2]), "position_m must be 3 numbers, not 2"),
        (lambda c: c.set_goal("1 2 3"), "position_m must be 3 numbers"),
        (lambda c: c.set_goal([1, 2, np.nan]), "finite"),
        (lambda c: c.set_goal([1, 2, 3], "north"), "yaw_rad must be a number"),
        (lambda c: c.set_trajectory([0, 1], [[0, 0, 1]]), "2 x 3 numbers, not 1 x 3"),
        (lambda c: c.set_trajectory([0, 1], [[0, 0, 1], [0, 0]]), "positions_m must be"),
        (lambda c: c.set_trajectory([0], [[0, 0, 1]], yaws_rad=[[0]]), "yaws_rad must be"),
        (lambda c: c.set_obstacle("a", [0, 0, 0], 0), "Obstacle, not list"),
        (lambda c: c.set_obstacle([], fg.Obstacle.sphere([0, 0, 0], 1), 0), "Hashable"),
        (lambda c: c.remove_obstacle(("a", [])), "Hashable"),
        (lambda c: fg.Obstacle.sphere([0, 0, 0], -1), "radius_m must be finite and not negative"),
        (lambda c: fg.Obstacle.box([0, 0, 0], [1, 1, 1], 0.5), "must be an SO3"),
        (lambda c: c.set_parameters({"rate_hz": 50}), "read-only"),
        (lambda c: c.add_factor("near", len), "is taken"),
        (lambda c: c.add_factor("my factor", len), "letters and digits"),
        (lambda c: c.add_factor("slip", lambda state: state.position), "position"),
        (lambda c: c.set_data("far", 1.0), "there are ['near']"),
        (lambda c: c.set_data("near", [1, 2]), "must be like [0, 0, 0]"),
        (lambda c: c.set_data("near", [1, 2, np.inf]), "finite"),
        (lambda c: fg.Command(0, [0, 0, 0], None), "Command: thrust must be a number"),
        (lambda c: fg.ImuSample(0, [0, 0, 0], [[0, 0, 1]]), "3 numbers, not 1 x 3"),
        (lambda c: fg.fly(None), "scenario must be text or a path"),
    ],
)
def test_a_callers_mistake_is_named(controller, call, cause):
    with pytest.raises(fg.InputError, match=re.escape(cause)):
        call(controller)


def test_a_record_keeps_its_own_copy():
    buffer = np.zeros(3)
    sample = fg.ImuSample(np.int64(1), buffer, (0, 0, 9))
    buffer[0] = 1.0
    assert not sample.angular_velocity_rad_s.any() and type(sample.stamp_ns) is int


@pytest.mark.parametrize(
    ("name", "most_lines", "figure", "bound"),
    [("rotorpy_goal", 39, "error_m", 0.15), ("point_in_view", 29, "widest_deg", 45.0)],
)
def test_the_example_does_what_it_says(checkout, name, most_lines, figure, bound):
    if name == "rotorpy_goal":
        pytest.importorskip("rotorpy")
    path = checkout / "examples" / f"{name}.py"
    assert len(path.read_text("utf-8").splitlines()) <= most_lines
    assert runpy.run_path(str(path), run_name="__main__")[figure] < bound
