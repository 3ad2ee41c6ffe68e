"""Optimizing only the newest poses: the sliding-window example of MATLAB's factorGraph optimize.

MATLAB prints no figures for it and its data are not published, so these are simulated, and the
window is set beside the whole graph.
"""

import numpy as np

import fg_control as fg

STEPS, WINDOW = 10, 5
ODOMETRY_SIGMAS, SIGHTING_SIGMA_M = [0.1, 0.1, 0.05], 0.02


def main(seed=0):
    random = np.random.default_rng(seed)
    move = fg.SE2([1.0, 0.0], 0.2)
    truth = [fg.SE2.exp(step * move.log()) for step in range(STEPS + 1)]
    true_points = [pose @ np.array([-0.5, (-1) ** step * 1.5]) for step, pose in enumerate(truth)]

    graph = fg.Graph()
    poses, points, reckoned = [], graph.new_ids(STEPS + 1), [truth[0]]
    for step in range(STEPS):
        if poses:
            odometry = fg.retract(move, random.normal(0, ODOMETRY_SIGMAS))
            reckoned.append(reckoned[-1] @ odometry)
            poses.append(graph.add_variable(graph[poses[-1]] @ odometry))
            graph.add_factor(fg.factors.between, poses[-2:], odometry, noise=ODOMETRY_SIGMAS)
        else:
            poses.append(graph.add_variable(truth[0]))
        # Each pose sees the last pose's newer landmark, and a new one.
        for point, true_point in zip(points[step : step + 2], true_points[step:], strict=False):
            seen = random.normal(truth[step].inverse() @ true_point, SIGHTING_SIGMA_M)
            if point not in graph:
                graph.add_variable(graph[poses[-1]] @ seen, id=point)
            graph.add_factor(fg.factors.landmark, [poses[-1], point], seen, noise=SIGHTING_SIGMA_M)
        if len(poses) >= WINDOW:
            graph.fix(poses[-WINDOW])
            result = graph.optimize(poses[-WINDOW:])
            print(f"step {step}: fixed {result.fixed_ids}, optimized {result.optimized_ids}")

    estimates = {"odometry alone": reckoned, "sliding window": [graph[pose] for pose in poses]}
    graph.free(poses[1:])
    graph.optimize()
    estimates["whole graph"] = [graph[pose] for pose in poses]
    rmse_m = {}
    for name, path in estimates.items():
        errors = [
            pose.translation - true.translation for pose, true in zip(path, truth, strict=False)
        ]
        rmse_m[name] = np.linalg.norm(errors) / np.sqrt(STEPS)
        print(f"{name}: position RMSE {rmse_m[name]:.3f} m")
    return rmse_m


if __name__ == "__main__":
    main()
