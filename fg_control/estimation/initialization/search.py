"""Searches for position and heading in the data of the users' own factors."""

from bisect import bisect_left, insort
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fg_control.core.geometry.manifold import product_of
from fg_control.estimation.initialization.prior import Prior, about_vertical, with_measured_axes
from fg_control.estimation.initialization.track import Reckoner
from fg_control.estimation.initialization.track_fit import (
    LEAN,
    MOST_DATA,
    NO_POINT,
    PLACE,
    SPEED,
    UNKNOWNS,
    TrackFit,
    evaluator_of,
    state_on_track,
)
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import HEADING, HORIZONTAL, TILT, VERTICAL
from fg_control.estimation.window.layout import STATE
from fg_control.estimation.window.measurement_factors import attitude_error
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

_LONGEST_NS, _SHORTEST_NS, _PERIOD_NS = 10 * NS_PER_S, NS_PER_S // 5, NS_PER_S // 2
_FEWEST_ROWS, _MOST_KEPT, _NEWEST = 12, 8192, 16
_AXES = np.array([1, 2, VERTICAL, HEADING])
_UNKNOWN = np.array([1e5, 1e5, 1e5, 1e2])
# The window has seen some of the same data, so it is believed less than it claims.
_DOUBT, _LEAST_SIGMAS = 3.0, np.array([0.2, 0.2, 0.2, 0.02])
_LEAST_SPEED_M_S, _LEAST_TILT_RAD = 0.3, 0.05
_STAMP = attrgetter("stamp_ns")


class _Datum(NamedTuple):
    stamp_ns: int
    channel: FactorChannel
    values: list[float]
    reckoned: Array | None


class Search:
    """`obstacle` says why the last search did not find what was wanted."""

    def __init__(self, window: Window, channels: Sequence[FactorChannel]) -> None:
        self._window, self._reckoner = window, Reckoner(window.history, window.gravity)
        self._evaluators = {each: evaluator_of(each.factor, window.body) for each in channels}
        self._data: list[_Datum] = []
        self._searched_ns = 0
        self.is_aided, self.obstacle = False, "undetermined"

    def forget(self) -> None:
        self._data.clear()

    def add(self, channel: FactorChannel, stamp_ns: int, values: list[float], aided: bool) -> bool:
        """Keep a datum at the window's cursor. Returns whether it is time for a search."""
        data, imu_ns = self._data, self._window.history.stamps_ns
        if aided != self.is_aided or (data and data[-1].stamp_ns > imu_ns[-1]):
            data.clear()
        oldest_ns = max(imu_ns[0], stamp_ns - _LONGEST_NS)
        del data[: max(bisect_left(data, oldest_ns, key=_STAMP), len(data) - _MOST_KEPT)]
        if not data:
            self.is_aided, self._searched_ns = aided, stamp_ns - _PERIOD_NS + _SHORTEST_NS
        reckoned = STATE.flatten(self._window.predicted()) if aided else None
        insort(data, _Datum(stamp_ns, channel, values, reckoned), key=_STAMP)
        return (
            stamp_ns == data[-1].stamp_ns
            and stamp_ns - self._searched_ns >= _PERIOD_NS
            and stamp_ns - data[0].stamp_ns >= _SHORTEST_NS
            and sum(len(each.channel.factor.root) for each in data[-_FEWEST_ROWS:]) >= _FEWEST_ROWS
        )

    def run(self, present: Prior, known: int, wanted: int) -> tuple[int, Prior]:
        """The axes found beyond the `known` ones, and the present prior moved along them."""
        data, state = self._sample(), present.state
        self._searched_ns, stamps_ns = data[-1].stamp_ns, [each.stamp_ns for each in data]
        if self.is_aided:
            points, strays = self._reckoner.aided(stamps_ns, np.array([d.reckoned for d in data]))
        else:
            points, strays = self._reckoner.inertial(stamps_ns, state.gyroscope_bias)
        end, is_known = product_of(NO_POINT).unflatten(points[-1]), (_AXES & known) > 0
        mean = np.zeros(UNKNOWNS)
        mean[PLACE] = *state.position, attitude_error(state.orientation, end.rotation)[2]
        doubted = np.hypot(_DOUBT * present.pose_sigmas[[0, 1, 2, 5]], _LEAST_SIGMAS)
        sigmas = np.concatenate([np.where(is_known, doubted, _UNKNOWN), strays])
        stacks = []
        for channel, evaluator in self._evaluators.items():
            if own := [row for row, each in enumerate(data) if each.channel is channel]:
                values = [[0.0, *data[row].values] for row in own]
                stacks.append((evaluator, np.hstack([points[own], values])))
        fit = TrackFit(stacks, mean, sigmas).solve(is_known)
        if not fit.is_consistent:
            self.obstacle = "undetermined, as the data do not fit together: is the noise too low?"
            del self._data[: len(self._data) // 2]
            return 0, present
        is_wanted = (_AXES & wanted) > 0
        is_ambiguous = (fit.has_rival & is_wanted).any() and fit.is_fixed[is_wanted].all()
        self.obstacle = "ambiguous" if is_ambiguous else "undetermined"
        is_found = fit.is_fixed & ~fit.has_rival & ~is_known
        if wanted & HORIZONTAL == HORIZONTAL:
            is_found[:2] = is_found[:2].all()

        solved = state_on_track(fit.unknowns, end)
        turn = about_vertical(
            attitude_error(solved.orientation, state.orientation)[2] * is_found[3]
        )
        velocity, speed_sigma = turn @ state.velocity, present.speed_sigma_m_s
        if not self.is_aided and (is_known | is_found)[:2].all() and is_found[[0, 3]].any():
            velocity, speed_sigma = (
                solved.velocity,
                max(_LEAST_SPEED_M_S, 2 * fit.sigmas[SPEED].max()),
            )
        position = np.where(is_found[:3], solved.position, state.position)
        orientation, pose_sigmas = turn @ state.orientation, present.pose_sigmas.copy()
        # Under acceleration, a window that has fused nothing yet has a poor tilt.
        tilt_sigma = max(_LEAST_TILT_RAD, 2 * fit.sigmas[LEAN].max())
        if not self.is_aided and tilt_sigma < pose_sigmas[3]:
            axes, pose_sigmas[3:5] = TILT | HEADING * int(is_found[3]), tilt_sigma
            orientation = with_measured_axes(orientation, solved.orientation, axes)
        moved = state._replace(orientation=orientation, position=position, velocity=velocity)
        pose_sigmas[np.array([0, 1, 2, 5])[is_found]] = 2 * fit.sigmas[PLACE][is_found]
        return int(_AXES @ is_found), Prior(moved, pose_sigmas, speed_sigma)

    def _sample(self) -> list[_Datum]:
        """At random, since every n-th datum might be of one and the same beacon."""
        data, older = self._data, len(self._data) - _NEWEST
        if len(data) <= MOST_DATA:
            return data
        chosen = np.random.default_rng(0).choice(older - 1, MOST_DATA - _NEWEST - 1, replace=False)
        return [data[0], *(data[row + 1] for row in np.sort(chosen)), *data[older:]]
