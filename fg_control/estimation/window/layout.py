"""Where things stand in the flat arrays that compiled code reads and writes."""

import numpy as np

from fg_control.core.factors.inertial import AT_REST, NO_INCREMENT, NO_MOTION, NO_PREINTEGRATION
from fg_control.core.geometry.manifold import product_of

STATE = product_of(AT_REST)
MOTION = product_of(NO_MOTION)
INCREMENT = product_of(NO_INCREMENT)
PREINTEGRATION = product_of(NO_PREINTEGRATION)

# Coordinates of a state and of a motion. A preintegration begins with its increment, and that
# with its motion.
STATE_POSITION = slice(4, 7)
STATE_VELOCITY = slice(7, 10)
STATE_BIASES = slice(10, 16)
MOTION_BIASES = slice(11, 17)

# Tangent directions of a state.
TURN, POSITION, VELOCITY = slice(0, 3), slice(3, 6), slice(6, 9)
GYROSCOPE_BIAS = slice(9, 12)

# A preintegration's variances of position, velocity and rotation.
VARIANCES = INCREMENT.size + 10 * np.arange(9)
