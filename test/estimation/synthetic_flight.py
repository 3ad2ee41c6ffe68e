"""A flight in closed form, with sensors on it. Its rotations are SciPy's, not the estimator's."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.estimation.hosted import HostedEstimator
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.values import updated
from fg_control.records import STANDARD_GRAVITY_M_S2, ImuSample, OdometrySample

START_NS = 30_000_000_000
UNMOUNTED = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


def ns(time_s):
    return START_NS + round(time_s * 1e9)


def seconds(stamp_ns):
    return (stamp_ns - START_NS) / 1e9


class Flight:
    """A figure eight with wobble. Streams are lists of (arrival time, source or None, sample)."""

    def __init__(self, duration_s, seed=0, pace=1.0, attitude=(0.0, 0.0, 0.0), drift_m_s=0.0):
        self.duration_s, self._pace, self._drift_m_s = duration_s, pace, drift_m_s
        self._attitude = Rotation.from_euler("xyz", attitude)
        self.random = np.random.default_rng(seed)
        self.gyroscope_bias = self.random.normal(0, 0.005, 3)
        self.accelerometer_bias = self.random.normal(0, 0.1, 3)

    def orientation(self, times_s):
        phase = self._pace * np.asarray(times_s)[:, None]
        return (
            Rotation.from_rotvec([0.3, 0.3, 0.8] * np.sin(phase * [1.3, 1.7, 0.5])) * self._attitude
        )

    def position(self, times_s, lever_m=(0.0, 0.0, 0.0)):
        times = np.asarray(times_s)[:, None]
        path = [3.0, 1.5, 0.5] * np.sin(self._pace * times * [1.0, 2.0, 0.7]) + [1.0, -2.0, 2.0]
        path[:, :1] += self._drift_m_s * times
        return path + self.orientation(times_s).apply(np.array(lever_m))

    def velocity(self, times_s, lever_m=(0.0, 0.0, 0.0)):
        return (
            self.position(times_s + 5e-4, lever_m) - self.position(times_s - 5e-4, lever_m)
        ) / 1e-3

    def rate(self, times_s):
        turn = self.orientation(times_s - 5e-4).inv() * self.orientation(times_s + 5e-4)
        return turn.as_rotvec() / 1e-3

    def imu(self, rate_hz=100, mounting=UNMOUNTED, noise=1.0, with_orientation=False):
        times = np.arange(0, self.duration_s, 1 / rate_hz)
        lever, axes = mounting[0], Rotation.from_euler("xyz", mounting[1])
        change = self.velocity(times + 5e-4, lever) - self.velocity(times - 5e-4, lever)
        to_world = self.orientation(times) * axes
        forces = to_world.inv().apply(change / 1e-3 + [0, 0, STANDARD_GRAVITY_M_S2])
        forces += self.accelerometer_bias + self._noise(times, noise * 2e-2 * rate_hz**0.5)
        rates = axes.inv().apply(self.rate(times))
        rates += self.gyroscope_bias + self._noise(times, noise * 1e-3 * rate_hz**0.5)
        quaternions = self._blurred(to_world, 0.02) if with_orientation else [None] * len(times)
        rows = zip(times, rates, forces, quaternions, strict=True)
        return [(time, None, ImuSample(ns(time), *row)) for time, *row in rows]

    def poses(
        self, source="odometry", rate_hz=25, late_s=0.0, noise=(0.02, 0.02), mounting=UNMOUNTED
    ):
        times = np.arange(0.013, self.duration_s, 1 / rate_hz)
        positions = self.position(times, mounting[0]) + self._noise(times, noise[0])
        orientations = self.orientation(times) * Rotation.from_euler("xyz", mounting[1])
        rows = zip(times, positions, self._blurred(orientations, noise[1]), strict=True)
        return [(time + late_s, source, OdometrySample(ns(time), *row)) for time, *row in rows]

    def positions(self, source="odometry", rate_hz=5, noise_m=0.02, late_s=0.0):
        return [
            (arrival_s, source, OdometrySample(sample.stamp_ns, sample.position_world_m))
            for arrival_s, _, sample in self.poses(source, rate_hz, late_s, (noise_m, 0.0))
        ]

    def twists(self, source="odometry", rate_hz=25, noise_m_s=0.1, mounting=UNMOUNTED):
        times = np.arange(0.007, self.duration_s, 1 / rate_hz)
        axes = Rotation.from_euler("xyz", mounting[1])
        velocities = (self.orientation(times) * axes).inv().apply(self.velocity(times, mounting[0]))
        velocities += self._noise(times, noise_m_s)
        rates = axes.inv().apply(self.rate(times)) + self._noise(times, 0.05)
        rows = zip(times, velocities, rates, strict=True)
        return [(time, source, OdometrySample(ns(time), None, None, *row)) for time, *row in rows]

    def _noise(self, times, sigma):
        return sigma * self.random.normal(size=(len(times), 3))

    def _blurred(self, rotations, sigma_rad):
        return (Rotation.from_rotvec(self._noise(rotations, sigma_rad)) * rotations).as_quat()


def without(stream, start_s, end_s):
    return [event for event in stream if not start_s <= event[0] < end_s]


def changed(stream, change, start_s=0.0, end_s=np.inf):
    """The stream with `change(sample)` in place of each sample that arrives in an interval."""
    return [
        (time, source, change(sample) if start_s <= time < end_s else sample)
        for time, source, sample in stream
    ]


def seen_from(sample, shift_m, turn_rad):
    """A pose as it is reported from another frame."""
    turn = Rotation.from_rotvec(turn_rad)
    orientation = (turn * Rotation.from_quat(sample.orientation_xyzw)).as_quat()
    return OdometrySample(
        sample.stamp_ns, turn.apply(sample.position_world_m) + shift_m, orientation
    )


@dataclass
class Run:
    """An estimator, and all that it has put out. `changes` are dotted parameters."""

    flight: Flight
    changes: dict = field(default_factory=dict)

    def __post_init__(self):
        self.params = updated(EstimatorParameters(), self.changes)
        self.states, self.reports, self.smoothed, self.warnings = [], [], [], []
        self.estimator = HostedEstimator(
            self.params, self.reports.append, self.smoothed.append, self.warnings.append
        )

    def play(self, *streams, start_s=-np.inf, end_s=np.inf):
        events = [event for stream in streams for event in stream if start_s <= event[0] < end_s]
        for _, source, sample in sorted(events, key=lambda event: event[0]):
            if source is not None:
                self.estimator.add_measurement(source, sample)
            elif state := self.estimator.add_imu(sample):
                self.states.append(state)
        return self

    @property
    def counters(self):
        return self.estimator.counters

    def between(self, start_s, end_s=np.inf):
        """The times and the states in an interval, which must not be empty."""
        states = [s for s in self.states if start_s <= seconds(s.stamp_ns) < end_s]
        assert states, self.estimator.status()
        return np.array([seconds(state.stamp_ns) for state in states]), states

    def position_errors(self, start_s, end_s=np.inf):
        times, states = self.between(start_s, end_s)
        return np.array([s.position_world_m for s in states]) - self.flight.position(times)

    def position_rmse(self, start_s=1.0, end_s=np.inf):
        return rms(self.position_errors(start_s, end_s))

    def attitude_errors(self, start_s, end_s=np.inf):
        times, states = self.between(start_s, end_s)
        estimated = Rotation.from_quat([state.orientation_xyzw for state in states])
        return (estimated * self.flight.orientation(times).inv()).as_rotvec()

    def body_velocity_errors(self, start_s, end_s=np.inf):
        times, states = self.between(start_s, end_s)
        into_body = Rotation.from_quat([state.orientation_xyzw for state in states]).inv()
        true = self.flight.orientation(times).inv().apply(self.flight.velocity(times))
        return into_body.apply([state.velocity_world_m_s for state in states]) - true

    def assert_all_finite(self):
        for state in self.states:
            values = [state.position_world_m, state.orientation_xyzw, state.velocity_world_m_s]
            assert np.isfinite(np.concatenate(values)).all()
        for name in ("pose_covariance", "twist_covariance"):
            assert np.linalg.eigvalsh([getattr(state, name) for state in self.states]).min() > 0


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))
