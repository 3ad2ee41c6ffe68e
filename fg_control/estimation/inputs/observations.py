"""From a message to numbers that are safe to fuse."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from fg_control.estimation.events import EventLog
from fg_control.estimation.parameters import AXES, SourceParameters
from fg_control.records import Array

# Sets of the six axes of a pose or a twist are bit masks.
LINEAR, ANGULAR = 0b000111, 0b111000
HORIZONTAL, VERTICAL, TILT, HEADING = 0b000011, 0b000100, 0b011000, 0b100000

# Drivers mark an axis as unused with a variance of 1e6 or more.
_UNUSED_VARIANCE = 1e6
_ABSENT = -1.0
_SMALLEST_VARIANCE = 1e-10
_LARGEST_VALUE = 1e8


class Weighting(NamedTuple):
    """`root` is upper triangular. It and `inverse_variances` are zero outside `axes`."""

    axes: int
    root: Array
    inverse_variances: Array


class Observation(NamedTuple):
    """A position and a quaternion, or a velocity and a rate. Unused values are harmless ones."""

    values: list[float]
    weighting: Weighting


class Reader:
    """Reads the poses or the twists of one source."""

    def __init__(
        self, source: str, params: SourceParameters, is_pose: bool, events: EventLog
    ) -> None:
        self._source, self._events, self._is_pose = source, events, is_pose
        names, wanted = AXES[:6] if is_pose else AXES[6:], params.fused_axes()
        self.axes = sum(1 << i for i, axis in enumerate(names) if axis in wanted)
        self.set_parameters(params)

    def set_parameters(self, params: SourceParameters) -> None:
        if self._is_pose:
            position_m = params.position_noise_m or (2.0 if params.type == "gnss" else 0.02)
            sigmas = (position_m, params.orientation_noise_rad)
        else:
            sigmas = (params.velocity_noise_m_s, params.rate_noise_rad_s)
        self._variances = np.repeat(np.square(sigmas), 3).clip(min=_SMALLEST_VARIANCE)
        self._use_covariance = params.use_covariance
        self._last: tuple[object, Weighting] | None = None

    def read(self, linear: Any, angular: Any, covariance: Any) -> Observation | None:
        """None if nothing in it can be used."""
        axes, values = 0, [0.0] * 6
        if linear is not None:
            axes |= _copy_usable(linear, values, 0)
        if not self._is_pose:
            if angular is not None:
                axes |= _copy_usable(angular, values, 3)
        elif angular is None or not self.axes & ANGULAR:
            values.append(1.0)
        else:
            x, y, z, w = angular.tolist()
            length = math.hypot(x, y, z, w)
            if 0.5 < length < 2.0:
                values[3:] = x / length, y / length, z / length, w / length
                axes |= ANGULAR
            elif math.isnan(length):
                values.append(1.0)
            else:
                # Trackers send this when they see nothing, and then the position is void too.
                self._events.fault(
                    f"{self._source}.bad_quaternions",
                    f"{self._source}: a quaternion has length {length:.3g}; its pose is dropped.",
                )
                return None
        axes &= self.axes
        if not axes:
            return None
        key = (axes, None if covariance is None else covariance.tobytes())
        if self._last is None or self._last[0] != key:
            self._last = key, self._weigh(axes, covariance)
        weighting = self._last[1]
        return Observation(values, weighting) if weighting.axes else None

    def _weigh(self, axes: int, covariance: Any) -> Weighting:
        matrix = np.zeros((6, 6)) if covariance is None else covariance
        variances = self._variances.copy()
        trusted = []
        for axis, variance in enumerate(matrix.diagonal().tolist()):
            if not axes >> axis & 1:
                continue
            if not 0 <= variance < _UNUSED_VARIANCE:
                axes &= ~(1 << axis)
                if variance != _ABSENT:
                    self._tell(f"the variance {variance:.3g} marks an axis as unused", "unused")
            elif variance > 0 and self._use_covariance:
                variances[axis] = max(variance, _SMALLEST_VARIANCE)
                trusted.append(axis)
            elif covariance is not None and self._use_covariance:
                self._tell("a variance is zero, so the configured noise is used", "zero")
        inverse_variances = np.array([axes >> axis & 1 for axis in range(6)]) / variances
        root = np.diag(np.sqrt(inverse_variances))
        if len(trusted) > 1 and np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
            places = np.ix_(trusted, trusted)
            block = matrix[places]
            np.fill_diagonal(block, variances[trusted])
            # Flipping gives C = U Uᵀ with U upper triangular.
            lower, failed = lapack.dpotrf(block[::-1, ::-1], lower=1)
            if failed or not (lower.diagonal() ** 2 > 1e-9 * variances[trusted][::-1]).all():
                self._tell("a covariance is not positive definite; its diagonal is used", "broken")
            else:
                root[places] = lapack.dtrtri(lower[::-1, ::-1])[0]
        return Weighting(axes, root, inverse_variances)

    def _tell(self, text: str, kind: str) -> None:
        self._events.tell(f"{self._source}.{kind}", f"{self._source}: {text}.")


def _copy_usable(vector: Array, values: list[float], first: int) -> int:
    axes = 0
    for axis, value in enumerate(vector.tolist(), first):
        if abs(value) < _LARGEST_VALUE:
            values[axis] = value
            axes |= 1 << axis
    return axes
