"""What the estimator tells about its work."""

from dataclasses import dataclass
from enum import Enum

from fg_control.records import Array, VehicleState


class Outcome(str, Enum):
    """What became of a measurement."""

    FUSED = "fused"
    GATED = "gated"  # too far from the prediction
    THINNED = "thinned"  # the source is faster than the window takes
    DUPLICATE = "duplicate"
    INVALID = "invalid"  # it holds nothing usable
    TOO_OLD = "too_old"  # from before the window
    AHEAD = "ahead_of_imu"  # the IMU never reached its stamp
    WRONG_CLOCK = "wrong_clock"  # so far from the IMU's stamps that the clocks must differ
    INITIALIZING = "initializing"  # it came before there was anything to fuse it with


@dataclass(frozen=True, slots=True)
class MeasurementReport:
    """`stamp_ns` includes the source's time offset.

    `normalized_residuals` has measured minus predicted, over its standard deviation, for each of
    `parameters.AXES`. It is NaN on axes that were not compared, and None if none was.
    """

    source: str
    stamp_ns: int
    outcome: Outcome
    normalized_residuals: Array | None = None


@dataclass(frozen=True, slots=True)
class SmoothedState:
    """A state of the window, without covariances. The biases are in the IMU's own axes."""

    state: VehicleState
    gyroscope_bias_rad_s: Array
    accelerometer_bias_m_s2: Array
