"""Ranges to beacons as the only position source. A script, and a module for `factor_modules`."""

import numpy as np

import fg_control as fg


def range_error(state, beacon_m, range_m):
    return np.linalg.norm(state.position_world_m - beacon_m) - range_m


def setup_estimator(estimator):
    estimator.add_factor("range", range_error, np.zeros(3), 0.0, noise=0.05, loss=fg.Huber(3.0))


if __name__ == "__main__":
    estimator, random = fg.Estimator({"sources.odometry.enabled": False}), np.random.default_rng(0)
    setup_estimator(estimator)
    beacons_m, errors_m = np.array([[-5, -5, -2], [5, -5, 3], [5, 5, -2], [-5, 5, 3]]), []
    pace, into_body = np.array([1.0, 2.0, 0.5]), fg.SO3.from_rpy(0.0, 0.0, 2.0).inverse()
    for step in range(2000):  # A figure eight at 100 Hz, with the beacons polled in turn.
        now_ns, true_m, beacon_m = step * 10**7, np.sin(pace * step / 100), beacons_m[step % 4]
        force = into_body @ ([0, 0, 9.81] - pace**2 * true_m) + random.normal(0, 0.2, 3)
        if state := estimator.add_imu(fg.ImuSample(now_ns, random.normal(0, 0.01, 3), force)):
            errors_m.append(np.linalg.norm(state.position_world_m - true_m))
        range_m = np.linalg.norm(true_m - beacon_m) + random.normal(0, 0.05)
        estimator.add_data("range", now_ns, beacon_m, range_m)
    print(f"{estimator.status().level}: mean position error {np.mean(errors_m):.3f} m")
