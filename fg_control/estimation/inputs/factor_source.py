"""The data of a user's own factor, as a source of measurements."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from fg_control.core.geometry.manifold import manifold_of
from fg_control.errors import InputError
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.inputs.observations import Observation, Weighting
from fg_control.estimation.inputs.source import Measurement, Source
from fg_control.estimation.reports import Outcome
from fg_control.estimation.window.own_factors import OwnFactor
from fg_control.estimation.window.window import Window
from fg_control.records import Array

_REMEMBERED = 1024


class FactorChannel(Channel):
    """One datum says little, so `fused_axes` is set from what the recent ones observe together."""

    def __init__(self, factor: OwnFactor, window: Window) -> None:
        super().__init__(factor.name, window.slots[factor.name, False], window.body, factor.axes)
        self.factor, self.is_absolute = factor, bool(factor.absolute_axes)
        self.gate, self.loss_scale = factor.gate, factor.loss.scale if factor.loss else math.inf
        self.slots.root[:] = factor.root

    def load(self, seen: Observation, state: int, span: Span | None, rate: Array) -> None:
        slots = self.slots
        slots.motion[:] = slots.no_motion if span is None else span.motion
        slots.values[:3], slots.values[3:] = rate, seen.values


class FactorSource(Source):
    """Data may share a stamp, so only a repetition of both stamp and data is a duplicate."""

    def __init__(self, factor: OwnFactor, window: Window) -> None:
        self.channel = FactorChannel(factor, window)
        super().__init__(factor.name, [self.channel])
        self._user, self._kinds = factor.user, list(map(manifold_of, factor.user.examples))
        self._weighting = Weighting(factor.axes, factor.root, np.ones(len(factor.root)))
        self._taken: OrderedDict[tuple[float, ...], None] = OrderedDict()

    def read(self, stamp_ns: int, data: Sequence[Any]) -> Measurement:
        """Data of the wrong kind raise InputError. Those that are not finite are left out."""
        try:
            values = [x for piece in self._user.coordinates(data) for x in piece.tolist()]
        except InputError:
            if list(map(manifold_of, data)) != self._kinds:
                raise
            return Measurement(self, stamp_ns, [])
        return Measurement(self, stamp_ns, [(self.channel, Observation(values, self._weighting))])

    def crowding(self, measurement: Measurement) -> Outcome | None:
        return Outcome.DUPLICATE if _key(measurement) in self._taken else None

    def take(self, measurement: Measurement) -> None:
        self._taken[_key(measurement)] = None
        if len(self._taken) > _REMEMBERED:
            self._taken.popitem(last=False)

    def forget(self) -> None:
        super().forget()
        self._taken.clear()


def _key(measurement: Measurement) -> tuple[float, ...]:
    return measurement.stamp_ns, *measurement.parts[0][1].values
