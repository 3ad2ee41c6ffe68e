"""Two robot arms. Each function gives the joints' positions, with the hand's in the last row."""

import numpy as np

PLANAR_LINKS_M = np.array([1.0, 0.8, 0.6])
PLANAR_LIMIT_RAD = 2.6
PLANAR_REST = np.array([1.6, -0.5, -0.5])

# The Franka Emika Panda's modified Denavit-Hartenberg a, d and alpha, up to its flange.
PANDA_LINKS = [
    (0.0, 0.333, 0),
    (0.0, 0.0, -1),
    (0.0, 0.316, 1),
    (0.0825, 0.0, 1),
    (-0.0825, 0.384, -1),
    (0.0, 0.0, 1),
    (0.088, 0.107, 1),
]  # alpha in right angles
PANDA_LOWER = np.array([-2.8973, -1.7628, -2.8973, -3.0718, -2.8973, -0.0175, -2.8973])
PANDA_UPPER = np.array([2.8973, 1.7628, 2.8973, -0.0698, 2.8973, 3.7525, 2.8973])
PANDA_TOP_RATES = np.array([2.175, 2.175, 2.175, 2.175, 2.61, 2.61, 2.61])
PANDA_REST = np.array([0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785])


def planar_joints(angles):
    headings = np.cumsum(angles)
    links = PLANAR_LINKS_M[:, None] * np.column_stack([np.cos(headings), np.sin(headings)])
    return np.vstack([np.zeros(2), np.cumsum(links, axis=0)])


def planar_hand(angles):
    return planar_joints(angles)[-1]


def panda_frames(angles):
    """The origins of all frames, and the direction in which the hand points."""
    origins, (x, y, z) = [np.zeros(3)], np.eye(3)
    for (a, d, twist), angle in zip(PANDA_LINKS, angles, strict=True):
        if twist:
            y, z = twist * z, -twist * y
        origins += [origins[-1] + a * x, origins[-1] + a * x + d * z]
        x, y = np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x
    return np.array(origins), z


def panda_hand(angles):
    return panda_frames(angles)[0][-1]


def panda_pointing(angles):
    return panda_frames(angles)[1]
