"""The quadrotor's planner: on random walls, over seeds of `passage`, and through the real nodes.

`nodes` flies on the system clock, and counts the gaps between commands that skip a cycle, while
the worker plans over and over and while it is idle. Run it on an idle Linux machine.
"""

import argparse
import math
import time
from collections import Counter

from fg_control.core.threads import default_to_one_blas_thread

default_to_one_blas_thread()

import numpy as np  # noqa: E402

from fg_control.control.obstacles.shapes import box, cylinder  # noqa: E402
from fg_control.control.obstacles.tracker import OBSTACLE  # noqa: E402
from fg_control.control.planning.planner import plan, warm_up  # noqa: E402
from fg_control.control.planning.space import Fence  # noqa: E402
from fg_control.control.planning.task import Task  # noqa: E402
from fg_control.core.geometry.rotation import SO3  # noqa: E402
from fg_control.simulation.scenarios.loader import load_scenario  # noqa: E402
from fg_control.simulation.sweep.local import fly_all  # noqa: E402


def random_task(random: np.random.Generator) -> Task:
    """One to three slanted walls, each with a gap, and posts before them. Half start moving."""
    obstacles, count = [], random.integers(1, 4)
    for x_m in 8.0 + 6.0 * np.arange(count):
        turn = SO3.exp([0.0, 0.0, random.uniform(-0.25, 0.25)])
        middle, half_m = np.array([x_m, random.uniform(-4, 4), 2.0]), random.uniform(0.5, 1.0)
        size_m = [random.uniform(0.1, 1.0), 14.0, 8.0]
        for side in (-1.0, 1.0):
            centre_m = middle + turn @ np.array([0.0, side * (7 + half_m), 0.0])
            obstacles.append(box(centre_m, size_m, turn))
    obstacles += [cylinder([4.0, y_m, 0.0], 0.3) for y_m in random.uniform(-5, 5, 3)]
    start = np.zeros((4, 3))
    start[0, 2], start[1, 0] = random.uniform(1, 3), random.choice([0.0, 2.5])
    goal_m = np.array([6.0 + 6.0 * count, random.uniform(-4, 4), random.uniform(1, 3)])
    fence = Fence(np.array([-5.0, -5.0, 0.2]), np.array([40.0, 5.0, 4.0]), np.zeros(3))
    rows = np.array([OBSTACLE.flatten(obstacle) for obstacle in obstacles])
    return Task(start, goal_m, rows, fence, 0.5, 0.45, 0.6, 3.0, 1.5, 1.0, 3.0, 0.25)


def walls(count: int) -> None:
    warm_up()
    outcomes, times_ms = Counter(), []
    for seed in range(count):
        task, began_s = random_task(np.random.default_rng(seed)), time.process_time()
        answer = plan(task)
        times_ms.append(1e3 * (time.process_time() - began_s))
        outcomes[f"{answer} (seed {seed})" if isinstance(answer, str) else "planned"] += 1
    print(dict(outcomes), f"median {np.median(times_ms):.0f} ms, worst {max(times_ms):.0f} ms")


def passage(count: int) -> None:
    summaries = fly_all(load_scenario("passage", seed=seed) for seed in range(count))
    print(
        f"{sum(each['success'] for each in summaries)} of {count} succeed;",
        f"least clearance {min(each['min_clearance_m'] for each in summaries):.3f} m;",
        f"largest goal error {max(each['goal_error_m'] for each in summaries):.3f} m",
    )


def nodes(count: int) -> None:
    from geometry_msgs.msg import PoseStamped
    from node_latency import Listener, child_of, peak_memory_mb, processor_time_s

    from fg_control.nodes.flight.node_processes import NodeProcesses
    from fg_control.nodes.flight.recorder import listening
    from fg_control.nodes.flight.ros_flight import NODES

    with NodeProcesses() as running, listening(running.isolation) as node:
        listener, path = Listener(node, running), running.folder / "parameters.yaml"
        load_scenario("passage").write_parameters(path)
        goals, goal = node.create_publisher(PoseStamped, "goal", 1), PoseStamped()
        for name in NODES:
            running.start(name, ["--params-file", str(path)])
        deadline_s = time.monotonic() + 90
        while len(listener.sent_ns["command"]) < 900:
            if time.monotonic() > deadline_s:
                running.relay_warnings()
                raise SystemExit("too few commands came: is the machine too busy for real time?")
            listener.listen()
        ids = {name: running.processes[name].pid for name in ("estimator", "mpc")}
        ids["worker"] = child_of(ids["mpc"])
        # The vehicle is sent back through the wall, and then out again.
        for phase, x_m in (("planning", 0.0), ("idle", 0.0), ("planning", 10.0), ("idle", 10.0)):
            listener.sent_ns["command"].clear()
            used_s = processor_time_s(ids["worker"])
            for tick in range(count):
                if phase == "planning":
                    # Never the same, so that there is a plan to make for as long as it is hidden.
                    position = goal.pose.position
                    position.x = x_m
                    position.y, position.z = math.sin(tick / 10) - 2.0, 2.0
                    goals.publish(goal)
                listener.listen()
            gaps_ms = np.diff(sorted(listener.sent_ns["command"].values())) / 1e6
            print(
                f"{phase}: {np.sum(gaps_ms > 20)} gaps over 20 ms in {len(gaps_ms)},",
                f"longest {gaps_ms.max():.1f} ms,",
                f"worker busy for {processor_time_s(ids['worker']) - used_s:.2f} s",
            )
        running.relay_warnings()
        print("peak memory in MB:", {name: round(peak_memory_mb(ids[name])) for name in ids})


if __name__ == "__main__":
    parts = {"walls": (walls, 100), "passage": (passage, 20), "nodes": (nodes, 80)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--count", type=int, help="tasks, seeds, or tenths of a second a phase")
    options = parser.parse_args()
    run, default = parts[options.part]
    run(options.count or default)
