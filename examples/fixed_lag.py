"""A robot drives in circles, with odometry and a position fix now and then.

One graph keeps every pose, and is updated after each. Another keeps only the last twenty: that is
a fixed-lag smoother. Both give the newest pose and its covariance at every step.
"""

import numpy as np

import fg_control as fg

STEPS, LAG = 300, 20
ODOMETRY_SIGMAS, FIX_SIGMA_M = [0.05, 0.02, 0.01], 0.3


def position(pose, measured_m):
    return pose.translation - measured_m


def track(lag, seed=0):
    """The error of the newest position at each step, and the last covariance."""
    random, move, truth = np.random.default_rng(seed), fg.SE2([0.5, 0.0], 0.05), fg.SE2()
    graph, errors_m = fg.Graph(), []
    graph.add_variable(truth, fixed=True)
    for pose in range(1, STEPS):
        truth, odometry = truth @ move, fg.retract(move, random.normal(0, ODOMETRY_SIGMAS))
        graph.add_variable(graph[pose - 1] @ odometry)
        graph.add_factor(fg.factors.between, [pose - 1, pose], odometry, noise=ODOMETRY_SIGMAS)
        if pose % 5 == 0:
            fix = random.normal(truth.translation, FIX_SIGMA_M)
            graph.add_factor(position, pose, fix, noise=FIX_SIGMA_M, loss=fg.Huber(2.0))
        if pose >= lag:
            graph.marginalize(pose - lag)
        graph.update()
        errors_m.append(np.linalg.norm(graph[pose].translation - truth.translation))
    return np.array(errors_m), graph.covariance(pose)


def main():
    rmse_m = {}
    for name, lag in (("every pose", STEPS), ("fixed lag", LAG)):
        errors_m, covariance = track(lag)
        rmse_m[name], sigma_m = np.sqrt(np.mean(errors_m**2)), np.sqrt(covariance[:2, :2].trace())
        print(f"{name}: position RMSE {rmse_m[name]:.3f} m, expected at the end {sigma_m:.3f} m")
    return rmse_m


if __name__ == "__main__":
    main()
