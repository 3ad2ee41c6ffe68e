"""Signals that were logged at uneven times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from fg_control.records import Array

Mask = NDArray[np.bool_]
# All signals are compared as means over cells of this length, PX4's usual period for setpoints.
CELL_S = 0.02
_WILD_STAMP_S = 10.0
# No rate, force, speed or motor signal comes near this.
_WILD_VALUE = 1e5


@dataclass(frozen=True, eq=False)
class Series:
    """Rows of values at rising times, joined by straight lines."""

    times_s: Array
    values: Array

    @classmethod
    def of_sound_rows(cls, times_s: Array, values: Array) -> "Series":
        """Without the rows that are out of order or hold no plausible number."""
        usual_s = median_filter(times_s, 5, mode="mirror")
        sound = (np.abs(values) < _WILD_VALUE).all(axis=1) & (times_s > usual_s - _WILD_STAMP_S)
        times_s, values = times_s[sound], values[sound]
        next_s = np.append(np.minimum.accumulate(times_s[::-1])[::-1][1:], np.inf)
        return cls(times_s[times_s < next_s], values[times_s < next_s])

    @property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.times_s)))

    def at(self, times_s: Array) -> Array:
        return np.column_stack([np.interp(times_s, self.times_s, each) for each in self.values.T])

    def latest(self, times_s: Array) -> Array:
        """For flags and states, which hold until the next row."""
        rows = np.searchsorted(self.times_s, times_s, side="right") - 1
        return np.array(self.values[np.maximum(rows, 0)])

    def cell_means(self, centres_s: Array) -> Array:
        """Averaging keeps vibration from folding into the slow motion."""
        steps_s = np.diff(self.times_s)[:, None]
        areas = np.cumsum(steps_s * (self.values[1:] + self.values[:-1]) / 2, axis=0)
        areas = np.vstack([np.zeros(self.values.shape[1]), areas])

        def area_to(ends_s: Array) -> Array:
            rows = np.maximum(np.searchsorted(self.times_s, ends_s, side="right") - 1, 0)
            rest_s = (ends_s - self.times_s[rows])[:, None]
            return np.array(areas[rows] + rest_s * (self.values[rows] + self.at(ends_s)) / 2)

        means: Array = (area_to(centres_s + CELL_S / 2) - area_to(centres_s - CELL_S / 2)) / CELL_S
        return means

    def gaps(self, times_s: Array, least_s: float) -> Mask:
        """Whether each time lies in a pause that is long for this signal, or outside it."""
        pauses_s = np.diff(self.times_s, prepend=-np.inf, append=np.inf)
        longest_s = max(least_s, 3.5 * self.period_s)
        return np.array(pauses_s[np.searchsorted(self.times_s, times_s)] > longest_s)


def smoothed(cells: Array, span_s: float) -> Array:
    return np.array(uniform_filter1d(cells, round(span_s / CELL_S) | 1, axis=0, mode="nearest"))


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and the stop of each run of true cells."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def widened(mask: Mask, before_s: float, after_s: float) -> Mask:
    wide = mask.copy()
    for start, stop in runs(mask):
        wide[max(0, start - round(before_s / CELL_S)) : stop + round(after_s / CELL_S)] = True
    return wide
