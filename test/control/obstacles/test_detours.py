"""The planner and its supervisor, with a vehicle that follows its reference exactly."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.guidance import Guidance
from fg_control.control.obstacles.shapes import box, cylinder, separation, sphere
from fg_control.control.obstacles.tracker import ObstacleTracker
from fg_control.control.parameters import MpcParameters
from fg_control.control.planning.detours import Detours
from fg_control.control.planning.worker import InlinePlanner, WorkerPlanner
from fg_control.control.vehicle.model import NOMINAL
from fg_control.core.geometry.rotation import SO3
from fg_control.parameters.values import updated
from fg_control.simulation.flight.lock_step import LockStepFlight, fly_in_lock_step
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

STEP_S = 0.05
START, GOAL = np.array([0.0, 0.0, 2.0]), np.array([10.0, 0.0, 2.0])
FENCE = {"geofence.shape": "box", "geofence.size_m": [30.0, 10.0], "geofence.ceiling_m": 4.0}
WALL = [box([5, 0, 2], [0.4, 12, 6])]


def wall_with_gap(middle_m, width_m=1.5, x_m=5):
    return [box([x_m, middle_m + side * (width_m / 2 + 6), 2], [0.4, 12, 6]) for side in (-1, 1)]


class Bench:
    def __init__(self, obstacles, settings=FENCE, planner=None, start=START):
        self.parameters = updated(MpcParameters(), settings)
        capability = Capability.of(self.parameters.limits, NOMINAL)
        self.guidance = Guidance(self.parameters.reference, capability)
        self.tracker = ObstacleTracker()
        self.detours = Detours(self.guidance, self.tracker, planner or InlinePlanner())
        self.detours.configure(self.parameters)
        self.now_s, self.samples, self.position = 0.0, [], np.array(start, float)
        self.guidance.hold(0.0, self.position, 0.0)
        self.place(obstacles)

    def place(self, obstacles):
        self.obstacles = obstacles
        for key in self.tracker.keys():  # noqa: SIM118
            self.tracker.remove(key)
        for key, obstacle in enumerate(obstacles):
            self.tracker.sight(key, obstacle, self.now_s, np.inf, still=True)

    def fly(self, duration_s, goal=None, yaw=None):
        if goal is not None:
            self.guidance.go_to(self.now_s, np.array(goal, float), yaw)
        for _ in range(round(duration_s / STEP_S)):
            self.detours.update(self.now_s, self.position, self.now_s)
            self.now_s += STEP_S
            self.samples.append(self.guidance.sample(np.array([self.now_s]))[0])
            self.position = self.samples[-1][:3]
        return self

    def assert_flown_safely_to(self, goal, room_m=0.4):
        samples = np.array(self.samples)
        assert self.position == pytest.approx(goal, abs=1e-6)
        sizes = [np.linalg.norm(samples[:, first : first + 3], axis=1) for first in (3, 6, 9)]
        assert np.all(np.max(sizes, axis=1) <= np.array([3.0, 3.0, 24.0]) + 1e-6)
        assert samples[:, 5].min() >= -1.0 - 1e-6 and samples[:, 5].max() <= 1.5 + 1e-6
        # No jump in position, velocity or acceleration.
        jumps = np.abs(np.diff(samples[:, :9], axis=0)) / STEP_S
        assert np.all(jumps <= np.repeat([3.0, 3.0, 24.0], 3) + 1e-6)
        moving = samples[sizes[0] > 0, :3]
        assert min(separation(p, o).clearance_m for p in moving for o in self.obstacles) >= room_m


@pytest.mark.parametrize(("middle_m", "width_m"), [(3.5, 1.5), (-2.0, 0.96)])
def test_an_offset_gap_is_found_and_flown_within_the_limits(middle_m, width_m):
    bench = Bench(wall_with_gap(middle_m, width_m)).fly(13, GOAL, yaw=2.0)
    bench.assert_flown_safely_to(GOAL)
    assert bench.detours.plan_count == 1 and bench.samples[-1][12] == pytest.approx(2.0)


def test_a_plan_starts_after_the_lead_time_and_is_repeatable():
    first, second = (Bench(wall_with_gap(3)).fly(2, GOAL) for _ in range(2))
    assert np.array_equal(first.samples, second.samples)
    assert np.flatnonzero(np.array(first.samples)[:, 3:6].any(axis=1))[0] == 0.5 / STEP_S


def test_a_window_in_a_slanted_wall_and_the_way_out_of_a_dead_end():
    turn = SO3(Rotation.from_euler("zy", [0.4, 0.2]).as_quat())
    places = [([0, -7.7, 0], [0.3, 20, 30]), ([0, 13.7, 0], [0.3, 20, 30])]
    places += [([0, 3, 6.4], [0.3, 2, 10]), ([0, 3, -5], [0.3, 2, 10])]
    frame = [box(turn @ np.array(at, float) + [5, 0, 2], size, turn) for at, size in places]
    Bench(frame).fly(14, GOAL).assert_flown_safely_to(GOAL)
    pocket = [box([2, 0, 2], [0.3, 5, 9]), *(box([0, y, 2], [4, 0.3, 9]) for y in (-2.4, 2.4))]
    Bench([*pocket, cylinder([6, 2, 0], 1.0)]).fly(18, GOAL).assert_flown_safely_to(GOAL)


def test_without_a_fence_a_long_wall_is_crossed_above_and_never_below():
    bench = Bench([box([5, 0, 2.2], [0.4, 80, 4])], {}, start=[0, 0, 0]).fly(16, [10, 0, 1])
    bench.assert_flown_safely_to([10, 0, 1])
    positions = np.array(bench.samples)[:, :3]
    assert np.abs(positions[positions[:, 2] < 0.25, :2]).max() < 0.3


def test_a_spherical_fence_is_kept():
    settings = {
        "geofence.shape": "sphere",
        "geofence.centre_m": [5.0, -1.0, 2.0],
        "geofence.radius_m": 5.5,
    }
    bench = Bench([box([5, -0.6, 2], [0.4, 8, 20])], settings).fly(14, GOAL)
    bench.assert_flown_safely_to(GOAL)
    assert np.linalg.norm(np.array(bench.samples)[:, :3] - [5, -1, 2], axis=1).max() <= 5.32


def test_a_far_goal_is_reached_in_parts():
    bench = Bench([box([5, 0, 2], [1, 3, 3]), sphere([110, 0, 2], 3.0)], {}).fly(65, [130, 0, 2])
    bench.assert_flown_safely_to([130, 0, 2])


def test_with_no_way_it_holds_says_why_and_goes_once_there_is_one():
    bench = Bench(WALL).fly(3, GOAL)
    assert np.array_equal(bench.position, START)
    assert bench.detours.activity == "no way" and "no gap of 0.90 m" in bench.detours.failure
    bench.place(wall_with_gap(-3))
    bench.fly(15).assert_flown_safely_to(GOAL)
    assert bench.detours.failure is None


def test_it_replans_when_the_way_becomes_blocked():
    bench = Bench([]).fly(0.5, [14, 0, 2])
    bench.place(wall_with_gap(3, x_m=9))
    bench.fly(2.0)
    assert bench.detours.plan_count == 1
    bench.place(wall_with_gap(-3, x_m=9))
    bench.fly(16).assert_flown_safely_to([14, 0, 2])
    assert bench.detours.plan_count == 2


def test_goals_that_come_faster_than_plans_still_get_through():
    bench = Bench(wall_with_gap(3))
    for cycle in range(30):
        bench.fly(0.1, [10, 0.01 * cycle, 2])
    assert bench.position[0] > 1.0
    bench.fly(10).assert_flown_safely_to([10, 0.29, 2])


def test_a_goal_in_an_obstacle_or_beyond_the_fence_ends_at_the_boundary():
    assert Bench(WALL).fly(5, [5, 0, 2]).detours.activity == "idle"
    # The plan comes to rest at the boundary, from where the barriers hold the vehicle back.
    for obstacles, goal, boundary in (([sphere(GOAL, 1.0)], GOAL, 8.54), ([], [40, 0, 2], 14.8)):
        bench = Bench([*wall_with_gap(3), *obstacles]).fly(1, goal)
        assert bench.guidance.trajectory.end_pose[:3] == pytest.approx([boundary, 0, 2], abs=0.03)
        assert bench.fly(13).detours.activity == "idle"


def test_a_goal_just_behind_a_thin_wall_is_approached_from_its_side():
    bench = Bench([box([5, 0, 2], [0.02, 4, 9])]).fly(1, [5.1, 0, 2])
    assert bench.guidance.trajectory.end_pose[:3] == pytest.approx([5.47, 0, 2], abs=0.01)
    assert bench.fly(10).detours.plan_count == 1


def test_patterns_moving_obstacles_and_a_disabled_planner_are_left_to_the_barriers():
    line = Bench(wall_with_gap(3), FENCE | {"reference.kind": "line"})
    line.guidance.start(0.0, START, np.zeros(3), 0.0)
    moving = Bench([])
    rolling = {
        "obstacles.a.position_m": [5.0, 0.0, 2.0],
        "obstacles.a.velocity_m_s": [0.5, 0.0, 0.0],
    }
    moving.tracker.configure(updated(MpcParameters(), rolling).obstacles, 0.0)
    disabled = Bench(wall_with_gap(3), {"planner.enabled": False})
    for bench in (line.fly(6), moving.fly(6, GOAL), disabled.fly(6, GOAL)):
        assert not np.array(bench.samples)[:, 1].any() and bench.position[0] == 10.0


class SlowPlanner(InlinePlanner):
    polls = 0

    def answer(self, is_due):
        self.polls += 1
        return super().answer(self.polls % 25 == 0)


def test_a_plan_that_comes_too_late_is_made_again_from_rest():
    bench = Bench([], planner=SlowPlanner()).fly(1.0, [14, 0, 2])
    bench.place([box([9, 0, 2], [0.4, 4, 9])])
    bench.fly(14).assert_flown_safely_to([14, 0, 2])


def test_a_plan_for_a_goal_that_was_given_up_is_dropped():
    bench = Bench(wall_with_gap(3)).fly(0.2, GOAL).fly(4, [-3, 0, 2])
    bench.assert_flown_safely_to([-3, 0, 2])
    assert bench.detours.plan_count == 0


def wait_until(condition, action=lambda: None):
    deadline_s = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline_s
        action()
        time.sleep(0.02)


def test_the_worker_plans_on_the_side_and_is_replaced_when_it_dies(monkeypatch):
    monkeypatch.setattr("fg_control.control.planning.worker._NICENESS", 0)
    worker = WorkerPlanner()
    try:
        bench = Bench(wall_with_gap(3), planner=worker).fly(STEP_S, GOAL)
        worker.process.kill()
        wait_until(lambda: bench.detours.failure, lambda: bench.fly(STEP_S))
        assert "process has ended" in bench.detours.failure
        wait_until(lambda: bench.detours.plan_count, lambda: bench.fly(STEP_S))
        bench.fly(12).assert_flown_safely_to(GOAL)
    finally:
        worker.close()


def test_the_worker_ends_with_a_parent_that_is_killed():
    script = (
        "import os; from fg_control.control.planning.worker import WorkerPlanner; "
        "worker = WorkerPlanner(); os.kill(os.getpid(), 9)"
    )
    # The worker inherits the output, which therefore ends only when the worker does.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, timeout=200, env=environment
    )
    assert (run.returncode, run.stderr) == (-9, b"")


def test_the_passage_is_flown_without_contact():
    scenario = load_scenario("passage", seed=3)
    summary = summarize(scenario, fly_in_lock_step(scenario))
    assert summary["success"] and summary["min_clearance_m"] > 0.2


def test_a_closed_passage_is_reported_and_the_vehicle_holds():
    closed = load_scenario("passage").updated(
        settings={"true_state": True},
        simulator={"obstacles.left.size_m": [0.5, 6.0, 4.0], "initial_position_m": [0.0, 0.0, 2.0]},
    )
    flight = LockStepFlight(closed)
    for _ in range(400):
        flight.tick()
    status = flight.cycle.status()
    assert status.level == "warn" and "no way to the goal: no gap" in status.message
    assert np.linalg.norm(flight.finish().truth.positions_m[-1] - START) < 1.0


def test_a_new_goal_right_after_a_reset_does_not_revive_the_plan_from_before():
    bench = Bench(wall_with_gap(3)).fly(2.0, GOAL)
    bench.position, bench.samples = np.array([-2.0, -3.0, 2.0]), []
    bench.guidance.hold(bench.now_s, bench.position, 0.0)
    bench.fly(16, GOAL).assert_flown_safely_to(GOAL)
    assert bench.samples[0][:3] == pytest.approx([-2, -3, 2], abs=0.01)


def test_a_plan_for_a_fence_that_has_since_changed_is_dropped():
    bench = Bench(wall_with_gap(4)).fly(0.2, GOAL)
    bench.detours.configure(updated(bench.parameters, {"geofence.size_m": [30.0, 4.0]}))
    bench.fly(3)
    assert bench.detours.activity == "no way" and np.array_equal(bench.position, START)


def test_a_planner_that_hangs_does_not_leave_the_vehicle_flying_to_an_old_goal():
    planner = InlinePlanner()
    bench = Bench(wall_with_gap(3), planner=planner).fly(1.5, GOAL)
    planner.answer = lambda is_due: None
    bench.fly(10, [10, -4, 2])
    assert bench.position[0] < 5 and bench.detours.activity == "planning"


def test_a_hung_worker_blocks_no_call_and_is_replaced(monkeypatch):
    monkeypatch.setattr("fg_control.control.planning.worker._PATIENCE_S", 0.5)
    monkeypatch.setattr("fg_control.control.planning.worker._SERVE", "import time; time.sleep(300)")
    worker, answers = WorkerPlanner(), [None]
    try:
        hung = worker.process
        worker.submit(np.zeros(1_000_000))  # More than a socket holds.
        wait_until(lambda: answers[-1], lambda: answers.append(worker.answer(True)))
        assert "gave no answer" in answers[-1]
        wait_until(lambda: worker.process is not hung)
    finally:
        worker.close()
    assert hung.poll() is not None and worker.process.poll() is not None
