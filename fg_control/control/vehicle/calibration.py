"""Learn the thrust's map and timing, drag and a disturbance from the state and the commands.

A node holds a velocity and the model at that time. Every interval adds how the velocity changed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import GRAVITY_WORLD_M_S2, Model, thrust_axis
from fg_control.control.vehicle.predictor import Predictor
from fg_control.control.vehicle.response import (
    CELLS,
    INTERVAL_S,
    LONGEST_GAP_S,
    SHARE_SIGMA,
    SHORTEST_INTERVAL_S,
    THRUST,
    YAW,
    Timing,
    bounded,
    lagged,
)
from fg_control.control.vehicle.window import Window
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import maximum
from fg_control.records import STANDARD_GRAVITY_M_S2, Array, VehicleState


class Node(NamedTuple):
    """`thrust` is the command that the rotors have caught up with. It gives the weight times
    exp(log_thrust_gain) (thrust / pivot) ** thrust_exponent."""

    velocity_world_m_s: Array
    thrust: Any
    log_thrust_gain: Any
    thrust_exponent: Any
    drag_per_s: Array
    disturbance_world_m_s2: Array
    delay_share: Any
    log_time: Any


class Integrals(NamedTuple):
    """Time integrals over an interval, of everything that the unknowns multiply."""

    duration_s: Any
    axis_world_s: Array
    across_world_m: Array
    along_world_m: Array


_EXAMPLE_NODE = Node(np.zeros(3), 0.5, 0.0, 1.0, np.zeros(2), np.zeros(3), 0.2, -2.0)
_NO_INTEGRALS = Integrals(0.0, *np.zeros((3, 3)))
_NODE = product_of(_EXAMPLE_NODE)
_THRUST, _GAIN, _DISTURBANCE, _TIMING = 3, 4, slice(8, 11), slice(11, 13)

# Standard deviations at the start. In hover a vertical disturbance looks like a wrong thrust gain,
# so it starts small and fades, which leaves lasting errors to the gain.
_FIRST_SIGMAS = Node(
    np.ones(3), 0.03, 0.4, 0.3, np.array([0.4, 0.3]), np.array([0.7, 0.7, 0.05]), 0.0, 0.0
)
_VERTICAL_FADE_S = 3.0
# Per root second: what the model misses of the acceleration, and how its terms drift.
_WALKS = Node(np.full(3, 0.03), 1e-3, 0.003, 0.003, np.full(2, 0.003), np.zeros(3), 0.001, 0.003)
_EXPONENT_RANGE, _DRAG_RANGE_PER_S = (0.7, 2.5), (0.0, 3.0)
# The hover thrust stays within this factor of the configured one.
_HOVER_FACTOR = 3.0
# A change of velocity this many standard deviations off is a bump or a jump of the estimate, and
# is passed over. If that goes on, the vehicle itself has changed.
_SURPRISE_SIGMAS, _MOST_SURPRISES = 5.0, 2
# So it has if the velocity is left unexplained along the thrust axis, beyond an allowance in each
# interval, until that adds up to this. Both are in multiples of what is usually left, which is a
# running root mean square with this memory, and at least this share of the velocity's noise.
_ALLOWANCE_SIGMAS, _CHANGE_SIGMAS, _USUAL_MEMORY, _LEAST_USUAL = 1.5, 4.0, 0.03, 0.45
# A change, such as a payload, is one of gain or disturbance. The rest of the model stands.
_CHANGE_OF_GAIN, _CHANGE_OF_DISTURBANCE_M_S2 = 0.2, np.array([0.5, 0.5, 0.05])
_LEVEL_M_S = 0.2
# If changes follow within this time, the state is noisier than configured. Its noise is then taken
# to be twice as large, up to this factor, which fades by this share in each interval.
_REPEAT_S, _MOST_NOISE_FACTOR, _NOISE_FADE = 1.0, 16.0, 0.002
# Rate commands that swing by more than this within these cells may saturate the motors, and the
# mixer then gives up thrust. The velocity is in doubt by this much for each (rad/s)² beyond.
_CALM_SWING_RAD_S, _SWING_CELLS, _SWING_DOUBT_M_S = 1.0, 12, 0.05


def _accumulate(sums: Integrals, sample: Array) -> Integrals:
    velocity, axis, step_s = sample[:3], thrust_axis(SO3(sample[3:7])), sample[7]
    along = (axis @ velocity) * axis
    return Integrals(
        sums.duration_s + step_s,
        sums.axis_world_s + step_s * axis,
        sums.across_world_m + step_s * (velocity - along),
        sums.along_world_m + step_s * along,
    )


def model_step(old: Node, new: Node, sums: Integrals, cells: Array, pivot: Any) -> Array:
    """The velocity follows the model, and the model stays as it was.

    `cells` are the thrust commands, as for `lagged`.
    """
    thrust, mean = lagged(old.thrust, cells, sums.duration_s, old.delay_share, old.log_time)
    lift = np.exp(new.log_thrust_gain + old.thrust_exponent * np.log(maximum(mean, 1e-3) / pivot))
    expected = old._replace(
        velocity_world_m_s=old.velocity_world_m_s
        + STANDARD_GRAVITY_M_S2 * lift * sums.axis_world_s
        - old.drag_per_s[0] * sums.across_world_m
        - old.drag_per_s[1] * sums.along_world_m
        + sums.duration_s * (GRAVITY_WORLD_M_S2 + old.disturbance_world_m_s2),
        thrust=thrust,
        disturbance_world_m_s2=old.disturbance_world_m_s2
        * np.array([1.0, 1.0, 1 - sums.duration_s / _VERTICAL_FADE_S]),
    )
    return _NODE.local(expected, new)


def velocity_error(_old: Node, new: Node, measured_world_m_s: Array) -> Array:
    return np.array(new.velocity_world_m_s - measured_world_m_s)


class Calibration:
    """`model` and `timing` are the estimates. Feed it only what was measured in the air."""

    def __init__(self, parameters: MpcParameters, timing: Timing) -> None:
        self._window = Window(
            _EXAMPLE_NODE,
            (model_step, [_NO_INTEGRALS, np.zeros(CELLS), 0.5]),
            (velocity_error, [np.zeros(3)]),
        )
        self._step, self._measurement = self._window.batches
        self._sums, self._cells, self._pivot = (data[0] for data in self._step.data)
        self._sample, self._roots = np.zeros(8), self._step.root_information[0]
        self._accumulate = CompiledFunction(_accumulate, _NO_INTEGRALS, self._sample).bind(
            self._sums, self._sample, out=self._sums
        )
        self._parameters = parameters
        self.restart(Model.of(parameters.vehicle), timing)

    def configure(self, parameters: MpcParameters) -> None:
        self._parameters, settings = parameters, parameters.calibration
        walks = _WALKS._replace(disturbance_world_m_s2=np.full(3, settings.disturbance_walk))
        self._step_roots = 1 / (_NODE.flatten(walks) * math.sqrt(INTERVAL_S))
        if not settings.response:
            self._step_roots[_TIMING] = 1e6
        self._scale_noise(1.0)

    def restart(self, model: Model, timing: Timing, calibrated_s: float = 0.0) -> None:
        """Start from this model, and be unsure of it."""
        self.model, self.timing = self._first = model, timing
        self._pivot[0], exponent, *drag_per_s, disturbance = model
        sigma = timing.log_time_sigma
        self._window.start(
            Node(np.zeros(3), 0.5, 0.0, exponent, np.array(drag_per_s), disturbance, *timing[:2]),
            _FIRST_SIGMAS._replace(delay_share=SHARE_SIGMA * sigma, log_time=sigma),
        )
        self.is_at_bound, self.calibrated_s, self._noise_factor = False, calibrated_s, 1.0
        self._surprises, self._excess, self._timing_doubt = 0, (0.0, 0.0), 0.0
        self._has_changed = self._is_noisier = False
        self._changed_s, self._usual_power = -math.inf, 0.5
        self.configure(self._parameters)
        self.interrupt()

    def _scale_noise(self, scale: float) -> None:
        self._noise_factor = _clip(scale * self._noise_factor, 1.0, _MOST_NOISE_FACTOR)
        self._noise_m_s = self._noise_factor * self._parameters.calibration.velocity_noise_m_s
        self._measurement.root_information[:] = 1 / self._noise_m_s

    def interrupt(self) -> None:
        """The next state does not follow from the last one."""
        self._last_s = -math.inf

    def suggest(self, hover_thrust: float) -> None:
        """Start anew from a rough hover thrust."""
        hover_thrust = self._bounded_hover(hover_thrust)
        self.restart(self.model._replace(hover_thrust=hover_thrust), self.timing, self.calibrated_s)

    def doubt(self, sigma: float) -> None:
        """The thrust's response may have changed by this share."""
        self._timing_doubt = sigma

    def observe(self, stamp_s: float, state: VehicleState, commands: Predictor) -> bool:
        """Add a state. True if the estimates have changed."""
        step_s, sample = stamp_s - self._last_s, self._sample
        if step_s == 0:
            return False
        self._last_s = stamp_s
        is_joined = 0 < step_s <= LONGEST_GAP_S
        if is_joined:
            # The trapezoid rule: half the step with the last sample, and half with this one.
            sample[7] = step_s / 2
            self._accumulate()
        sample[:3], sample[3:7] = state.velocity_world_m_s, state.orientation_xyzw
        if not is_joined:
            self._sums[:], self._is_rejoining = 0.0, False
            self._join(commands)
            return False
        self._accumulate()
        return bool(self._sums[0] >= SHORTEST_INTERVAL_S) and self._update(commands)

    def _update(self, commands: Predictor) -> bool:
        window, duration_s = self._window, float(self._sums[0])
        cells = commands.cells(self._last_s, duration_s).reshape(-1, CELLS)
        self._cells[:] = cells[THRUST]
        self._weigh_step(max(max(row) - min(row) for row in cells[:YAW, :_SWING_CELLS].tolist()))
        window.new[:] = window.old
        window.new[:3] = self._measurement.data[0][0] = self._sample[:3]
        sigmas = window.advance(math.inf if self._has_changed else _SURPRISE_SIGMAS)
        axis = [part / duration_s for part in self._sums[1:4].tolist()]
        self._sums[:] = 0.0
        if math.isnan(sigmas):
            self.restart(*self._first)
            return True
        was_rejoining = self._is_rejoining
        self._is_rejoining = sigmas > _SURPRISE_SIGMAS and not self._has_changed
        if self._is_rejoining:
            self._surprises += 1
            if self._surprises >= _MOST_SURPRISES:
                self._notice_change(may_be_ground=True)
            self._join(commands)
            return False
        self._has_changed, self._is_noisier, self._timing_doubt = False, False, 0.0
        if not was_rejoining:
            self._surprises = 0
        if self._noise_factor > 1:
            self._scale_noise(1 - _NOISE_FADE)
        self.calibrated_s += duration_s
        values = window.old.tolist()
        self._look_for_change(axis, values[:3])
        if self._has_changed:
            self._join(commands)
            return False
        self._read(values)
        return True

    def _join(self, commands: Predictor) -> None:
        """Go on from the last state, whatever was expected of it."""
        self._window.move(slice(_THRUST + 1), [*self._sample[:3], commands.thrust_at(self._last_s)])
        self._has_joined = True

    def _weigh_step(self, swing_rad_s: float) -> None:
        roots = self._roots
        roots[:] = self._step_roots
        if self._is_rejoining:
            roots[:3] = 1e-3
        else:
            doubt_m_s = _SWING_DOUBT_M_S * max(swing_rad_s - _CALM_SWING_RAD_S, 0.0) ** 2
            roots[:3] = 1 / (1 / roots[0] + doubt_m_s + self._has_joined * self._noise_m_s)
        self._has_joined = False
        if self._has_changed:
            roots[_GAIN] = self._noise_factor**2 / _CHANGE_OF_GAIN
        if self._has_changed or self._is_noisier:
            roots[_DISTURBANCE] = 1 / _CHANGE_OF_DISTURBANCE_M_S2
        if self._timing_doubt:
            roots[-1] = 1 / self._timing_doubt

    def _look_for_change(self, axis: list[float], fitted_m_s: list[float]) -> None:
        """Page's cumulative sums, one for each sign."""
        parts = zip(axis, self._sample[:3].tolist(), fitted_m_s, strict=True)
        sigmas = sum(part * (measured - fitted) for part, measured, fitted in parts)
        share, (above, below) = sigmas / self._noise_m_s, self._excess
        sigmas = share / max(math.sqrt(self._usual_power), _LEAST_USUAL)
        self._usual_power += _USUAL_MEMORY * (min(share**2, 1.0) - self._usual_power)
        self._excess = (
            max(above + sigmas - _ALLOWANCE_SIGMAS, 0.0),
            max(below - sigmas - _ALLOWANCE_SIGMAS, 0.0),
        )
        if max(self._excess) > _CHANGE_SIGMAS:
            self._notice_change(may_be_ground=self._excess[0] > 0)
        elif not any(self._excess):
            self._window.remember()

    def _notice_change(self, may_be_ground: bool) -> None:
        if abs(self._last_s - self._changed_s) < _REPEAT_S:
            self._scale_noise(2.0)
            self._is_noisier = True
        # What drops a load rises. What is held up and stays at its height has touched down.
        self._has_changed = not (may_be_ground and abs(self._sample[2]) < _LEVEL_M_S)
        self._changed_s = self._last_s
        if self._has_changed:
            # Since the change, the exponent and the timing have been explaining it away.
            self._window.recall()
        self._surprises, self._excess = 0, (0.0, 0.0)

    def _bounded_hover(self, thrust: float) -> float:
        given, limits = self._parameters.vehicle.hover_thrust, self._parameters.limits
        return _clip(
            thrust,
            max(given / _HOVER_FACTOR, limits.min_thrust + 0.01, 0.05),
            min(given * _HOVER_FACTOR, limits.max_thrust - 0.01, 0.95),
        )

    def _read(self, values: list[float]) -> None:
        thrust, log_gain, free_exponent, across, along, *disturbance = values[3 : _TIMING.start]
        timing = bounded(THRUST, values[-2], values[-1], self._first[1])
        if list(timing) != values[_TIMING]:
            self._window.move(_TIMING, timing)
        self.timing = Timing(*timing, *self._window.last_sigmas(1))
        # Through the point at which the vehicle flies, also where the exponent is at its bound.
        exponent, thrust = _clip(free_exponent, *_EXPONENT_RANGE), max(thrust, 1e-3)
        log_lift = log_gain + free_exponent * math.log(thrust / self._pivot[0])
        hover = thrust * math.exp(_clip(-log_lift / exponent, -5.0, 5.0))
        bounded_hover = self._bounded_hover(hover)
        most = self._parameters.calibration.max_disturbance_m_s2
        self.is_at_bound = bounded_hover != hover or max(map(abs, disturbance)) > most
        self.model = Model(
            bounded_hover,
            exponent,
            _clip(across, *_DRAG_RANGE_PER_S),
            _clip(along, *_DRAG_RANGE_PER_S),
            np.array([_clip(part, -most, most) for part in disturbance]),
        )


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
