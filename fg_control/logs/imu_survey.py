"""A first look at an IMU's samples: their span, their noise, and whether they are in SI units."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.logs.recording import Warn
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2, Array, ImuSample

_DEGREE = math.pi / 180
_FASTEST_LASTING_RATE_RAD_S = 10.0
_WINDOW_NS = 3 * NS_PER_S
_WINDOW_STEPS = 30
_FEWEST_SAMPLES = 10
_WINDOWS_AT_ONCE = 100


@dataclass(frozen=True)
class ImuSurvey:
    """The scales turn readings into SI. The noise densities are those of the rough stretches."""

    span_ns: tuple[int, int]
    gyroscope_scale: float
    accelerometer_scale: float
    gyroscope_noise_density: float
    accelerometer_noise_density: float

    def in_si(self, sample: ImuSample) -> ImuSample:
        if self.gyroscope_scale == self.accelerometer_scale == 1.0:
            return sample
        return replace(
            sample,
            angular_velocity_rad_s=sample.angular_velocity_rad_s * self.gyroscope_scale,
            specific_force_m_s2=sample.specific_force_m_s2 * self.accelerometer_scale,
        )


class _Window(NamedTuple):
    """A few seconds. `steps` has rows of duration, mean rate and mean force."""

    span_ns: tuple[int, int]
    steps: Array
    noise_densities: Array


def survey_imu(samples: Iterable[ImuSample], name: str, warn: Warn) -> ImuSurvey:
    """Judge the units by physics, and warn of each conversion."""
    spans_ns: list[tuple[int, int]] = []
    noises, sizes, votes = [], [], []
    windows = _windows(samples)
    while batch := list(islice(windows, _WINDOWS_AT_ONCE)):
        steps = np.array([window.steps for window in batch])
        lengths = np.linalg.norm(steps[:, :, 1:].reshape(len(batch), -1, 2, 3), axis=3)
        sizes.append(np.median(lengths, axis=1))
        votes.append(_votes_for_degrees(steps, *sizes[-1].T))
        noises.append(np.array([window.noise_densities for window in batch]))
        spans_ns = [*spans_ns[:1], batch[0].span_ns, batch[-1].span_ns]
    if not sizes:
        raise InputError(
            f"{name}: no {_FEWEST_SAMPLES} finite IMU samples within 3 s; the log is too short, "
            "or its stamps are wrong"
        )
    rates, forces = np.concatenate(sizes).T
    force_scale = _force_scale(rates, forces, name, warn)
    vote, rate_scale = np.concatenate(votes), 1.0
    if np.mean(vote > 0) > max(float(np.mean(vote < 0)), 0.01):
        warn(f"{name}: the gyro fits the motion only in degrees per second; converted to rad/s")
        rate_scale = _DEGREE
    noise = np.percentile(np.concatenate(noises), 75, axis=0) * [rate_scale, force_scale]
    return ImuSurvey((spans_ns[0][0], spans_ns[-1][1]), rate_scale, force_scale, *noise.tolist())


def _force_scale(rates: Array, forces: Array, name: str, warn: Warn) -> float:
    force = float(np.median(forces))
    if _is_near(force, STANDARD_GRAVITY_M_S2):
        return 1.0
    if np.all(abs(rates / STANDARD_GRAVITY_M_S2 - 1) < 0.1):
        cause = "gyro and accelerometer look swapped, so name the columns in a header"
    elif _is_near(force, 1.0):
        warn(f"{name}: the accelerometer reads {force:.2f}, so it is in g; converted to m/s²")
        return STANDARD_GRAVITY_M_S2
    else:
        cause = "it must be in m/s² or g, and include gravity"
    raise InputError(f"{name}: the accelerometer typically reads {force:.3g}, not 9.8; {cause}")


def _is_near(value: float, expected: float) -> bool:
    return 0.7 * expected < value < 2.5 * expected


def _votes_for_degrees(steps: Array, rates: Array, forces: Array) -> Array:
    """For each window 1, or -1 if it speaks for radians, or 0."""
    gravity = 1.0 if _is_near(float(np.median(forces)), 1.0) else STANDARD_GRAVITY_M_S2
    as_radians = abs(_mean_force(steps, 1.0) / gravity - 1)
    as_degrees = abs(_mean_force(steps, _DEGREE) / gravity - 1)
    fits_degrees = (as_radians > 0.15) & (as_degrees < 0.05) & (rates > 1.0)
    # Turning about the vertical leaves the force alone, and shows only by its pace.
    too_fast = rates > _FASTEST_LASTING_RATE_RAD_S
    return np.where(as_radians + 0.01 < as_degrees, -1, fits_degrees | too_fast)


def _mean_force(steps: Array, gyro_scale: float) -> Array:
    """Per window, the length of the mean force once the gyro's rotation is undone.

    Accelerations cancel over seconds, so the right unit leaves gravity. Degrees taken for radians
    spin the force round, and its mean shrinks.
    """
    attitude = Rotation.identity(len(steps))
    total = np.zeros((len(steps), 3))
    for step in np.swapaxes(steps, 0, 1):
        half_turn = Rotation.from_rotvec(step[:, 1:4] * step[:, :1] * gyro_scale / 2)
        attitude = attitude * half_turn
        total += attitude.apply(step[:, 4:])
        attitude = attitude * half_turn
    mean_force: Array = np.linalg.norm(total, axis=1) / _WINDOW_STEPS
    return mean_force


def _windows(samples: Iterable[ImuSample]) -> Iterator[_Window]:
    rows: list[list[float]] = []
    start_ns = 0
    for sample in samples:
        if rows and not 0 <= sample.stamp_ns - start_ns < _WINDOW_NS:
            if len(rows) >= _FEWEST_SAMPLES:
                yield _window(start_ns, rows)
            rows = []
        if not rows:
            start_ns = sample.stamp_ns
        row = sample.angular_velocity_rad_s.tolist() + sample.specific_force_m_s2.tolist()
        if sum(map(abs, row)) < 1e9:
            rows.append([(sample.stamp_ns - start_ns) / NS_PER_S, *row])
    if len(rows) >= _FEWEST_SAMPLES:
        yield _window(start_ns, rows)


def _window(start_ns: int, rows: list[list[float]]) -> _Window:
    values = np.array(rows)
    starts = np.linspace(0, len(rows), _WINDOW_STEPS, endpoint=False).astype(int)
    counts = np.maximum(np.diff(starts, append=len(rows)), 1)
    steps = np.add.reduceat(values, starts) / counts[:, None]
    steps[:, 0] = np.diff(values[starts, 0], append=values[-1, 0])
    # Second differences leave smooth motion out, and six times the variance of white noise in.
    variances = np.mean(np.diff(values[:, 1:], n=2, axis=0) ** 2, axis=0) / 6
    densities = np.sqrt(variances.reshape(2, 3).mean(axis=1) * values[-1, 0] / (len(rows) - 1))
    return _Window((start_ns, start_ns + round(values[-1, 0] * NS_PER_S)), steps, densities)
