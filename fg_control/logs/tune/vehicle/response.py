"""The response to a step of one command, and the delay and lag that stand for it.

A rate loop is not of first order, so the delay and lag that fit a flight best depend on how it was
flown. The whole step response is fitted instead, as a delay and a lag plus a smooth departure from
them. The result is the delay and lag that pass through 28 % and 63 % of that response.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from fg_control.core.factors.generic import prior
from fg_control.core.graph.graph import Graph
from fg_control.logs.tune.vehicle.series import CELL_S, Mask, Series
from fg_control.records import Array

# The response is straight between these times after the step, zero at zero, and level at last.
KNOTS_S = np.geomspace(0.004, 3.0, 40)
KNOTS = len(KNOTS_S)
# Other terms of a signal, each with a weight of about ±1. One number for all: one compilation.
OTHER_TERMS = 6
_MODES = 20
_FINE_S = 0.002
# The means of delay, log lag and gain over all multirotors, and their deviations.
_USUAL_RATE = (0.03, math.log(0.1), 1.0), (0.1, 1.3, 0.05)
_USUAL_THRUST = (0.01, math.log(0.05), 1.0), (0.025, 1.0, 1.0)
# What a first-order lag reaches after a third of its time constant, and after all of it.
_LEVELS = -np.expm1([-1 / 3, -1.0])


def step_terms(command: Series, times_s: Array) -> Array:
    """For each cell and knot, the signal that a unit of step response at that knot would give."""
    fine_s = np.arange(times_s[0] - KNOTS_S[-1] - CELL_S, times_s[-1] + CELL_S, _FINE_S)
    area = np.cumsum(command.cell_means(fine_s - _FINE_S / 2)[:, 0]) * _FINE_S
    ages_s = np.append(0.0, KNOTS_S)
    areas = np.column_stack([np.interp(times_s - age_s, fine_s, area) for age_s in ages_s])
    means = -np.diff(areas, axis=1) / np.diff(ages_s)
    return np.array(-np.diff(means, axis=1, append=0.0))


def first_order_step(delay_s: Any, lag_s: Any) -> Array:
    """At the knots, with the corner rounded by 2 ms so that it has a derivative."""
    since_s = KNOTS_S - delay_s
    return np.array(1.0 - np.exp(-(since_s + np.sqrt(since_s**2 + 0.002**2)) / (2 * lag_s)))


def _response_error(unknowns: Array, at_knots: Array, others: Array, measured: Any) -> Any:
    step = first_order_step(unknowns[0], np.exp(unknowns[1]))
    return unknowns[2] * (at_knots @ step) + unknowns[3:] @ others - measured


class Response:
    """A `Model` whose weights are the step response at the knots, and those of the other terms.

    Its unknowns are delay, log lag, gain, the departure's modes and those other weights.
    """

    def __init__(self, table: Array, used: Mask, *, is_rate: bool) -> None:
        delay_s, lag_s = _coarse_search(table[used, 0])
        self._modes = _departures(delay_s + lag_s, is_rate)
        self.start = np.array([delay_s, math.log(lag_s), 1.0, *np.zeros(_MODES + OTHER_TERMS)])
        self._usual, self._sigmas = np.zeros(len(self.start)), np.ones(len(self.start))
        self._usual[:3], self._sigmas[:3] = _USUAL_RATE if is_rate else _USUAL_THRUST

    def weights(self, unknowns: Array) -> Array:
        step = unknowns[2] * first_order_step(unknowns[0], np.exp(unknowns[1]))
        return np.append(step + self._modes @ unknowns[3 : 3 + _MODES], unknowns[3 + _MODES :])

    def add_prior(self, graph: Graph, variable: int) -> None:
        graph.add_factor(prior, variable, self._usual, noise=self._sigmas)

    def add_row(self, graph: Graph, variable: int, row: Array) -> int:
        others = np.append(row[:KNOTS] @ self._modes, row[KNOTS:-1])
        return graph.add_factor(_response_error, variable, row[:KNOTS], others, row[-1], noise=1.0)


def _coarse_search(rows: Array) -> tuple[float, float]:
    """A start for the fit: the response time that suits best, in any of three proportions."""
    # With the other terms first, the rest of the triangle holds what they cannot explain.
    order = [*range(KNOTS, KNOTS + OTHER_TERMS), *range(KNOTS), -1]
    ridge = 0.1 * np.eye(OTHER_TERMS, len(order))
    triangle = np.array(np.linalg.qr(np.vstack([rows[:, order], ridge]), mode="r"))
    triangle = triangle[OTHER_TERMS:, OTHER_TERMS:]
    times_s = product(np.geomspace(0.015, 1.5, 30).tolist(), (0.15, 0.35, 0.55))
    return min(
        ((share * time_s, (1 - share) * time_s) for time_s, share in times_s),
        key=lambda pair: float(
            np.linalg.norm(triangle[:, :KNOTS] @ first_order_step(*pair) - triangle[:, -1])
        ),
    )


def _departures(response_time_s: float, is_rate: bool) -> Array:
    """The main modes of a Matérn process over log time, as large as a departure can be expected.

    A rate loop overshoots and rings, and its integrator leaves a tail. Rotors do neither.
    """
    age = np.log(KNOTS_S / response_time_s)
    if is_rate:
        size = np.interp(age, np.log([0.1, 0.4, 1, 2, 5, 20]), [0.003, 0.05, 0.08, 0.25, 0.2, 0.03])
    else:
        size = np.interp(age, np.log([0.1, 0.5, 2, 6]), [0.003, 0.03, 0.03, 0.003])
    apart = np.abs(age[:, None] - age) * math.sqrt(3.0) / 0.6
    variances, modes = np.linalg.eigh(np.outer(size, size) * (1 + apart) * np.exp(-apart))
    return np.array(modes[:, -_MODES:] * np.sqrt(variances[-_MODES:]))


@dataclass(frozen=True)
class Reading:
    """`early_share` is how much of the step is made within the delay: 0 for a first-order lag."""

    delay_s: float
    lag_s: float
    early_share: float


def read_step(step: Array, *, is_rate: bool) -> Reading:
    """A rate's levels are shares of the command, unless it settles short of that."""
    final = step[-1]
    if is_rate:
        settled = min(4 * _crossings_s(step)[1], KNOTS_S[-3]) <= KNOTS_S
        final = min(1.0, step[settled].mean())
    shares = step / max(final, 1e-3)
    early_s, late_s = _crossings_s(shares)
    lag_s = min(1.5 * (late_s - early_s), late_s)
    return Reading(late_s - lag_s, lag_s, abs(float(np.interp(late_s - lag_s, KNOTS_S, shares))))


def _crossings_s(shares: Array) -> list[float]:
    peaks = np.maximum.accumulate(np.append(0.0, shares))
    return [float(each) for each in np.interp(_LEVELS, peaks, np.append(0.0, KNOTS_S))]
