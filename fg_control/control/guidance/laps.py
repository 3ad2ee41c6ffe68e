"""Closed curves flown in laps. The vehicle gathers and loses speed on the curve itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.polynomial import Polynomial

from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.trajectory import Trajectory
from fg_control.records import Array

# Enough for the polynomials to meet the sines within a nanometre.
_PIECES_PER_QUARTER = 8
_QUARTER = math.pi / 2
# The phase over a run-up of unit length: its rate rises from 0 to 1, smooth up to jerk.
_RUN_UP = Polynomial([0, 0, 0, 10, -15, 6]).integ()
_RUN_UP_PEAK_SLOPE = 1.875


@dataclass(frozen=True)
class Curve:
    """pose = centre + amplitude * sin(harmonic * phase + lead), for x, y, z and yaw."""

    centre: Array
    amplitude: Array
    harmonic: Array
    lead_rad: Array

    @classmethod
    def of(cls, parameters: ReferenceParameters, yaw_rad: float) -> "Curve":
        centre = np.array([*parameters.centre_m, parameters.height_m, yaw_rad])
        if parameters.kind == "circle":
            amplitude = np.array([parameters.circle_radius_m] * 2 + [0.0, 0.0])
            return cls(centre, amplitude, np.array([1, 1, 0, 0]), np.array([_QUARTER, 0, 0, 0]))
        amplitude = np.array([*parameters.figure_eight_size_m, 0.0, 0.0])
        return cls(centre, amplitude, np.array([1, 2, 0, 0]), np.zeros(4))

    @property
    def first_pose(self) -> Array:
        pose: Array = self.centre + self.amplitude * np.sin(self.lead_rad)
        return pose

    def states(self, phases: Array) -> Array:
        """A state for each row of the phase and its first three derivatives."""
        angle, rate, second, third = phases.T[:, :, None] * self.harmonic
        sine = self.amplitude * np.sin(angle + self.lead_rad)
        cosine = self.amplitude * np.cos(angle + self.lead_rad)
        jerk = cosine * (third - rate**3) - 3.0 * sine * rate * second
        rows = [self.centre + sine, cosine * rate, cosine * second - sine * rate**2, jerk]
        return np.stack(rows, axis=1)


def fly_laps(
    time_s: float, curve: Curve, parameters: ReferenceParameters
) -> tuple[Iterator[Trajectory], tuple[float, float]]:
    """From rest at the curve's first pose: the parts to fly, and when the laps start and end."""
    rate, laps = parameters.speed_factor, parameters.laps
    # Whole quarters, so that a figure eight ends at its middle, and enough of them that gaining
    # speed along the path keeps to the acceleration limit.
    reach_m = float(np.linalg.norm(curve.amplitude * curve.harmonic))
    least_rad = _RUN_UP_PEAK_SLOPE * rate**2 * reach_m / (2.0 * parameters.max_acceleration_m_s2)
    quarters = math.ceil(least_rad / _QUARTER)
    run_up_rad = quarters * _QUARTER
    run_up_s, lap_s = 2.0 * run_up_rad / rate, math.tau / rate

    shares = np.linspace(0.0, 1.0, 2 * quarters * _PIECES_PER_QUARTER + 1)
    run_up = np.stack(
        [_RUN_UP.deriv(order)(shares) * rate * run_up_s ** (1 - order) for order in range(4)], 1
    )
    lap_times_s = np.linspace(0.0, lap_s, 4 * _PIECES_PER_QUARTER + 1)
    steady = np.zeros((len(lap_times_s), 4))
    steady[:, 0], steady[:, 1] = run_up_rad + rate * lap_times_s, rate
    entry = Trajectory.through(shares * run_up_s, curve.states(run_up)).delayed(time_s)
    lap, start_s = Trajectory.through(lap_times_s, curve.states(steady)), time_s + run_up_s
    if not laps:
        return iter([entry, lap.delayed(start_s).repeating(lap_s)]), (start_s, math.inf)
    # The run-up, mirrored in time.
    run_out = run_up[::-1] * [-1.0, 1.0, -1.0, 1.0] + [2.0 * run_up_rad, 0.0, 0.0, 0.0]
    end_s = start_s + laps * lap_s
    ending = Trajectory.through(shares * run_up_s, curve.states(run_out)).delayed(end_s)
    each_lap = (lap.delayed(start_s + index * lap_s) for index in range(laps))
    return chain([entry], each_lap, [ending]), (start_s, end_s)
