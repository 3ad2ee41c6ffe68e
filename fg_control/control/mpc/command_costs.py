"""What commands cost: as configured, and more on a little known vehicle or in a dodge."""

import math
from collections.abc import Sequence

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.core.codegen.chain import Chain
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.problem.batch import Batch
from fg_control.records import Array

# Each sighting moves an obstacle's forecast, and a barrier is far stiffer than the reference's
# pull. Commands that followed it would bang between their limits, and saturate the motors. So these
# factors go on the roots of the weights of each command and of its change, and fade over this time.
_DODGING_ROOTS = np.array([[5.0, 5.0, 6.0, 2.0], [30.0, 30.0, 30.0, 12.0]])
_DODGE_FADE_S = 0.5
# A dodge leaves the rest of the thrust to the rate loop, and tilts no further than this share
# holds the height. A vehicle with next to no reserve must still be able to dodge.
_DODGING_THRUST_SHARE, _LEAST_DODGING_TILT_RAD = 0.9, 0.5


class CommandCosts:
    """Writes the weights of the factors on the commands and on their changes."""

    def __init__(self, errors: Batch, changes: Batch) -> None:
        self._configured = np.ones((2, *errors.root_information.shape))
        self._tuned, self._factors = np.ones(4), np.ones((2, 4))
        scale = CompiledFunction(np.multiply, self._tuned, self._tuned)
        parts = zip(self._configured, self._factors, (errors, changes), strict=True)
        self._write = Chain(*(scale.bind(a, b, out=to.root_information) for a, b, to in parts))
        # 1 while an obstacle presses on the plan, and then falling to 0.
        self.dodging = 0.0

    def configure(self, parameters: MpcParameters, durations_s: Array) -> None:
        weights, period_s = parameters.weights, 1 / parameters.rate_hz
        of_command = np.array([*weights.body_rates, weights.thrust])
        since_last_s = np.append(period_s, durations_s[:-1])
        self._configured[0] = np.sqrt(np.outer(durations_s, of_command))
        self._configured[1] = weights.smoothing_s * np.sqrt(np.outer(1 / since_last_s, of_command))
        self._fade = period_s / _DODGE_FADE_S
        self._weigh()

    def set_tuning(self, roots: Sequence[float]) -> None:
        """Take a factor on the root of each command's weights."""
        self._tuned[:] = roots
        self._weigh()

    def follow_dodge(self, is_pressed: bool) -> bool:
        """Call in each cycle. True if a dodge has begun or is over."""
        before, self.dodging = self.dodging, max(float(is_pressed), self.dodging - self._fade)
        if self.dodging != before:
            self._weigh()
        return bool(self.dodging) != bool(before)

    def tilt_limit_rad(self, limit_rad: float, most_lift: float) -> float:
        """`most_lift` is the full thrust over the weight."""
        if not self.dodging:
            return limit_rad
        level_rad = math.acos(min(1 / (_DODGING_THRUST_SHARE * most_lift), 1.0))
        return min(limit_rad, max(level_rad, _LEAST_DODGING_TILT_RAD))

    def _weigh(self) -> None:
        self._factors[:] = self._tuned
        if self.dodging:
            # A collision is worse than a few swings, so half of the caution is given up.
            cautious = self._tuned ** (1 - self.dodging / 2)
            np.maximum(cautious, _DODGING_ROOTS**self.dodging, out=self._factors)
        self._write()
