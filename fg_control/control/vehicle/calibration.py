"""Learn the thrust map, drag and a disturbance from the state and the commands alone.

The graph is a window of two nodes, each a velocity and the model at that time. Every interval
adds how the velocity changed, solves, and marginalizes the older node.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import GRAVITY_WORLD_M_S2, Model, thrust_axis
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.rotation import SO3
from fg_control.core.graph.graph import Graph, problem_of
from fg_control.core.problem.marginal import Marginalizer, linear_prior
from fg_control.core.problem.noise import Noise
from fg_control.core.solvers.realtime import RealTimeSolver
from fg_control.records import STANDARD_GRAVITY_M_S2, Array, VehicleState


class Node(NamedTuple):
    """The thrust map is a correction of the configured one, to which it is equal at zero."""

    velocity_world_m_s: Array
    log_thrust_gain: Any
    exponent_change: Any
    drag_per_s: Array
    disturbance_world_m_s2: Array


class Integrals(NamedTuple):
    """Time integrals over an interval, of everything that the unknowns multiply."""

    duration_s: Any
    thrust_world_m_s: Array
    log_thrust_ratio_s: Any
    across_world_m: Array
    along_world_m: Array


_INTERVAL_S = 0.05
_LONGEST_GAP_S = 0.1
_EXAMPLE_NODE = Node(np.zeros(3), 0.0, 0.0, np.zeros(2), np.zeros(3))
_NO_INTEGRALS = Integrals(0.0, np.zeros(3), 0.0, np.zeros(3), np.zeros(3))
_NODE = product_of(_EXAMPLE_NODE)

# Standard deviations at the start. In hover a vertical disturbance looks like a wrong thrust gain,
# so it starts small and fades, which leaves lasting errors to the gain.
_FIRST_SIGMAS = Node(np.ones(3), 0.4, 0.3, np.array([0.4, 0.3]), np.array([0.7, 0.7, 0.05]))
_VERTICAL_FADE_S = 3.0
# Per root second: what the model misses of the acceleration, and how its terms drift.
_WALKS = Node(np.full(3, 0.03), 0.003, 0.003, np.full(2, 0.003), np.zeros(3))
_EXPONENT_RANGE, _DRAG_RANGE_PER_S = (0.7, 2.5), (0.0, 3.0)
# The hover thrust stays within this factor of the configured one.
_HOVER_FACTOR = 3.0
# A change of velocity this many standard deviations off is a bump or a jump of the estimate, and
# is passed over. If that goes on, the vehicle itself has changed.
_SURPRISE_SIGMAS, _MOST_SURPRISES = 5.0, 3
# Or the state is noisier than configured. So each time, its noise is taken to be twice as large, up
# to this factor, which then fades by this share in each interval.
_MOST_NOISE_FACTOR, _NOISE_FADE = 16.0, 0.002


def _accumulate(sums: Integrals, sample: Array) -> Integrals:
    step_s, thrust_ratio, exponent = sample[7:]
    velocity, axis = sample[:3], thrust_axis(SO3(sample[3:7]))
    along = (axis @ velocity) * axis
    return Integrals(
        sums.duration_s + step_s,
        sums.thrust_world_m_s + step_s * STANDARD_GRAVITY_M_S2 * thrust_ratio**exponent * axis,
        sums.log_thrust_ratio_s + step_s * np.log(thrust_ratio),
        sums.across_world_m + step_s * (velocity - along),
        sums.along_world_m + step_s * along,
    )


def model_step(old: Node, new: Node, sums: Integrals) -> Array:
    """The velocity follows the model, and the model stays as it was."""
    mean_log_ratio = sums.log_thrust_ratio_s / sums.duration_s
    gain = np.exp(old.log_thrust_gain + old.exponent_change * mean_log_ratio)
    expected = old._replace(
        velocity_world_m_s=old.velocity_world_m_s
        + gain * sums.thrust_world_m_s
        - old.drag_per_s[0] * sums.across_world_m
        - old.drag_per_s[1] * sums.along_world_m
        + sums.duration_s * (GRAVITY_WORLD_M_S2 + old.disturbance_world_m_s2),
        disturbance_world_m_s2=old.disturbance_world_m_s2
        * np.array([1.0, 1.0, 1 - sums.duration_s / _VERTICAL_FADE_S]),
    )
    return _NODE.local(expected, new)


def velocity_error(node: Node, measured_world_m_s: Array) -> Array:
    return np.array(node.velocity_world_m_s - measured_world_m_s)


class Calibration:
    """`model` is the present estimate. Feed it only what was measured in the air."""

    def __init__(self, parameters: MpcParameters) -> None:
        graph = Graph()
        old, new = graph.add_variable(_EXAMPLE_NODE), graph.add_variable(_EXAMPLE_NODE)
        unit = Noise.from_information(np.eye(_NODE.dimension + 1))
        prior = graph.add_factor(linear_prior, [old], _EXAMPLE_NODE, noise=unit)
        step = graph.add_factor(model_step, [old, new], _NO_INTEGRALS)
        measurement = graph.add_factor(velocity_error, [new], np.zeros(3))
        problem = problem_of(graph)
        self._solver = RealTimeSolver(problem)
        self._marginalizer = Marginalizer(problem, [prior, step, measurement], [old], [new])
        self._old, self._new = problem.coordinates([old, new])
        self._prior, self._step, self._measurement = map(problem.batch, (prior, step, measurement))
        self._sums, self._sample = self._step.data[0][0], np.zeros(10)
        self._accumulate = CompiledFunction(_accumulate, _NO_INTEGRALS, self._sample).bind(
            self._sums, self._sample, out=self._sums
        )
        self._parameters = parameters
        self.restart()

    def configure(self, parameters: MpcParameters) -> None:
        """What was learned is kept, unless the starting values or the switch have changed."""
        old, self._parameters = self._parameters, parameters
        switched = old.calibration.enabled != parameters.calibration.enabled
        # The model's last field, the disturbance, is not configured.
        if switched or Model.of(old.vehicle)[:-1] != Model.of(parameters.vehicle)[:-1]:
            self.restart()
        self._set_noise()

    def restart(self) -> None:
        """Go back to the configured vehicle."""
        self.model = Model.of(self._parameters.vehicle)
        self._old[:] = _NODE.flatten(
            _EXAMPLE_NODE._replace(drag_per_s=np.array(self._parameters.vehicle.drag_per_s))
        )
        self._doubt()
        self.is_at_bound, self.calibrated_s, self._noise_factor = False, 0.0, 1.0
        self._set_noise()
        self.interrupt()

    def _doubt(self) -> None:
        """Be as unsure of the present estimate as at the start."""
        self._prior.data[0][0] = self._old
        self._prior.root_information[0] = np.diag(np.append(1 / _NODE.flatten(_FIRST_SIGMAS), 0.0))
        self._surprises = 0

    def _set_noise(self) -> None:
        settings = self._parameters.calibration
        walks = _WALKS._replace(disturbance_world_m_s2=np.full(3, settings.disturbance_walk))
        self._step_roots = 1 / (_NODE.flatten(walks) * math.sqrt(_INTERVAL_S))
        self._scale_noise(1.0)

    def _scale_noise(self, scale: float) -> None:
        self._noise_factor = _clip(scale * self._noise_factor, 1.0, _MOST_NOISE_FACTOR)
        noise_m_s = self._noise_factor * self._parameters.calibration.velocity_noise_m_s
        self._measurement.root_information[:] = 1 / noise_m_s

    def interrupt(self) -> None:
        """The next state does not follow from the last one."""
        self._last_s = -math.inf

    def observe(self, stamp_s: float, state: VehicleState, thrust: float) -> bool:
        """Add a state and the thrust command that acted then. True if `model` has changed."""
        step_s, vehicle, sample = stamp_s - self._last_s, self._parameters.vehicle, self._sample
        if step_s == 0:
            return False
        self._last_s = stamp_s
        is_joined = 0 < step_s <= _LONGEST_GAP_S
        if is_joined:
            # The trapezoid rule: half the step with the last sample, and half with this one.
            sample[7] = step_s / 2
            self._accumulate()
        sample[:3], sample[3:7] = state.velocity_world_m_s, state.orientation_xyzw
        sample[8], sample[9] = thrust / vehicle.hover_thrust, vehicle.thrust_exponent
        if not is_joined:
            self._sums[:], self._is_rejoining = 0.0, True
            return False
        self._accumulate()
        return bool(self._sums[0] >= _INTERVAL_S - step_s / 2) and self._update()

    def _update(self) -> bool:
        self._step.root_information[0] = self._step_roots
        if self._is_rejoining:
            self._step.root_information[0, :3] = 1e-3
        self._new[:] = self._old
        self._new[:3] = self._measurement.data[0][0] = self._sample[:3]
        before, origin = self._old.copy(), self._new.copy()
        if not math.isfinite(self._solver.iterate()):
            self.restart()
            return True
        root = self._marginalizer.root_information()
        self._sums[:], was_rejoining = 0.0, self._is_rejoining
        # The corner of the triangle is what no values can explain.
        self._is_rejoining, root[-1, -1] = abs(root[-1, -1]) > _SURPRISE_SIGMAS, 0.0
        if self._is_rejoining:
            self._old[:] = before
            self._surprises += 1
            if self._surprises >= _MOST_SURPRISES:
                self._doubt()
                self._scale_noise(2.0)
            return False
        if self._noise_factor > 1:
            self._scale_noise(1 - _NOISE_FADE)
        if not was_rejoining:
            self._surprises = 0
        self._prior.root_information[0], self._prior.data[0][0] = root, origin
        self._old[:] = self._new
        self.calibrated_s += _INTERVAL_S
        self._read_model()
        return True

    def _read_model(self) -> None:
        vehicle, limits = self._parameters.vehicle, self._parameters.limits
        _, _, _, log_gain, exponent_change, across, along, *disturbance = self._old.tolist()
        exponent = _clip(vehicle.thrust_exponent + exponent_change, *_EXPONENT_RANGE)
        hover = vehicle.hover_thrust * math.exp(_clip(-log_gain / exponent, -5.0, 5.0))
        bounded_hover = _clip(
            hover,
            max(vehicle.hover_thrust / _HOVER_FACTOR, limits.min_thrust + 0.01, 0.05),
            min(vehicle.hover_thrust * _HOVER_FACTOR, limits.max_thrust - 0.01, 0.95),
        )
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
