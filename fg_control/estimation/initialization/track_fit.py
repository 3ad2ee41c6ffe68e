"""Lays a dead-reckoned track onto the data of users' own factors, with no starting values.

The unknowns are where the track ends, how it is turned, and how it may have strayed. The fit runs
from many starts at once. An axis is found if the best fit fixes it and no other fit that is nearly
as good says otherwise, as the mirror image in a plane of beacons does.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fg_control.core.factors.inertial import InertialState
from fg_control.core.geometry.group import cross
from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.window.measurement_factors import Rig
from fg_control.estimation.window.own_factors import Evaluator, OwnFactor, body_of
from fg_control.records import Array

MOST_DATA, BENDS = 96, 4
# Position and heading, tilt, velocity, both biases, and slow bends from the IMU's noise.
PLACE, LEAN, SPEED, _RATE_BIAS, _FORCE_BIAS = (
    slice(a, b) for a, b in ((0, 4), (4, 6), (6, 9), (9, 12), (12, 15))
)
UNKNOWNS = 15 + 3 * BENDS
_STARTS, _ITERATIONS = 12, 30
# Up and down first, since beacons are most often in a level plane.
_OFFSETS_M = np.concatenate([radius * np.eye(3)[::-1] for radius in (3.0, -3.0, 30.0, -30.0)])
_HEADINGS_RAD = 2.4 * np.arange(_STARTS)
_LOSS_SCALE, _OUTLIER, _LEAST_INLIERS = 3.0, 4.0, 0.7
_RIVAL_CHI_SQUARE = 30.0
_MOST_DILUTION, _MOST_HEADING_SIGMA_RAD = 10.0, 0.1
# Fits that are closer than this, in metres and radians, are the same answer.
_SAME = 0.3


class TrackPoint(NamedTuple):
    """The track at a datum's stamp, in its own level frame. Time and position are 0 at its end.

    `integrals` has the rotation matrix integrated once, twice and three times back from the end.
    """

    rotation: SO3
    position: Array
    velocity: Array
    gyroscope_rate: Array
    time_s: Any
    gravity: Array
    integrals: Array
    bends: Array
    bend_rates: Array


_ZERO, _STRAIGHT = np.zeros(3), np.zeros(BENDS)
NO_POINT = TrackPoint(
    SO3(), _ZERO, _ZERO, _ZERO, 0.0, _ZERO, np.zeros((3, 3, 3)), _STRAIGHT, _STRAIGHT
)


class Fit(NamedTuple):
    """`is_fixed` and `has_rival` are for x, y, z and heading."""

    unknowns: Array
    sigmas: Array
    is_consistent: bool
    is_fixed: Array
    has_rival: Array


def state_on_track(unknowns: Array, point: TrackPoint) -> InertialState:
    heading, tilt = unknowns[3] * np.eye(3)[2], np.append(unknowns[LEAN], 0.0)
    turn, bends = SO3.exp(heading) @ SO3.exp(tilt), unknowns[15:].reshape(3, BENDS)
    rate_bias, force_bias = unknowns[_RATE_BIAS], unknowns[_FORCE_BIAS]
    (once, twice, thrice), time_s, gravity = point.integrals, point.time_s, point.gravity
    shift = cross(thrice @ rate_bias, gravity) - twice @ force_bias + bends @ point.bends
    kick = cross(twice @ rate_bias, gravity) - once @ force_bias + bends @ point.bend_rates
    free_fall = unknowns[:3] + (unknowns[SPEED] + gravity * time_s / 2) * time_s
    return InertialState(
        turn @ SO3.exp(-(once @ rate_bias)) @ point.rotation,
        free_fall + turn @ (point.position + shift),
        unknowns[SPEED] + gravity * time_s + turn @ (point.velocity + kick),
        rate_bias,
        force_bias,
    )


def evaluator_of(factor: OwnFactor, body: Rig) -> Evaluator:
    """Its rows are a `TrackPoint` and then the data."""
    function = factor.user.function

    def on_track(unknowns: Array, row: Any, body: Rig) -> Any:
        point, _, *data = row
        return function(body_of(state_on_track(unknowns, point), point.gyroscope_rate, body), *data)

    # The array makes it a tuple of values even with no data.
    examples = np.zeros(UNKNOWNS), (NO_POINT, np.zeros(1), *factor.user.examples), body
    return Evaluator(on_track, examples, factor.root, _STARTS, MOST_DATA)


class TrackFit:
    """`mean` and `sigmas` are the prior on the unknowns."""

    def __init__(self, data: Sequence[tuple[Evaluator, Array]], mean: Array, sigmas: Array) -> None:
        self._data, self._mean, self._information = data, mean, sigmas**-2.0

    def solve(self, is_known: Array) -> Fit:
        """`is_known` says which of x, y, z and heading need no search."""
        offsets = np.zeros((_STARTS, UNKNOWNS))
        offsets[:, PLACE] = np.column_stack([_OFFSETS_M, _HEADINGS_RAD]) * ~is_known
        with np.errstate(all="ignore"):
            points, costs = self._descend(self._mean + offsets)
            if not is_known[:3].all():
                # The first round finds the region, and the second any rivals in it.
                centre = self._mean.copy()
                centre[PLACE] = points[costs.argmin(), PLACE]
                more, their_costs = self._descend(centre + offsets)
                points, costs = np.vstack([points, more]), np.append(costs, their_costs)
            return self._judged(points, costs)

    def _judged(self, points: Array, costs: Array) -> Fit:
        best = points[costs.argmin()]
        residuals, jacobians, squares, heights = self._linearize(np.tile(best, (_STARTS, 1)))
        weights = np.repeat(1 / (1 + squares[0] / _LOSS_SCALE**2), heights)
        rows = jacobians[0] * np.sqrt(weights)[:, None]
        misfit = max(1.0, float(weights @ residuals[0] ** 2) / len(weights))
        root = np.linalg.qr(np.vstack([rows, np.diag(np.sqrt(self._information))]), mode="r")
        sigmas = np.linalg.norm(np.linalg.inv(root), axis=1) * np.sqrt(misfit)
        # How well the weakest kind of data would give a coordinate that it measured directly.
        sizes = np.add.reduceat(np.square(jacobians[0, :, :3]).sum(1), heights.cumsum() - heights)
        kinds = np.split(sizes, np.cumsum([len(rows) for _, rows in self._data])[:-1])
        direct_m = max((each.mean() ** -0.5 for each in kinds if each.any()), default=0.0)
        limits = [*[max(_MOST_DILUTION * direct_m, _SAME)] * 3, _MOST_HEADING_SIGMA_RAD]
        apart = points[costs < costs.min() + _RIVAL_CHI_SQUARE * misfit, PLACE] - best[PLACE]
        apart[:, 3] = np.angle(np.exp(1j * apart[:, 3]))
        inliers = np.mean(squares[0] < _OUTLIER**2 + heights - 1)
        has_rival = (np.abs(apart) > _SAME + sigmas[PLACE]).any(axis=0)
        return Fit(best, sigmas, inliers >= _LEAST_INLIERS, sigmas[PLACE] < limits, has_rival)

    def _descend(self, points: Array) -> tuple[Array, Array]:
        """Levenberg-Marquardt, under a Cauchy loss that narrows as each fit improves."""
        residuals, jacobians, squares, heights = self._linearize(points)
        damping, identity = np.full(_STARTS, 1e-4), np.eye(UNKNOWNS)
        for _ in range(_ITERATIONS):
            scales = np.maximum(4 * np.median(squares, axis=1, keepdims=True), _LOSS_SCALE**2)
            weights = np.repeat(1 / (1 + squares / scales), heights, axis=1)
            weighted = (jacobians * weights[..., None]).swapaxes(1, 2)
            hessians = weighted @ jacobians + np.diag(self._information)
            gradients = (weighted @ residuals[..., None])[..., 0]
            gradients += (points - self._mean) * self._information
            hessians *= 1 + damping[:, None, None] * identity
            steps = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
            if (-(steps * gradients).sum(axis=1) < 0.02).all():
                break
            trials = points + steps
            tried = self._linearize(trials)
            better = self._costs(trials, tried[2], scales) < self._costs(points, squares, scales)
            for old, new in zip(
                (points, residuals, jacobians, squares), (trials, *tried[:3]), strict=True
            ):
                old[better] = new[better]
            damping = np.where(better, np.maximum(damping / 10, 1e-12), damping * 30)
        return points, np.nan_to_num(self._costs(points, squares, _LOSS_SCALE**2), nan=np.inf)

    def _costs(self, points: Array, squares: Array, scales: Any) -> Array:
        prior = np.square(points - self._mean) @ self._information
        return np.asarray((scales * np.log1p(squares / scales)).sum(axis=1) + prior)

    def _linearize(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Residuals, Jacobians, each datum's squared residual, and each datum's number of rows."""
        parts = [evaluate(points, rows) for evaluate, rows in self._data]
        heights = np.concatenate([np.full(r.shape[1], r.shape[2]) for r, _ in parts])
        residuals = np.concatenate([r.reshape(_STARTS, -1) for r, _ in parts], axis=1)
        jacobians = np.concatenate([j.reshape(_STARTS, -1, UNKNOWNS) for _, j in parts], axis=1)
        # Where a factor is not defined, it counts as an outlier.
        is_void = ~(np.abs(residuals + jacobians.sum(axis=2)) < 1e12)
        residuals[is_void], jacobians[is_void] = 1e6, 0.0
        squares = np.add.reduceat(residuals**2, heights.cumsum() - heights, axis=1)
        return residuals, jacobians, squares, heights
