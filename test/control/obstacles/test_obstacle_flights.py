"""Whole flights among obstacles, with the estimator in the loop and the default gains."""

import csv
import runpy

import numpy as np
import pytest

from fg_control.control.obstacles.shapes import sphere
from fg_control.core.codegen.kernel import Kernel
from fg_control.logs.tum import read_tum
from fg_control.records import FlightPhase
from fg_control.simulation.flight.lock_step import LockStepFlight, fly_in_lock_step
from fg_control.simulation.flight.outputs import write_outputs
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

# How long each takes to go wrong without the barrier.
SCENARIOS = {
    "static_obstacle": 6.0,
    "moving_obstacle": 8.0,
    "thrown_ball": 5.5,
    "cluttered": 11.0,
    "geofence": 5.5,
}
ALOFT = {"initial_position_m": [0.0, 0.0, 2.0]}
BOX = {"geofence.shape": "box", "geofence.size_m": [4.0, 4.0]}
BALL = {"geofence.shape": "sphere", "geofence.centre_m": [0.0, 0.0, 2.5], "geofence.radius_m": 2.0}


def fly(scenario):
    return summarize(scenario, fly_in_lock_step(scenario))


class Flight(LockStepFlight):
    def __init__(self, mpc=None, simulator=ALOFT):
        self.scenario = load_scenario("hover").updated(mpc=mpc or {}, simulator=simulator)
        super().__init__(self.scenario)
        self.go_on(0.5)

    def go_on(self, duration_s):
        for _ in range(round(100 * duration_s)):
            self.tick()
        assert self.failure is None

    @property
    def position_m(self):
        return self.simulator.truth.position_world_m

    def summary(self):
        return summarize(self.scenario, self.finish())


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_scenario_needs_the_barrier_and_passes_with_it(name):
    scenario = load_scenario(name, seed=3)
    summary = fly(scenario)
    assert summary["success"], summary
    assert summary.get("min_clearance_m", summary.get("min_fence_clearance_m")) > 0.03
    assert "no_safe_plan_s" not in summary
    unguarded = {"mpc": {"barrier.enabled": False}, "settings": {"duration_s": SCENARIOS[name]}}
    failure = fly(scenario.updated(**unguarded))["failure"]
    assert ("outside the geofence" if name == "geofence" else "hit the obstacle") in failure


def test_a_far_obstacle_leaves_the_tracking_alone():
    alone = load_scenario("line")
    beside = fly(alone.updated(simulator={"obstacles.far.position_m": [5.0, 10.5, 2.0]}))
    assert beside["min_clearance_m"] == pytest.approx(9.75, abs=0.05)
    assert beside["tracking_rmse_m"] == pytest.approx(fly(alone)["tracking_rmse_m"], rel=0.05)


@pytest.mark.parametrize(
    ("mpc", "world", "goal_m"),
    [
        ({}, {"obstacles.a.position_m": [2.3, 0, 2], "obstacles.a.radius_m": 0.8}, [2.0, 0, 2]),
        ({}, {"obstacles.a.position_m": [2.0, 0, 2], "obstacles.a.shape": "box"}, [2.0, 0, 2]),
        (BOX | {"geofence.ceiling_m": 3.0}, {}, [4.0, 4.0, 4.0]),
        (BOX | {"geofence.floor_m": 1.5}, {}, [0.0, 0.0, 0.5]),
        (BALL, {}, [5.0, 0.0, 2.0]),
    ],
    ids=["sphere", "box", "corner", "floor", "round fence"],
)
def test_a_forbidden_goal_ends_in_a_calm_stop_at_the_boundary(mpc, world, goal_m):
    flight = Flight(mpc | {"reference.kind": "none"}, ALOFT | world)
    flight.cycle.set_goal(np.array(goal_m))
    flight.go_on(6.0)
    summary, record = flight.summary(), flight.finish()
    assert 0.05 < summary.get("min_clearance_m", summary.get("min_fence_clearance_m")) < 0.25
    assert np.linalg.norm(record.truth.velocities_m_s[-250:], axis=1).max() < 0.15
    commands = record.commands.values[-150:]
    assert commands[:, :2].std(axis=0).max() < 0.6
    assert np.abs(np.diff(commands[:, :2], axis=0)).max() < 0.5
    assert commands[:, 3].std() < 0.03
    assert flight.cycle.status().level == "ok"


@pytest.mark.parametrize("fence", [BOX, BALL], ids=["box", "sphere"])
def test_take_off_and_landing_cross_the_underside_of_the_fence(fence):
    flight = Flight(fence | {"geofence.floor_m": 1.2}, {"initial_position_m": [1.0, 0.0, 0.0]})
    flight.go_on(3.0)
    np.testing.assert_allclose(flight.position_m, [1.0, 0.0, 2.0], atol=0.1)
    flight.cycle.set_phase(FlightPhase.LANDING)
    flight.go_on(5.0)
    np.testing.assert_allclose(flight.position_m, [1.0, 0.0, 0.0], atol=0.1)


def test_a_vehicle_outside_the_fence_returns_at_a_calm_speed():
    flight = Flight(BOX, {"initial_position_m": [5.0, 0.0, 0.0]})
    flight.go_on(7.0)
    assert 1.7 < flight.position_m[0] < 2.0
    assert np.abs(flight.finish().truth.velocities_m_s[:, 0]).max() < 2.0


def test_a_dodge_does_not_end_in_the_ground():
    descending = {"obstacles.a.position_m": [0, 0, 5.0], "obstacles.a.velocity_m_s": [0, 0, -1.0]}
    flight = Flight({"reference.height_m": 0.7}, descending)
    flight.go_on(5.5)
    assert flight.finish().truth.positions_m[500:, 2].min() > 0.08
    assert flight.summary()["min_clearance_m"] > 0


def test_obstacles_come_and_go_without_compiling_and_the_worst_are_kept(monkeypatch, caplog):
    flight = Flight()
    monkeypatch.setattr(Kernel, "__init__", None)
    now_ns = flight.simulator.now_ns
    for index in range(60):
        place_m = [2.5 * np.cos(index), 2.5 * np.sin(index), 0.5 if index % 2 else 4.0]
        flight.cycle.set_obstacle(index, sphere(place_m, 0.2), now_ns, now_ns + 2_500_000_000)
    # Further away than all of those at first, but on its way.
    least_m = np.inf
    for step in range(40):
        centre_m = np.array([7.0 - 0.25 * step, 0.0, 2.0])
        flight.cycle.set_obstacle("ball", sphere(centre_m, 0.2), flight.simulator.now_ns)
        least_m = min(least_m, np.linalg.norm(centre_m - flight.position_m))
        flight.go_on(0.05)
    assert least_m > 0.45
    assert "37 obstacles beyond barrier.capacity" in flight.cycle.status().message
    assert "beyond barrier.capacity" in caplog.text
    flight.cycle.remove_obstacle("ball")
    flight.go_on(0.6)
    assert flight.cycle.status().values["obstacles"] == 0
    assert flight.summary()["most_obstacles_ignored"] == 37


def test_without_a_safe_plan_it_does_its_best_and_says_so(caplog):
    walls = {
        "obstacles.left.position_m": [0.0, 1.1, 2.0],
        "obstacles.right.position_m": [0, -1.2, 2],
    }
    for side in ("left", "right"):
        walls |= {f"obstacles.{side}.shape": "box", f"obstacles.{side}.size_m": [50.0, 2.0, 50.0]}
    flight = Flight(walls)
    flight.go_on(5.0)
    assert flight.finish().truth.positions_m[-250:, 1].mean() == pytest.approx(-0.05, abs=0.025)
    assert flight.cycle.status().message.startswith("no safe plan")
    assert "no safe plan" in caplog.text
    summary = flight.summary()
    assert summary["no_safe_plan_s"] > 1.5
    assert "hit the obstacle" in summary["failure"]


def test_a_blocked_way_fails_a_scenario_that_must_arrive():
    wall = {"obstacles.sphere.shape": "box", "obstacles.sphere.size_m": [1.0, 50.0, 50.0]}
    scenario = load_scenario("static_obstacle").updated(
        simulator=ALOFT | wall, settings={"max_error_m": 20.0, "duration_s": 5.0}
    )
    summary = fly(scenario)
    assert "from its goal" in summary["failure"]
    assert summary["min_clearance_m"] > 0.05


def test_the_files_give_the_clearance_in_the_summary(tmp_path):
    known = {
        "obstacles.post.shape": "cylinder",
        "obstacles.post.position_m": [3.0, 3.0, 0.0],
        "obstacles.crate.shape": "box",
        "obstacles.crate.position_m": [-3.0, 3.0, 0.5],
    }
    scenario = load_scenario("thrown_ball").updated(
        settings={"duration_s": 2.0},
        simulator=ALOFT | {"obstacles.ball.throw_time_s": 0.3},
        mpc=known | BOX,
    )
    record = fly_in_lock_step(scenario)
    summary = write_outputs(tmp_path, scenario, record, summarize(scenario, record))
    with (tmp_path / "obstacles.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["time", "id", "x", "y", "z", "radius"]
    table = np.array(rows, dtype=float)
    stamps_ns, positions_m, _ = read_tum(tmp_path / "truth.tum")
    vehicle_m = positions_m[stamps_ns.searchsorted(np.round(table[:, 0] * 1e9))]
    distances_m = np.linalg.norm(vehicle_m - table[:, 2:5], axis=1) - table[:, 5]
    assert distances_m.min() - 0.25 == pytest.approx(summary["min_clearance_m"], abs=1e-4)
    assert set(table[:, 1]) == {0, 1, 2}
    assert summary["report"] is not None


def test_the_example_shows_the_papers_trends(checkout, tmp_path):
    example = runpy.run_path(str(checkout / "examples" / "barrier_gains.py"))
    least_m = example["main"](tmp_path / "gains.png")
    by_alpha = [least_m[alpha, example["HELD_GAMMA_S"]] for alpha in example["ALPHAS_PER_S"]]
    by_gamma = [least_m[example["HELD_ALPHA_PER_S"], gamma] for gamma in example["GAMMAS_S"]]
    assert by_alpha == sorted(by_alpha, reverse=True)
    assert by_gamma == sorted(by_gamma)
    assert min(by_alpha[0] - by_alpha[-1], by_gamma[-1] - by_gamma[0]) > 0.1
    assert (tmp_path / "gains.png").stat().st_size > 10_000
