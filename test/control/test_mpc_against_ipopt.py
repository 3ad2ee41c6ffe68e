"""The MPC's converged plan against IPOPT's, on the same problem written out with matrices."""

import casadi
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fg_control.control.mpc.horizon import Mpc
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import Model
from fg_control.parameters.values import updated

G = 9.80665
MODEL = Model(0.7, 1.6, 0.3, 0.1, np.array([0.4, 0.0, 0.0]))
LAGS_S = np.array([0.045, 0.045, 0.38, 0.031])


def exponential(vector):
    squared, hat = casadi.sumsqr(vector), casadi.skew(vector)
    first = 1 - squared / 6 + squared**2 / 120 - squared**3 / 5040
    second = 1 / 2 - squared / 24 + squared**2 / 720 - squared**3 / 40320
    return casadi.DM.eye(3) + first * hat + second * hat @ hat


def acceleration(matrix, thrust, velocity):
    drag = matrix @ np.diag([0.3, 0.3, 0.1]) @ matrix.T @ velocity
    return thrust * matrix[:, 2] - drag + np.array([0.4, 0.0, -G])


def step(position, velocity, matrix, actuation, command, duration_s):
    def integral(time_s):
        return command * time_s + LAGS_S * (1 - np.exp(-time_s / LAGS_S)) * (actuation - command)

    middle, whole = matrix @ exponential(integral(duration_s / 2)[:3]), integral(duration_s)
    halfway = velocity + duration_s / 2 * acceleration(middle, whole[3] / duration_s, velocity)
    following = velocity + duration_s * acceleration(middle, whole[3] / duration_s, halfway)
    return (
        position + duration_s * (velocity + following) / 2,
        following,
        matrix @ exponential(whole[:3]),
        command + np.exp(-duration_s / LAGS_S) * (actuation - command),
    )


def ipopt_commands(mpc, parameters, last_command):
    weights, limits, durations_s = parameters.weights, parameters.limits, np.diff(mpc.offsets_s)
    of_command = np.array([*weights.body_rates, weights.thrust])
    commands = casadi.SX.sym("u", 4, len(durations_s))
    start = mpc.start
    state = (start[:3], start[3:6], Rotation.from_quat(start[6:10]).as_matrix(), start[10:])
    held_s = (durations_s + np.append(durations_s[1:], 2 * weights.terminal_s)) / 2
    cost, before, since_s = 0, last_command - mpc.reference_commands[0], 1 / parameters.rate_hz
    for k, duration_s in enumerate(durations_s):
        state = step(*state, commands[:, k], duration_s)
        wanted, extra = mpc.reference_states[k + 1], commands[:, k] - mpc.reference_commands[k]
        error = Rotation.from_quat(wanted[6:10]).as_matrix().T @ state[2]
        # 16 tan²(tilt / 4), and 4 sin²(twist / 2) about the thrust axis.
        half_tilt_cosine = casadi.sqrt((1 + error[2, 2]) / 2)
        tilt = 16 * (1 - half_tilt_cosine) / (1 + half_tilt_cosine)
        yaw = 2 - 2 * (error[0, 0] + error[1, 1]) / (1 + error[2, 2])
        cost += held_s[k] * (
            casadi.dot(casadi.DM(weights.position), (state[0] - wanted[:3]) ** 2)
            + casadi.dot(casadi.DM(weights.velocity), (state[1] - wanted[3:6]) ** 2)
            + weights.tilt * tilt
            + weights.yaw * yaw
            + casadi.dot(0.01 * of_command, (state[3] - wanted[10:]) ** 2)
        )
        change = weights.smoothing_s**2 / since_s * (extra - before) ** 2
        cost += casadi.dot(of_command, duration_s * extra**2 + change)
        before, since_s = extra, duration_s
    rates = np.array(limits.body_rates_rad_s)
    lowest = np.append(-rates, G * (limits.min_thrust / 0.7) ** 1.6)
    highest = np.append(rates, G * (limits.max_thrust / 0.7) ** 1.6)
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
    solver = casadi.nlpsol(
        "plan", "ipopt", {"x": casadi.vec(commands), "f": cost}, {"print_time": 0, "ipopt": quiet}
    )
    lbx, ubx, x0 = (np.tile(row, len(durations_s)) for row in (lowest, highest, [0, 0, 0, G]))
    found = solver(x0=x0, lbx=lbx, ubx=ubx)["x"]
    assert solver.stats()["success"]
    return np.array(found).reshape(-1, 4), lowest, highest


@pytest.mark.parametrize(("rate_limit", "thrust_limit"), [(10.0, 1.0), (0.9, 0.76)])
def test_the_converged_plan_is_ipopts(rate_limit, thrust_limit):
    parameters = updated(
        MpcParameters(),
        {
            "horizon.steps": 12,
            "limits.body_rates_rad_s": [rate_limit] * 3,
            "limits.max_thrust": thrust_limit,
            "limits.tilt_rad": 1.5,
            "limits.speed_m_s": 50.0,
            "weights.huber_m": 100.0,
        },
    )
    mpc = Mpc(parameters)
    mpc.set_model(MODEL)
    times_s, pace, size = mpc.offsets_s[:, None], np.array([1, 2, 0]), np.array([3, 1.5, 0])
    orders = [size * pace**n * np.sin(pace * times_s + n * np.pi / 2) for n in range(4)]
    flat = np.hstack([*orders, 0.3 * times_s, 0.3 + 0 * times_s])
    attitude = Rotation.from_rotvec([0.1, -0.1, 0.3]).as_quat()
    mpc.start[:] = [0.1, -0.1, -0.1, 2.8, 2.9, 0.1, *attitude, 0.3, -0.2, 0.1, 10.0]
    for _ in range(400):
        command = mpc.solve(flat)

    expected, lowest, highest = ipopt_commands(mpc, parameters, command)
    np.testing.assert_allclose(mpc.commands, expected, atol=1e-5)
    at_a_limit = np.isclose(expected, lowest, atol=1e-6) | np.isclose(expected, highest, atol=1e-6)
    assert (at_a_limit.sum() >= 8) == (rate_limit < 1)
