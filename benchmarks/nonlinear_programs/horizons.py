"""Least-effort motions between two states, each from a straight-line guess."""

# ruff: noqa: ANN001, ANN201, ANN202

from collections.abc import Callable
from functools import cache

import numpy as np
from nonlinear_programs.model import Model

GRAVITY_M_S2, INF = 9.81, np.inf


@cache
def midpoint_rule(rates: Callable, implicit: bool = False) -> Callable:
    def dynamics(state, control, reached, step_s):
        middle = (state + reached) / 2 if implicit else state + step_s / 2 * rates(state, control)
        return reached - state - step_s * rates(middle, control)

    return dynamics


def weighted(value, reference, weights):
    return (value - reference) * weights


def horizon(dynamics, ends, steps, duration_s, limits, rest=0.0, state_limits=INF, clear=None):
    """Controls start at `rest`, cost their distance from it, and stay within `limits` of it."""
    model, step_s, limits = Model(), duration_s / steps, np.atleast_1d(limits)
    rest, state_limits = rest + np.zeros(len(limits)), np.array(state_limits)
    state = model.variable(ends[0], fixed=True)
    for index, guess in enumerate(np.linspace(*ends, steps + 1)[1:], 1):
        control = model.variable(rest, rest - limits, rest + limits)
        reached = model.variable(guess, -state_limits, state_limits, fixed=index == steps)
        model.add("cost", weighted, [control], rest, np.full(len(rest), step_s**0.5))
        model.add("equality", dynamics, [state, control, reached], step_s)
        if clear and index < steps:
            model.add("inequality", clear, [reached])
        state = reached
    return model


def pendulum(state, torque):
    return np.array([state[1], torque[0] - GRAVITY_M_S2 * np.sin(state[0]) - 0.1 * state[1]])


def swing_up(steps=60, duration_s=4.0, torque=5.0, implicit=False):
    return horizon(
        midpoint_rule(pendulum, implicit), [[0, 0], [np.pi, 0]], steps, duration_s, torque
    )


def cart_and_pole(state, force_n):
    cart_kg, pole_kg, length_m = 1.0, 0.3, 0.5
    sine, cosine, spin = np.sin(state[1]), np.cos(state[1]), state[3]
    push_n = force_n[0] + pole_kg * sine * (length_m * spin**2 + GRAVITY_M_S2 * cosine)
    acceleration = push_n / (cart_kg + pole_kg * sine**2)
    return np.array(
        [state[2], spin, acceleration, -(acceleration * cosine + GRAVITY_M_S2 * sine) / length_m]
    )


def cart_pole(steps, duration_s=2.0, force_n=20.0, rail_m=2.0):
    ends, limits = [[0, 0, 0, 0], [min(1.0, rail_m / 2), np.pi, 0, 0]], [rail_m, INF, INF, INF]
    return horizon(midpoint_rule(cart_and_pole), ends, steps, duration_s, force_n, 0.0, limits)


def bicycle(state, control):
    _, _, heading, speed, steering = state
    turn = np.tan(steering) / 2.7
    return np.array([speed * np.cos(heading), speed * np.sin(heading), speed * turn, *control])


def clear_of_parked_cars(state):
    """Discs on both axles stay off the kerb, and off a disc before and behind the bay."""
    rear = state[:2]
    front = rear + 2.7 * np.array([np.cos(state[2]), np.sin(state[2])])
    cars = np.array([[-3.0, 0.0], [5.8, 0.0]])
    gaps = [(axle - car) @ (axle - car) - 1.9**2 for axle in (rear, front) for car in cars]
    return [*gaps, rear[1] + 0.4, front[1] + 0.4]


def parking(steps, start=(6.0, 2.6, 0.0), duration_s=12.0, clear=clear_of_parked_cars):
    ends, limits = [[*start, 0, 0], [0, 0, 0, 0, 0]], [INF, INF, INF, 2.0, 0.6]
    return horizon(midpoint_rule(bicycle), ends, steps, duration_s, [1.0, 0.7], 0.0, limits, clear)


def rigid_body(state, thrusts):
    """Position, roll, pitch, yaw, velocity and body rates; each rotor's thrust is in m/s²."""
    (roll, pitch, yaw), (p, q, r) = state[3:6], state[9:]
    (sr, cr), (sp, cp), (sy, cy) = ((np.sin(a), np.cos(a)) for a in (roll, pitch, yaw))
    up = np.array([cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr])
    turning = [p + (q * sr + r * cr) * sp / cp, q * cr - r * sr, (q * sr + r * cr) / cp]
    torques = np.array([[0, 12, 0, -12], [-12, 0, 12, 0], [0.6, -0.6, 0.6, -0.6]]) @ thrusts
    spinning = torques + 0.8 * np.array([-q * r, p * r, 0.0])
    accelerating = thrusts.sum() * up - [0, 0, GRAVITY_M_S2]
    return np.array([*state[6:9], *turning, *accelerating, *spinning])


def clear_of_pillar(state):
    return [(state[0] - 2.0) ** 2 + (state[1] - 0.8) ** 2 - 0.8**2]


def quadrotor(steps, duration_s=2.5, yaw=1.0, roll=0.0, clear=None):
    ends, hover = [np.zeros(12), [4, 2, 1, roll, 0, yaw, *[0] * 6]], GRAVITY_M_S2 / 4
    limits = [INF] * 4 + [1.2] + [INF] * 7
    dynamics = midpoint_rule(rigid_body)
    return horizon(dynamics, ends, steps, duration_s, [hover] * 4, hover, limits, clear)


PROBLEMS = {
    **{f"swing_up_{steps}": swing_up(steps) for steps in (30, 60, 150, 400)},
    "swing_up_implicit": swing_up(implicit=True),
    "swing_up_weak": swing_up(100, 8.0, 2.0),
    "swing_up_short": swing_up(40, 2.5, 5.0),
    **{f"cart_pole_{steps}": cart_pole(steps) for steps in (25, 60, 200)},
    "cart_pole_weak": cart_pole(80, 4.0, 4.0),
    "cart_pole_short_rail": cart_pole(60, 2.5, 15.0, 0.4),
    **{f"parking_{steps}": parking(steps) for steps in (20, 50, 120)},
    "parking_from_behind": parking(50, (-6.0, 2.6, 0.0), 20.0),
    "parking_sideways": parking(40, (0.0, 2.5, 0.0), clear=None),
    "parking_turn": parking(60, (3.0, 5.0, np.pi), 20.0, None),
    **{f"quadrotor_{steps}": quadrotor(steps) for steps in (20, 50, 120)},
    "quadrotor_pillar": quadrotor(40, clear=clear_of_pillar),
    "quadrotor_hurried": quadrotor(40, 1.6, 0.3),
    "quadrotor_flip": quadrotor(50, 2.5, 0.0, 2 * np.pi),
}
