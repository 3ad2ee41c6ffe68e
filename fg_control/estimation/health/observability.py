"""Which axes the recent data of the users' own factors observe, all taken together.

Each datum is linearized at the present state, not at its own. So one beacon observes one direction
however the vehicle moves, and the answer does not lag behind a loss as a covariance does.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from fg_control.core.factors.inertial import AT_REST
from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.health.isolation import in_good_standing
from fg_control.estimation.health.monitor import Mode, Monitor
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import HEADING, HORIZONTAL, VERTICAL
from fg_control.estimation.window.layout import POSITION, STATE_VELOCITY, TURN, VELOCITY
from fg_control.estimation.window.own_factors import Evaluator
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

_RECENT_DATA = 32
_CHECKS_A_TIMEOUT, _LONGEST_PERIOD_S = 8, 0.4
# Dilution of precision, against all the data measuring that one axis.
_MOST_DILUTION = 50.0
# How much of the position's error may come from the heading's.
_MOST_SWING_M = 1.0
_MEASURED_HEADING_RAD = 0.5
_RIDGE = 1e-8


class Observability:
    """`has_heading` says that, at the last check, some source measured the heading even at rest."""

    def __init__(self, window: Window, channels: Sequence[Channel]) -> None:
        self._window = window
        self._others = [each for each in channels if not isinstance(each, FactorChannel)]
        self._recent: dict[Channel, deque[tuple[int, Array]]] = {}
        self._evaluators: dict[Channel, Evaluator] = {}
        for each in channels:
            if isinstance(each, FactorChannel):
                factor, self._recent[each] = each.factor, deque(maxlen=_RECENT_DATA)
                examples = AT_REST, factor.empty_slot, window.body
                self._evaluators[each] = Evaluator(
                    factor.in_window, examples, factor.root, 1, _RECENT_DATA
                )
        self._checked_ns: int | None = None
        self.has_heading = False

    def forget(self) -> None:
        self._checked_ns = None
        for recent in self._recent.values():
            recent.clear()

    def add(self, channel: Channel, stamp_ns: int, monitor: Monitor) -> int | None:
        """Note the datum just fused. Returns the observed axes, if it was time to check them."""
        self._recent[channel].append((stamp_ns, channel.slots.data.copy()))
        timeout_s, is_urgent = monitor.timeout_s, monitor.mode is not Mode.TRACKING
        period_ns = min(timeout_s / _CHECKS_A_TIMEOUT, _LONGEST_PERIOD_S) * NS_PER_S
        if is_urgent or self._checked_ns is None or stamp_ns - self._checked_ns >= period_ns:
            self._checked_ns = stamp_ns
            return self._observed(stamp_ns, stamp_ns - timeout_s / 2 * NS_PER_S)
        return None

    def _observed(self, stamp_ns: int, since_ns: float) -> int:
        window, jacobians = self._window, []
        state = window.states[len(window.stamps_ns) - 1]
        for channel, recent in self._recent.items():
            if len(rows := np.array([data for when_ns, data in recent if when_ns >= since_ns])):
                rows[:, : len(channel.slots.motion)] = channel.slots.no_motion
                jacobians.append(np.nan_to_num(self._evaluators[channel](state, rows)[1][0]))
        to_world = SO3(state[:4]).matrix()
        east, north, _ = state[STATE_VELOCITY]
        # Position, heading, and velocity in world and in body axes.
        directions = np.zeros((jacobians[0].shape[-1], 10))
        directions[POSITION, :3] = directions[VELOCITY, 4:7] = np.eye(3)
        directions[TURN, 3], directions[VELOCITY, 3] = to_world[2], (-north, east, 0.0)
        directions[VELOCITY, 7:] = to_world
        jacobians = [each @ directions for each in jacobians]
        others = in_good_standing(self._others, stamp_ns)
        rows = np.vstack([each[..., :4].reshape(-1, 4) for each in jacobians])
        unexplained = rows[:, 3] - rows[:, :3] @ np.linalg.lstsq(rows[:, :3], rows[:, 3], 1e-9)[0]
        self.has_heading = bool(np.linalg.norm(unexplained) * _MEASURED_HEADING_RAD > 1) or any(
            other.is_pose and other.fused_axes & HEADING for other in others
        )
        has_height = any(other.fused_axes & VERTICAL for other in others)
        priors = [_RIDGE, _RIDGE, 1.0 if has_height else _RIDGE]
        heading = (_MOST_SWING_M / _MOST_DILUTION) ** 2 / window.heading_variance()
        axes = _well_posed([each[..., :4] for each in jacobians], [*priors, heading])
        for velocity in (slice(4, 7), slice(7, 10)):
            axes |= _well_posed([each[..., velocity] for each in jacobians], priors)
        axes &= ~VERTICAL if has_height else axes
        for channel in self._recent:
            channel.fused_axes = axes & channel.axes
        return axes


def _well_posed(jacobians: list[Array], priors: list[float]) -> int:
    """By geometry alone: each datum counts as one in the first three columns."""
    information, count = np.zeros((len(priors), len(priors))), 0
    for each in jacobians:
        sizes = np.sqrt(np.square(each[..., :3]).sum(axis=(1, 2)))
        if (used := sizes > 0).any():
            rows = (each[used] / sizes[used, None, None]).reshape(-1, len(priors))
            information, count = information + rows.T @ rows, count + used.sum()
    if not count:
        return 0
    variances = np.linalg.inv(information / count + np.diag(priors)).diagonal()
    x, y, z = (variances[:3] < _MOST_DILUTION**2).tolist()
    return int(HORIZONTAL * (x and y) | VERTICAL * z)
