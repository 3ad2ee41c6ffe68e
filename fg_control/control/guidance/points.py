"""A user's trajectory as timed points: what is refused, and what of the rest can be believed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fg_control.errors import InputError
from fg_control.parameters.shapes import FARTHEST_M
from fg_control.records import Array

MOST_POINTS = 100_000
LEAST_SPACING_S = 1e-4
_LONGEST_S = 86_400.0
# More than any multirotor does, so a sign of wrong times or units.
_ABSURD_SPEED_M_S, _MOST_NOISE_M = 100.0, 0.25
_LARGEST_NUMBER = 1e6
# Among points this close, times may be out of order by a few places.
_JITTERY_S, _JITTER_PLACES = 0.1, 3

# Noise is what a polynomial of degree five cannot explain of seven points that lie close in time.
_NOISE_POINTS, _NOISE_GAP_S, _NOISE_TRIALS = 7, 0.3, 100
# Derivatives are compared with the change that they should bring about in this time.
_BASELINE_S = 0.25
# For velocities and accelerations: the error that is let pass, in metres and in m/s.
_SLACKS = (0.03, 0.1)
_SLACK_SHARE = 0.15
_DERIVATIVES = ("velocities", "accelerations")


@dataclass(frozen=True)
class Points:
    """`poses` are x, y, z and an unwrapped yaw. `derivatives[i]` holds the velocity and the
    acceleration of a point. NaN stands for what is not given; yaws are all given or none."""

    times_s: Array
    poses: Array
    derivatives: Array
    # The derivatives that were given, but contradict the positions.
    ignored: str = ""

    @classmethod
    def of(
        cls,
        times_s: Array,
        positions_m: Array,
        velocities_m_s: Array | None = None,
        accelerations_m_s2: Array | None = None,
        yaws_rad: Array | None = None,
        *,
        has_gaps: bool = False,
    ) -> Points:
        """Checked points, or `InputError`. With `has_gaps`, NaN marks a value that is left out."""
        count = len(times_s)
        check_count(count)
        _refuse(
            ~((times_s >= 0) & (times_s <= _LONGEST_S)), f"a time outside 0 to {_LONGEST_S:g} s"
        )
        poses, derivatives = np.full((count, 4), np.nan), np.full((count, 2, 3), np.nan)
        for name, values, bound, place in (
            ("a position", positions_m, FARTHEST_M, poses[:, :3]),
            ("a velocity", velocities_m_s, _LARGEST_NUMBER, derivatives[:, 0]),
            ("an acceleration", accelerations_m_s2, _LARGEST_NUMBER, derivatives[:, 1]),
            ("a yaw", yaws_rad, _LARGEST_NUMBER, poses[:, 3]),
        ):
            if values is not None:
                may_lack = has_gaps and values is not positions_m
                faulty = np.isinf(values) if may_lack else ~np.isfinite(values)
                _refuse(faulty, f"{name} that is not finite")
                _refuse(np.abs(values) > bound, f"{name} beyond ±{bound:g}")
                place[:] = values
        times_s = _in_order(times_s, poses[:, :3])
        if (given := ~np.isnan(poses[:, 3])).any():
            poses[:, 3] = np.interp(times_s, times_s[given], np.unwrap(poses[given, 3]))
        points = cls(times_s, poses, derivatives)
        return points.without(points.contradicted())

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, rows: slice | Array) -> Points:
        return Points(self.times_s[rows], self.poses[rows], self.derivatives[rows], self.ignored)

    def then(self, later: Points) -> Points:
        return Points(
            np.concatenate([self.times_s, later.times_s]),
            np.concatenate([self.poses, later.poses]),
            np.concatenate([self.derivatives, later.derivatives]),
            later.ignored,
        )

    def since(self, time_s: float) -> Points:
        return self[int(self.times_s.searchsorted(time_s)) :]

    def pose_at(self, time_s: float) -> Array:
        """On the straight line between the points around this time."""
        after = int(self.times_s.searchsorted(time_s))
        near = self[max(after - 1, 0) : after + 1]
        return np.array([np.interp(time_s, near.times_s, column) for column in near.poses.T])

    def repeats(self, other: Points) -> bool:
        pairs = (self.times_s, other.times_s), (self.poses, other.poses)
        return all(np.array_equal(own, theirs, equal_nan=True) for own, theirs in pairs)

    def without(self, name: str) -> Points:
        """Less the derivatives that `contradicted` has named."""
        if not name:
            return self
        derivatives = self.derivatives.copy()
        derivatives[:, _DERIVATIVES.index(name) :] = np.nan
        return replace(self, derivatives=derivatives, ignored=name)

    def contradicted(self) -> str:
        """The lowest derivatives that do not add up to the change in what they derive from."""
        if len(self) < 2 or np.isnan(self.derivatives).all():
            return ""
        gaps_s = np.diff(self.times_s)[:, None]
        velocities, accelerations = self.derivatives[:, 0], self.derivatives[:, 1]
        stretches = np.flatnonzero(np.diff(self.times_s[:-1] // _BASELINE_S, prepend=-np.inf))
        # The motion between points that lie far apart may well differ from that at them.
        unseen = np.add.reduceat(gaps_s**3, stretches)[:, 0]
        for order, (values, slopes) in enumerate(
            [(self.poses[:, :3], velocities), (velocities, accelerations)]
        ):
            changes = np.diff(values, axis=0)
            errors = changes - (slopes[1:] + slopes[:-1]) * gaps_s / 2
            if order == 0:
                errors += np.nan_to_num(np.diff(accelerations, axis=0)) * gaps_s**2 / 12
            error, change = (
                np.linalg.norm(np.add.reduceat(np.nan_to_num(each), stretches), axis=1)
                for each in (errors, changes)
            )
            slack = _SLACKS[order] + _SLACK_SHARE * change
            slack += np.minimum(unseen / 2, change + 0.5) if order == 0 else 2 * unseen
            if (error > slack).any() and (error > slack + 5 * noise_of(self.times_s, values)).any():
                return _DERIVATIVES[order]
        return ""


def check_count(count: int) -> None:
    if not 0 < count <= MOST_POINTS:
        raise InputError(f"a trajectory needs 1 to {MOST_POINTS} points, not {count}")


def noise_of(times_s: Array, values: Array) -> float:
    """About the root-mean-square length of the errors in the rows, or 0 if nothing tells."""
    if len(times_s) < _NOISE_POINTS:
        return 0.0
    count = len(times_s) - _NOISE_POINTS + 1
    rows = np.arange(0, count, count // _NOISE_TRIALS + 1)[:, None] + np.arange(_NOISE_POINTS)
    rows = rows[np.diff(times_s[rows]).max(axis=1) <= _NOISE_GAP_S]
    apart_s = times_s[rows][:, :, None] - times_s[rows][:, None] + np.eye(_NOISE_POINTS)
    # Divided differences, scaled so that they leave white noise as it is.
    weights = 1.0 / apart_s.prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = weights[:, None] @ (values[rows] - values[rows[:, :1]])
    sizes = np.linalg.norm(differences[:, 0], axis=1)
    sizes = np.sort(sizes[~np.isnan(sizes)])
    # A quantile, since corners are no noise.
    return float(sizes[len(sizes) * 2 // 3]) if len(sizes) else 0.0


def _refuse(faulty: Array, fault: str) -> None:
    if faulty.any():
        raise InputError(f"trajectory point {np.argwhere(faulty)[0, 0]} has {fault}")


def _in_order(times_s: Array, positions_m: Array) -> Array:
    """Rising times. Dense points keep their order where jitter or rounding upsets their times."""
    if len(times_s) == 1:
        return times_s
    gaps_s = np.diff(times_s, prepend=-np.inf)
    usual_s = float(np.ptp(times_s)) / (len(times_s) - 1)
    is_dense = LEAST_SPACING_S <= usual_s <= _JITTERY_S * (1 + 1e-9)
    _refuse(
        gaps_s < (-_JITTER_PLACES * usual_s if is_dense else LEAST_SPACING_S),
        "a time that is not at least 0.1 ms after the one before",
    )
    strides_m = np.linalg.norm(np.diff(positions_m, axis=0, prepend=positions_m[:1]), axis=1)
    _refuse(
        strides_m - _MOST_NOISE_M
        > _ABSURD_SPEED_M_S * np.maximum(gaps_s, usual_s if is_dense else 0.0),
        f"a position that takes over {_ABSURD_SPEED_M_S:g} m/s to reach in time",
    )
    if gaps_s.min() >= LEAST_SPACING_S:
        return times_s
    least_s = LEAST_SPACING_S * np.arange(len(times_s))
    return np.asarray(np.maximum.accumulate(np.sort(times_s) - least_s) + least_s)
