"""The estimator with what the node, replay and the simulator need beyond the public interface."""

from collections.abc import Callable

from fg_control.errors import InputError
from fg_control.estimation.estimator import Estimator
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.reports import MeasurementReport, SmoothedState
from fg_control.estimation.window.own_factors import OwnFactor
from fg_control.estimation.window.window import Window
from fg_control.parameters.values import flatten, leaves


class HostedEstimator(Estimator):
    """`on_measurement` hears of every measurement once, `on_smoothed` of every state as it leaves
    the window, and `on_warning` of each kind of trouble once.
    """

    def __init__(
        self,
        params: EstimatorParameters,
        on_measurement: Callable[[MeasurementReport], None] | None = None,
        on_smoothed: Callable[[SmoothedState], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self._on_measurement, self._on_smoothed = on_measurement, on_smoothed
        self._on_warning = on_warning
        super().__init__(params)
        self._check_sources()

    @property
    def window(self) -> Window:
        return self._window

    @property
    def factors(self) -> list[OwnFactor]:
        return self._factors

    @property
    def gnss_origin(self) -> tuple[float, ...] | None:
        return self._plane.origin

    @property
    def counters(self) -> dict[str, int]:
        return dict(self._events.counters)

    def fault(self) -> str:
        """Why the status is an error, without the warnings; empty if it is none."""
        return self._pipeline.fault()

    def refuse_data(self, name: str, cause: str) -> None:
        """Count a message that could not be read as a factor's data."""
        self._events.fault(f"{name}.invalid", f"{name}: a message is unusable: {cause}.")

    def set_parameters(self, params: EstimatorParameters) -> None:
        """New noise levels hold from the next sample on, and new losses for the whole window."""
        old, new = flatten(self._params), flatten(params)
        fixed = [leaf.name for leaf in leaves(self._params) if leaf.declaration.read_only]
        changed = [name for name in fixed if new.get(name) != old[name]] + list(new.keys() - old)
        if changed:
            raise InputError(f"{min(changed)}: cannot change while the estimator runs")
        self._params, self._window.params = params, params.window
        self._history.params = self._window.links.params = params.imu
        self._pipeline.monitor.timeout_s = params.lost_timeout_s
        for source in self._sources.values():
            source.set_parameters(params)

    def flush(self) -> None:
        """At the end of a log: report the states and the measurements that are still held."""
        self._pipeline.drop_waiting()
        self._pipeline.is_published = False
        self._pipeline.stop("", keep_place=True)
