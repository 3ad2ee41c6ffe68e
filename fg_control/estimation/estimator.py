"""IMU samples and measurements in; the vehicle's state out, at the IMU's rate."""

import logging
import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fg_control.core.factors.inertial import AT_REST
from fg_control.core.graph.user_factor import UserFactor
from fg_control.core.problem.losses import Loss, checked_loss
from fg_control.errors import InputError, SolveError
from fg_control.estimation.events import EventLog
from fg_control.estimation.health.status import warnings
from fg_control.estimation.initialization.prior import given_pose
from fg_control.estimation.inputs.factor_source import FactorSource
from fg_control.estimation.inputs.gnss import LocalPlane
from fg_control.estimation.inputs.imu_clock import ImuClock, Step
from fg_control.estimation.inputs.imu_history import ImuHistory
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.inputs.source import SensorSource
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.pipeline import Pipeline
from fg_control.estimation.reports import MeasurementReport, SmoothedState
from fg_control.estimation.window.layout import STATE
from fg_control.estimation.window.own_factors import OwnFactor
from fg_control.estimation.window.propagation import Propagator
from fg_control.estimation.window.window import Window
from fg_control.parameters.factor_modules import run_factor_modules
from fg_control.parameters.files import parameters_of
from fg_control.parameters.sources import Params
from fg_control.records import (
    Array,
    GnssFix,
    ImuSample,
    OdometrySample,
    Status,
    VehicleState,
    as_number,
    as_stamp_ns,
)

_LOGGER = logging.getLogger(__name__)
# No IMU reads more than this; such a sample is corrupt.
_MOST_RATE_RAD_S, _MOST_FORCE_M_S2 = 200.0, 4000.0


class Estimator:
    """A sliding window over pose, velocity and IMU biases, as in the `estimator` node.

    `params` is a YAML path, a shipped configuration's name, a mapping with nested or dotted keys,
    or a list of these, of which later ones win. An argument of the wrong type or shape raises
    `InputError`. Bad data never raise: `status` counts them. `reset` and `set_pose` take effect
    at the next sample, and are the only methods that another thread may call.
    """

    _on_measurement: Callable[[MeasurementReport], None] | None = None
    _on_smoothed: Callable[[SmoothedState], None] | None = None
    _on_warning: Callable[[str], None] | None = None

    def __init__(self, params: Params | EstimatorParameters = None) -> None:
        self._params = params = parameters_of(EstimatorParameters, "estimator", params)
        self._events = EventLog(self._on_warning or _LOGGER.warning)
        self._clock, self._history = ImuClock(self._events), ImuHistory(params.imu)
        self._plane = LocalPlane(params.gnss_origin)
        self._has_begun = self._wants_reset = False
        self._wanted_pose: tuple[Observation, Array] | None = None
        self._asked_resets = 0
        self._build([])
        run_factor_modules(params.factor_modules, "setup_estimator", self)

    @property
    def reset_count(self) -> int:
        """How often the estimate has ended or jumped. It rises before the next state is given."""
        return self._pipeline.reset_count + self._asked_resets

    def add_factor(
        self,
        name: str,
        function: Callable[..., Any],
        *example_data: Any,
        noise: Any = None,
        loss: Loss | None = None,
        gate: float = 6.0,
    ) -> None:
        """Add a kind of measurement, before the first sample. This compiles it.

        `function(state, *data)` returns predicted minus measured, for the `BodyState` at the
        measurement's stamp and data shaped like the examples. `noise` and `loss` are as in
        `Graph.add_factor`. `gate` is the Mahalanobis distance beyond which data are rejected; 0
        rejects none. With no other source, pass `{"sources.odometry.enabled": False}` as `params`.
        """
        if self._has_begun:
            raise InputError("factors are added before the first sample or measurement")
        user = UserFactor(name, function, example_data, {"imu", *self._sources, *self._own})
        if not as_number("gate", gate) >= 0:
            raise InputError(f"gate must be 0 or more, not {gate}")
        self._build([*self._factors, OwnFactor(user, noise, checked_loss(loss), float(gate))])

    def add_imu(self, sample: ImuSample) -> VehicleState | None:
        """The state at this sample; None if it was skipped, and while there is no estimate."""
        if not isinstance(sample, ImuSample):
            raise InputError(f"add_imu takes an ImuSample, not {type(sample).__name__}")
        self._prepare()
        if not self._record(sample):
            return None
        now_ns, pipeline = sample.stamp_ns, self._pipeline
        pipeline.catch_up(now_ns)
        for source in self._imu_sources:
            if (orientation := source.orientation_in(sample)) is not None:
                pipeline.add(source.read(orientation))
        try:
            if self._wanted_pose is not None:
                wanted, self._wanted_pose = self._wanted_pose, None
                pipeline.set_pose(now_ns, *wanted)
            if not self._window.stamps_ns:
                return None
            if cause := self._monitor.check_aiding(now_ns):
                pipeline.give_up("times_lost", cause)
                return None
            self._window.coast(now_ns)
            if not self._monitor.has_estimate:
                return None
            state = self._propagator.newest(self._clock.period_ns)
        except SolveError as error:
            pipeline.give_up("failed_solves", str(error))
            return None
        if self._wants_reset or self._wanted_pose is not None:
            return None
        if (fit := self._initializer.heading_fit) is not None:
            fit.amend(state)
        pipeline.is_published = True
        return state

    def add_measurement(self, source: str, sample: OdometrySample | GnssFix) -> None:
        """Fuse a measurement at its own stamp, as soon as the IMU has got that far.

        A source of type `gnss` takes a `GnssFix`, and the others an `OdometrySample`.
        """
        found = self._sources.get(source) if isinstance(source, str) else None
        if found is None:
            hint = "; a factor's data go to add_data" if self._own else ""
            raise InputError(f"no source {source!r} is enabled, only {list(self._sources)}{hint}")
        kind = GnssFix if found.type == "gnss" else OdometrySample
        if found.type == "imu" or not isinstance(sample, kind):
            wanted = "the orientation in add_imu" if found.type == "imu" else kind.__name__
            raise InputError(
                f"source {source} is of type {found.type}, and takes {wanted}, not "
                f"{type(sample).__name__}"
            )
        self._prepare()
        if isinstance(sample, GnssFix):
            sample = self._plane.position_of(sample)
        self._pipeline.add(found.read(sample))

    def add_data(self, name: str, stamp_ns: int, *data: Any) -> None:
        """Fuse one measurement of a factor from `add_factor`. Several may share a stamp."""
        found = self._own.get(name) if isinstance(name, str) else None
        if found is None:
            raise InputError(f"no factor {name!r} was added, only {list(self._own)}")
        measurement = found.read(as_stamp_ns("stamp_ns", stamp_ns), data)
        self._prepare()
        self._pipeline.add(measurement)

    def reset(self) -> None:
        """Forget the estimate, and initialize again from the measurements to come."""
        self._wants_reset, self._wanted_pose, self._pipeline.is_published = True, None, False
        self._asked_resets += 1

    def set_pose(
        self,
        position_world_m: ArrayLike,
        orientation_xyzw: ArrayLike,
        covariance: ArrayLike | None = None,
    ) -> None:
        """Put the body here. Of a 6 x 6 covariance the diagonal counts. It is a reset."""
        self._wanted_pose = given_pose(position_world_m, orientation_xyzw, covariance)
        self._pipeline.is_published = False
        self._asked_resets += 1

    def status(self) -> Status:
        """The level is "error" unless the states are fit to fly on.

        `values` has `mode`, both biases, `update_time_s`, `updates`, `resets`, `gnss_origin` once
        there is one, and a count for each event so far, such as `odometry.gated`.
        """
        monitor, window, fault = self._monitor, self._window, self._pipeline.fault()
        texts = list(self._events.recent())
        texts += [] if fault else warnings(monitor, self._initializer, window)
        last = STATE.flatten(self._initializer.last_good or AT_REST)
        biases = self._propagator.biases(
            window.states[len(window.stamps_ns) - 1] if window.stamps_ns else last
        )
        values = {
            "mode": monitor.mode.value,
            "gyroscope_bias_rad_s": biases[0],
            "accelerometer_bias_m_s2": biases[1],
            "update_time_s": window.update_time_s,
            "updates": window.update_count,
            "resets": self.reset_count,
            **self._events.counters,
            **({"gnss_origin": self._plane.origin} if self._plane.origin else {}),
        }
        message = "; ".join(dict.fromkeys((fault or monitor.describe(), *texts)))
        return Status("error" if fault else "warn" if texts else "ok", message, values)

    def _build(self, factors: list[OwnFactor]) -> None:
        """Compile all that a sample will need. If that fails, nothing has changed."""
        params, events = self._params, self._events
        window = Window(params, factors, self._history, self._on_leaving)
        sources = {n: SensorSource(n, params, window, events) for n in params.enabled_sources()}
        own = {factor.name: FactorSource(factor, window) for factor in factors}
        feeds = [*sources.values(), *own.values()]
        self._pipeline = Pipeline(
            window, feeds, params.lost_timeout_s, events, self._on_measurement
        )
        self._factors, self._window, self._sources, self._own = factors, window, sources, own
        self._imu_sources = [source for source in sources.values() if source.type == "imu"]
        self._monitor, self._initializer = self._pipeline.monitor, self._pipeline.initializer
        self._propagator = Propagator(window)

    def _check_sources(self) -> None:
        if not (self._sources or self._own):
            raise InputError("sources: none is enabled, and no factor was added")

    def _record(self, sample: ImuSample) -> bool:
        """Put a sample into the history, unless its values or its stamp are unusable."""
        rate, force = sample.angular_velocity_rad_s.tolist(), sample.specific_force_m_s2.tolist()
        if not (math.hypot(*rate) < _MOST_RATE_RAD_S and math.hypot(*force) < _MOST_FORCE_M_S2):
            self._events.fault("imu.invalid", "An IMU sample is not finite, or absurdly large.")
            return False
        step = self._clock.judge(sample.stamp_ns, self._params.imu.max_gap_s)
        if step is Step.SKIP:
            return False
        if step is not Step.NEXT and step is not Step.AFTER_GAP:
            self._pipeline.stop("the IMU's stamps jumped", keep_place=step is Step.AFTER_SILENCE)
            self._pipeline.drop_waiting()
            self._history.stamps_ns.clear()
        self._events.now_ns = sample.stamp_ns
        self._history.append(sample.stamp_ns, rate + force, step is Step.AFTER_GAP)
        return True

    def _prepare(self) -> None:
        if not self._has_begun:
            self._check_sources()
            self._has_begun = True
        if self._wants_reset:
            self._wants_reset = False
            self._pipeline.stop("", keep_place=False)

    def _on_leaving(self, state: int) -> None:
        tell = self._on_smoothed
        if tell and self._monitor.has_estimate and math.isfinite(self._window.states[state].sum()):
            tell(self._propagator.smoothed(state))
