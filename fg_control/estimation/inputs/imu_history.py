"""The recent IMU readings, which can be preintegrated between any two stamps."""

from bisect import bisect_left, bisect_right

import numpy as np

from fg_control.core.factors.inertial import NO_PREINTEGRATION, compiled_integrate
from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.parameters import ImuParameters
from fg_control.estimation.window.layout import INCREMENT, MOTION, MOTION_BIASES, PREINTEGRATION
from fg_control.records import NS_PER_S, Array

_CAPACITY = 16384
_DURATION = 6
_NOTHING = PREINTEGRATION.flatten(NO_PREINTEGRATION)
# How fast rate and force may have changed unseen in a gap, and by how much at most.
_RATE_CHANGE_RAD_S2, _MOST_RATE_RAD_S = 5.0, 1.0
_FORCE_CHANGE_M_S3, _MOST_FORCE_M_S2 = 15.0, 4.0


class ImuHistory:
    """Row i of `readings` is the interval that ends at `stamps_ns[i]`, in body axes."""

    def __init__(self, params: ImuParameters) -> None:
        self.params = params
        self.axes = SO3.from_rpy(*params.mounting.roll_pitch_yaw_rad).matrix()
        self._is_turned = any(params.mounting.roll_pitch_yaw_rad)
        self.stamps_ns: list[int] = []
        self.readings = np.zeros((_CAPACITY, 9))
        self.latest = [0.0] * 6

    def append(self, stamp_ns: int, sample: list[float], after_gap: bool) -> None:
        """`sample` is the rate and then the force, in the IMU's axes."""
        if self._is_turned:
            sample = np.dot((sample[:3], sample[3:]), self.axes.T).ravel().tolist()
        stamps = self.stamps_ns
        if len(stamps) == _CAPACITY:
            del stamps[: _CAPACITY // 2]
            self.readings[: _CAPACITY // 2] = self.readings[_CAPACITY // 2 :]
        dt = (stamp_ns - stamps[-1]) / NS_PER_S if stamps else 0.0
        rate_noise = self.params.gyroscope_noise_density**2
        force_noise = self.params.accelerometer_noise_density**2
        if after_gap:
            rate_noise += min(_RATE_CHANGE_RAD_S2 * dt, _MOST_RATE_RAD_S) ** 2 * dt
            force_noise += min(_FORCE_CHANGE_M_S3 * dt, _MOST_FORCE_M_S2) ** 2 * dt
        before = self.latest if stamps else sample
        means = [(a + b) / 2 for a, b in zip(before, sample, strict=True)]
        self.readings[len(stamps)] = (*means, dt, rate_noise, force_noise)
        stamps.append(stamp_ns)
        self.latest = sample

    def force_at(self, stamp_ns: int) -> Array:
        """A view of the accelerometer's reading."""
        return np.asarray(self.readings[bisect_left(self.stamps_ns, stamp_ns), 3:6])

    def rate_at(self, stamp_ns: int) -> Array:
        """A view of the gyroscope's reading."""
        return np.asarray(self.readings[bisect_left(self.stamps_ns, stamp_ns), :3])


class Span:
    """One preintegration over the history, with views of its parts."""

    def __init__(self, history: ImuHistory) -> None:
        self._history = history
        self.coordinates = _NOTHING.copy()
        self.motion = self.coordinates[: MOTION.size]
        self.increment = self.coordinates[: INCREMENT.size]
        self.covariance = self.coordinates[INCREMENT.size :].reshape(9, 9)
        self.duration_s = 0.0
        self._biases = self.coordinates[MOTION_BIASES]
        self._durations = history.readings[:, _DURATION]
        self._fold = compiled_integrate().bind(
            self.coordinates, history.readings, out=self.coordinates
        )

    def cover(self, start_ns: int, end_ns: int, biases: Array) -> None:
        """Integrate anew between two stamps, both within the history."""
        self.coordinates[:] = _NOTHING
        self._biases[:] = biases
        self.duration_s = (end_ns - start_ns) / NS_PER_S
        if end_ns == start_ns:
            return
        stamps, durations = self._history.stamps_ns, self._durations
        first, last = bisect_right(stamps, start_ns), bisect_left(stamps, end_ns)
        whole = durations[first], durations[last]
        durations[last] = (end_ns - stamps[last - 1]) / NS_PER_S
        durations[first] = (min(stamps[first], end_ns) - start_ns) / NS_PER_S
        self._fold(first, last + 1)
        durations[first], durations[last] = whole

    def extend(self) -> None:
        """Take in the newest reading, having ended at the one before."""
        count = len(self._history.stamps_ns)
        self._fold(count - 1, count)
