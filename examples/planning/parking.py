"""Parallel and vertical parking with the bicycle model, and a set that is defined right here."""

from typing import NamedTuple

import numpy as np
from pictures import BLUE, GREY, ORANGE, plane, rectangle, report

import fg_control as fg

STEP_S, HORIZON = 0.4, 60
WHEELBASE_M, GAP_M, TOP_SPEED_M_S = 2.7, 0.05, 2.0
TOP_COMMAND = np.array([0.6, 1.0])  # steering in rad, acceleration in m/s²
# Left, bottom, right and top: the car's as seen from its rear axle.
CAR = np.array([-1.0, -1.0, 3.7, 1.0])
ROAD_WIDTH_M, GUESSED_RADIUS_M = 6.5, 4.2


class Lot(NamedTuple):
    """A slot of this width and depth, below a road whose edge is y = 0."""

    width_m: float
    depth_m: float
    goal: np.ndarray  # x, y, heading and speed

    def blocks(self):
        half, floor = self.width_m / 2, -self.depth_m - 5
        return np.array([[-30, floor, -half, 0], [half, floor, 30, 0]])


LOTS = {
    "parallel": Lot(7.0, 2.5, np.array([-1.35, -1.2, 0.0, 0.0])),
    "vertical": Lot(2.6, 5.2, np.array([0.0, -3.9, np.pi / 2, 0.0])),
}


class Apart(fg.sets.Set):
    """Two rectangles are apart if one has a side with all the other's corners beyond it."""

    def project(self, gaps):
        shortfalls = fg.maximum(GAP_M - np.reshape(gaps, (8, 4)), 0.0)
        efforts = [row @ row for row in shortfalls]
        best, least = 0, efforts[0]
        for side, effort in enumerate(efforts):
            best, least = fg.where(effort < least, side, best), fg.minimum(effort, least)
        return gaps + np.ravel([fg.where(best == k, row, 0.0) for k, row in enumerate(shortfalls)])


def step(state, command):
    (x, y, heading, speed), (steering, acceleration) = state, command
    travel = STEP_S * (speed + STEP_S / 2 * acceleration)
    turn = travel * np.tan(steering) / WHEELBASE_M
    x, y = x + travel * np.cos(heading + turn / 2), y + travel * np.sin(heading + turn / 2)
    return np.array([x, y, heading + turn, speed + STEP_S * acceleration])


def corners(box):
    return box[[[0, 1], [2, 1], [2, 3], [0, 3]]]


def axes_of(state):
    cos, sin = np.cos(state[2]), np.sin(state[2])
    return np.array([[cos, sin], [-sin, cos]])


def outline(state):
    return state[:2] + corners(CAR) @ axes_of(state)


def gaps(state, block):
    """How far each corner of one is beyond each side of the other."""
    seen = [(block, outline(state)), (CAR, (corners(block) - state[:2]) @ axes_of(state).T)]
    return np.ravel([np.hstack([box[:2] - points, points - box[2:]]).T for box, points in seen])


def corner_heights_and_speed(state):
    return np.append(outline(state)[:, 1], state[3])


def first_guess(lot, start):
    """Drive along the road, then reverse along arcs, with no regard for the obstacles."""
    drop, radius = start[1] - lot.goal[1], GUESSED_RADIUS_M
    lock = np.arctan(WHEELBASE_M / radius)
    if lot.goal[2]:
        ahead, legs = radius, [(radius * np.pi / 2, -lock), (drop - radius, 0.0)]
    else:
        angle = np.arccos(1 - drop / (2 * radius))
        ahead, legs = 2 * radius * np.sin(angle), [(radius * angle, -lock), (radius * angle, lock)]
    shares = np.diff(np.sin(np.linspace(0, np.pi, HORIZON // 2 + 1))) * np.pi / HORIZON / STEP_S**2
    state, commands, reversed_m = start, [], 0.0
    for acceleration in shares * (lot.goal[0] + ahead - start[0]):
        commands.append([np.clip(-3 * state[2] * np.sign(state[3]), -lock, lock), acceleration])
        state = step(state, commands[-1])
    for acceleration in shares * -(legs[0][0] + legs[1][0]):
        reversed_m -= STEP_S * state[3]
        commands.append([legs[int(reversed_m > legs[0][0])][1], acceleration])
        state = step(state, commands[-1])
    return commands


def build(lot, start):
    lowest, highest = [GAP_M - lot.depth_m] * 4, [ROAD_WIDTH_M - GAP_M] * 4
    allowed = fg.sets.Box([*lowest, -TOP_SPEED_M_S], [*highest, TOP_SPEED_M_S])
    graph = fg.Graph()
    states, commands = [graph.add_variable(start, fixed=True)], []
    for guess in first_guess(lot, start):
        commands.append(graph.add_variable(guess))
        states.append(graph.add_variable(step(graph[states[-1]], guess)))
        graph.add_dynamics(step, [states[-2], commands[-1], states[-1]])
        graph.add_factor(fg.factors.prior, commands[-1], np.zeros(2))
        if len(commands) > 1:
            graph.add_factor(fg.factors.between, commands[-2:], np.zeros(2))
        graph.add_membership(None, commands[-1], region=fg.sets.Box(-TOP_COMMAND, TOP_COMMAND))
        graph.add_membership(corner_heights_and_speed, states[-1], region=allowed)
        for block in lot.blocks():
            graph.add_membership(gaps, states[-1], block, region=Apart())
    graph.add_equality(fg.factors.prior, states[-1], lot.goal)
    return graph, states


def main(arguments=None):
    figures, paths = {}, {}
    for name, lot in LOTS.items():
        graph, states = build(lot, np.array([-6.0, 2.5, 0.05, 0.0]))
        graph.optimize(method="alspg", constraint_tolerance=1e-3)
        path = paths[name] = np.array([graph[state] for state in states])
        sides = np.array([gaps(state, block) for state in path for block in lot.blocks()])
        figures[f"{name}: error at the goal"] = np.abs(path[-1] - lot.goal).max()
        figures[f"{name}: least gap in m"] = sides.reshape(-1, 8, 4).min(axis=2).max(axis=1).min()
    return report(__doc__, arguments, figures, lambda figure: draw(figure, paths), (11, 3.8))


def draw(figure, paths):
    for index, (name, lot) in enumerate(LOTS.items()):
        axes = plane(figure, f"{name.capitalize()} parking", 1, 2, index + 1)
        walls = [rectangle([0, y], [60, 10]) for y in (ROAD_WIDTH_M + 5, -lot.depth_m - 5)]
        for wall in [*walls, *map(corners, lot.blocks())]:
            axes.fill(*wall.T, color=GREY)
        for state in paths[name][::2]:
            colour = ORANGE if state[3] < -0.01 else BLUE
            axes.fill(*outline(state).T, fill=False, edgecolor=colour, linewidth=0.7)
        axes.plot(*paths[name][:, :2].T, color="black", linewidth=1)
        axes.set(xlim=(-8, 11), ylim=(-5.7, 7))


if __name__ == "__main__":
    main()
