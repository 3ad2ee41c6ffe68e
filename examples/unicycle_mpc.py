"""Model-predictive control of a wheeled robot, with hard limits and an obstacle in its way."""

import argparse
import itertools

import numpy as np

import fg_control as fg

STEP_S, HORIZON = 0.2, 20
GOAL = np.array([5.0, 0.0])
OBSTACLE, OBSTACLE_RADIUS_M = np.array([2.5, 0.1]), 0.8
LIMITS = np.array([1.0, 1.2])  # speed in m/s, turn rate in rad/s


def advance(pose, command):
    speed, turn_rate = command
    return pose @ fg.SE2.exp(STEP_S * np.array([speed, 0.0, turn_rate]))


def dynamics(pose, command, next_pose):
    return fg.local(advance(pose, command), next_pose)


def within_limits(command):
    return np.concatenate([LIMITS - command, LIMITS + command])


def clearance(pose):
    return np.linalg.norm(pose.translation - OBSTACLE) - OBSTACLE_RADIUS_M


def off_goal(pose):
    return pose.translation - GOAL


def build_horizon(start):
    graph = fg.Graph()
    poses, commands = [graph.add_variable(start, fixed=True)], []
    for _ in range(HORIZON):
        command, pose = graph.add_variable([0.0, 0.0]), graph.add_variable(start)
        graph.add_equality(dynamics, [poses[-1], command, pose])
        graph.add_inequality(within_limits, command)
        graph.add_inequality(clearance, pose)
        graph.add_factor(off_goal, pose, noise=1.0)
        graph.add_factor(fg.factors.prior, command, [0.0, 0.0], noise=[2.0, 1.0])
        poses.append(pose)
        commands.append(command)
    return graph, poses, commands


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of the path")
    options = parser.parse_args(arguments)
    path, sent = [fg.SE2()], []
    graph, poses, commands = build_horizon(path[0])
    for _ in range(50):
        graph[poses[0]] = path[-1]
        graph.optimize()
        sent.append(graph[commands[0]])
        path.append(advance(path[-1], sent[-1]))
        # The rest of this plan is the start of the next.
        for variables in (poses, commands):
            for now, later in itertools.pairwise(variables):
                graph[now] = graph[later]
    figures = {
        "distance to the goal in m": np.linalg.norm(off_goal(path[-1])),
        "least clearance in m": min(map(clearance, path)),
        "largest share of a limit": (np.abs(sent) / LIMITS).max(),
    }
    for name, value in figures.items():
        print(f"{name}: {value:.3f}")
    if options.plot:
        plot(path, options.plot)
    return figures


def plot(path, file):
    from matplotlib.patches import Circle

    driven = fg.Graph()
    for pose in path:
        driven.add_variable(pose)
    axes = driven.plot()
    axes.add_patch(Circle(OBSTACLE, OBSTACLE_RADIUS_M, color="0.8"))
    axes.figure.savefig(file)


if __name__ == "__main__":
    main()
