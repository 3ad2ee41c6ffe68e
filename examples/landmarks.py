"""Four poses and two landmarks: the first example of MATLAB's factorGraph optimize."""

import argparse

import numpy as np

import fg_control as fg

POSES = [fg.SE2([0, 0], 0), fg.SE2([2, 0], np.pi / 2), fg.SE2([2, 2], np.pi), fg.SE2([0, 2], np.pi)]
LANDMARKS = np.array([[3.0, 0.0], [0.0, 3.0]])
SIGHTINGS = [(1, 0, [0, -1]), (2, 0, [-1, 2]), (2, 1, [2, -1]), (3, 1, [0, -1])]


def solve(noise, random):
    """Returns the graph, its result and the largest error. Sightings err by 0 to `noise`."""
    graph = fg.Graph()
    poses = [graph.add_variable(POSES[0], fixed=True)]
    for index, pose in enumerate(POSES[1:]):
        poses.append(graph.add_variable(fg.retract(pose, random.uniform(0, 0.1, 3))))
        graph.add_factor(fg.factors.between, poses[-2:], POSES[index].inverse() @ pose)
    points = [graph.add_variable(point + random.uniform(0, 0.1, 2)) for point in LANDMARKS]
    for pose, point, seen in SIGHTINGS:
        measured = seen + random.uniform(0, noise, 2)
        graph.add_factor(fg.factors.landmark, [poses[pose], points[point]], measured)
    result = graph.optimize()
    pairs = zip([*POSES, *LANDMARKS], poses + points, strict=True)
    return graph, result, max(np.abs(fg.local(true, graph[key])).max() for true, key in pairs)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of the noisy solution")
    options, figures = parser.parse_args(arguments), {}
    print(f"{'':24}initial cost  final cost  steps  optimized        fixed  largest error")
    for name, noise in (("without noise", 0.0), ("with noise", 0.1)):
        graph, result, error = solve(noise, np.random.default_rng(0))
        figures[name] = result, error
        print(
            f"{name:24}{result.initial_cost:<14.4f}{result.final_cost:<12.1e}"
            f"{result.successful_steps:<7}{result.optimized_ids}  {result.fixed_ids}    {error:.2g}"
        )
    print("MATLAB, with its noise  0.0538        6.2e-04     3      [1, 2, 3, 4, 5]  [0]    0.22")
    if options.plot:
        graph.plot().figure.savefig(options.plot)
    return figures


if __name__ == "__main__":
    main()
