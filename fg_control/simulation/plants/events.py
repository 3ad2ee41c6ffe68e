"""What the events have made of the vehicle by a given time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fg_control.parameters.declaration import Vector3
from fg_control.simulation.plants.body_parameters import EventParameters
from fg_control.simulation.plants.motion import ZERO, moved


class Condition(NamedTuple):
    """The payloads' share of the mass and its moment, and factors on motors and rate loop."""

    payload_share: float = 0.0
    payload_moment_m: Vector3 = ZERO
    motor_gains: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    rate_gain: float = 1.0


class Events:
    """Times count from the first command."""

    def __init__(self) -> None:
        self._starts_s: dict[tuple[str, EventParameters], float] = {}
        # The condition stays as it is until then.
        self.next_change_s = math.inf

    def set(self, events: Mapping[str, EventParameters], time_s: float) -> None:
        """An event that is new or changed, and overdue, begins now."""
        self._starts_s = {
            (name, event): self._starts_s.get((name, event), max(event.time_s, time_s))
            for name, event in events.items()
        }
        self.next_change_s = -math.inf

    def condition(self, time_s: float) -> Condition:
        payload, moment_m, motor_gains, rate_gain = Condition()
        self.next_change_s = math.inf
        for (_, event), start_s in self._starts_s.items():
            if time_s >= start_s + event.ramp_s:
                done = 1.0
            else:
                done = (time_s - start_s) / event.ramp_s if time_s > start_s else 0.0
                self.next_change_s = min(self.next_change_s, start_s)
            payload += done * event.payload_share
            moment_m = moved(moment_m, event.payload_position_m, done * event.payload_share)
            motor_gains = tuple(
                gain * (1.0 + done * (event.motor_gain - 1.0) * (event.motor in (0, motor)))
                for motor, gain in enumerate(motor_gains, 1)
            )
            rate_gain *= 1.0 + done * (event.rate_gain - 1.0)
        return Condition(payload, moment_m, motor_gains, rate_gain)
