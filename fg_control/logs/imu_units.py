"""Notice an IMU that reports in g or in degrees per second."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.logs.recording import Warn
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2, Array, ImuSample

_DEGREE = math.pi / 180
_FASTEST_LASTING_RATE_RAD_S = 10.0
_WINDOW_NS = 3 * NS_PER_S
_WINDOW_STEPS = 30
_WINDOWS_AT_ONCE = 100


@dataclass(frozen=True)
class ImuScale:
    """What turns the log's readings into SI."""

    gyro: float = 1.0
    force: float = 1.0

    def apply(self, sample: ImuSample) -> ImuSample:
        if self.gyro == self.force == 1.0:
            return sample
        return replace(
            sample,
            angular_velocity_rad_s=sample.angular_velocity_rad_s * self.gyro,
            specific_force_m_s2=sample.specific_force_m_s2 * self.force,
        )


def find_imu_scale(samples: Iterable[ImuSample], name: str, warn: Warn) -> ImuScale:
    """Judge the units by physics, and warn of each conversion."""
    forces: list[float] = []
    rates: list[float] = []
    for_degrees = for_radians = windows_seen = 0
    windows = _windows(samples)
    while batch := list(islice(windows, _WINDOWS_AT_ONCE)):
        steps = np.array(batch)
        windows_seen += len(batch)
        rate = np.linalg.norm(steps[:, :, 1:4], axis=2)
        rates.append(float(np.median(rate)))
        forces.append(float(np.median(np.linalg.norm(steps[:, :, 4:], axis=2))))
        gravity = 1.0 if _is_near(forces[-1], 1.0) else STANDARD_GRAVITY_M_S2
        as_radians = abs(_mean_force(steps, 1.0) / gravity - 1)
        as_degrees = abs(_mean_force(steps, _DEGREE) / gravity - 1)
        fits_radians = as_radians + 0.01 < as_degrees
        fits_degrees = (as_radians > 0.15) & (as_degrees < 0.05) & (np.median(rate, axis=1) > 1.0)
        # Turning about the vertical leaves the force alone, and shows only by its pace.
        too_fast = (np.median(rate, axis=1) > _FASTEST_LASTING_RATE_RAD_S) & ~fits_radians
        for_degrees += int(np.sum(fits_degrees | too_fast))
        for_radians += int(np.sum(fits_radians))
    if not forces:
        return ImuScale()

    force, scale = median(forces), ImuScale()
    in_si, in_g = _is_near(force, STANDARD_GRAVITY_M_S2), _is_near(force, 1.0)
    rate_is_gravity = all(abs(rate / STANDARD_GRAVITY_M_S2 - 1) < 0.1 for rate in rates)
    if not in_si and (rate_is_gravity or not in_g):
        cause = (
            "gyro and accelerometer look swapped, so name the columns in a header"
            if rate_is_gravity
            else "it must be in m/s² or g, and include gravity"
        )
        raise InputError(f"{name}: the accelerometer typically reads {force:.3g}, not 9.8; {cause}")
    if in_g:
        warn(f"{name}: the accelerometer reads {force:.2f}, so it is in g; converted to m/s²")
        scale = replace(scale, force=STANDARD_GRAVITY_M_S2)
    if for_degrees > max(for_radians, windows_seen / 100):
        warn(f"{name}: the gyro fits the motion only in degrees per second; converted to rad/s")
        scale = replace(scale, gyro=_DEGREE)
    return scale


def _is_near(value: float, expected: float) -> bool:
    return 0.7 * expected < value < 2.5 * expected


def _windows(samples: Iterable[ImuSample]) -> Iterator[Array]:
    """Stretches of a few seconds, each as rows of duration, mean rate and mean force."""
    rows: list[list[float]] = []
    start_ns, is_first = 0, True
    for sample in samples:
        if rows and not 0 <= sample.stamp_ns - start_ns < _WINDOW_NS:
            if len(rows) > 10:
                yield _averaged(rows)
                is_first = False
            rows = []
        if not rows:
            start_ns = sample.stamp_ns
        row = sample.angular_velocity_rad_s.tolist() + sample.specific_force_m_s2.tolist()
        if abs(sum(row)) < 1e9:
            rows.append([(sample.stamp_ns - start_ns) / NS_PER_S, *row])
    if rows and is_first:
        yield _averaged(rows)


def _averaged(rows: list[list[float]]) -> Array:
    values = np.array(rows)
    starts = np.linspace(0, len(rows), _WINDOW_STEPS, endpoint=False).astype(int)
    counts = np.maximum(np.diff(starts, append=len(rows)), 1)
    steps = np.add.reduceat(values, starts) / counts[:, None]
    steps[:, 0] = np.diff(values[starts, 0], append=values[-1, 0])
    return steps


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
