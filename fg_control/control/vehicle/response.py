"""How a command is followed: after a dead time, and then with a first-order lag."""

import math
from typing import Any, NamedTuple

import numpy as np

from fg_control.control.parameters import LONGEST_DELAY_S, VehicleParameters
from fg_control.core.geometry.traced import maximum, minimum
from fg_control.records import Array

ROLL, PITCH, YAW, THRUST = range(4)
# What is learned is learned from intervals of about this length.
INTERVAL_S, SHORTEST_INTERVAL_S, LONGEST_GAP_S = 0.05, 0.045, 0.1
# An interval is cut into cells, and more of them reach back over the longest dead time.
CELLS_IN_INTERVAL = 3
CELLS = CELLS_IN_INTERVAL + math.ceil(CELLS_IN_INTERVAL * LONGEST_DELAY_S / SHORTEST_INTERVAL_S)
_SHORTEST_LAG_S = 0.002


class Response(NamedTuple):
    """Of the roll, pitch and yaw rate and of thrust."""

    delays_s: tuple[float, ...]
    lags_s: tuple[float, ...]

    @classmethod
    def of(cls, vehicle: VehicleParameters) -> "Response":
        return cls(
            (*vehicle.rate_delay_s, vehicle.thrust_delay_s),
            (*vehicle.rate_lag_s, vehicle.thrust_lag_s),
        )

    def with_one_delay(self) -> tuple[float, list[float]]:
        """One dead time for all four commands, and lags that keep each one's mean response time.

        The dead time is that of roll and pitch, which matter most.
        """
        delay_s = min(self.delays_s[:YAW])
        pairs = zip(self.delays_s, self.lags_s, strict=True)
        return delay_s, [max(own_s + lag_s - delay_s, _SHORTEST_LAG_S) for own_s, lag_s in pairs]


class Timing(NamedTuple):
    """One command's response, in the terms in which it is learned.

    Data tell the sum of delay and lag far better than either, so that sum is an unknown by itself.
    """

    delay_share: float
    log_time: float
    log_time_sigma: float

    @property
    def time_s(self) -> float:
        return math.exp(self.log_time)

    @property
    def delay_s(self) -> float:
        return min(self.delay_share * self.time_s, LONGEST_DELAY_S)

    @property
    def doubt_s(self) -> float:
        """By how much the response may well be later: two standard deviations."""
        return self.time_s * math.expm1(2 * min(self.log_time_sigma, 1.0))


# Between the quickest and the slowest multirotor, for a command of which nothing was given.
_UNKNOWN = (
    *[Timing(0.42, math.log(0.13), 0.5)] * 2,
    Timing(0.3, math.log(0.3), 0.5),
    Timing(0.2, math.log(0.075), 0.5),
)
_GIVEN_SIGMA = 0.05
# A delay's share starts with this part of the uncertainty of the time.
SHARE_SIGMA, _LARGEST_SHARE = 0.3, 0.85
# Anything slower is a fault, which the flight monitor must still see.
_LOG_TIME_RANGES = [(math.log(0.004), math.log(top_s)) for top_s in (0.6, 0.6, 1.5, 0.4)]


def are_given(vehicle: VehicleParameters) -> list[bool]:
    """For each command. It goes by the values, since generated files list the defaults too."""
    pairs = (zip(*Response.of(each), strict=True) for each in (vehicle, VehicleParameters()))
    return [own != default for own, default in zip(*pairs, strict=True)]


def given_timings(vehicle: VehicleParameters, sigma: float = 1e-6) -> list[Timing]:
    pairs = [
        (d, d + max(lag, _SHORTEST_LAG_S)) for d, lag in zip(*Response.of(vehicle), strict=True)
    ]
    return [Timing(delay_s / time_s, math.log(time_s), sigma) for delay_s, time_s in pairs]


def first_timings(vehicle: VehicleParameters) -> list[Timing]:
    choices = zip(are_given(vehicle), given_timings(vehicle, _GIVEN_SIGMA), _UNKNOWN, strict=True)
    return [given if is_given else unknown for is_given, given, unknown in choices]


def bounded(command: int, share: float, log_time: float, first: Timing) -> tuple[float, float]:
    """Within what a multirotor can be, or what was given."""
    least, most = _LOG_TIME_RANGES[command]
    return (
        min(max(share, 0.0), max(_LARGEST_SHARE, first.delay_share)),
        min(max(log_time, least), max(most, first.log_time)),
    )


def lagged(start: Any, cells: Array, duration_s: Any, share: Any, log_time: Any) -> tuple[Any, Any]:
    """What comes of one command over an interval: the value at its end, and the mean.

    `cells` are the command's means over equal cells, backwards from the end of the interval.
    """
    time_s, cell_s = np.exp(log_time), duration_s / CELLS_IN_INTERVAL
    lag_s, reach = maximum(1 - share, 0.005) * time_s, CELLS - CELLS_IN_INTERVAL
    # Never quite on a corner of the interpolation, where it would have no slope.
    back = minimum(share * time_s / cell_s + 1e-6, reach)
    passed = [minimum(maximum(back - cell, 0.0), 1.0) for cell in range(reach)]
    changes, left = np.diff(cells), np.exp(-cell_s / lag_s)
    value, mean = start, 0.0
    for cell in reversed(range(CELLS_IN_INTERVAL)):
        command = cells[cell] + changes[cell : cell + reach] @ np.array(passed)
        value, mean = command + left * (value - command), mean + command / CELLS_IN_INTERVAL
    return value, mean - lag_s * (value - start) / duration_s
