"""Opens and checks all that a replay reads, before any of it is run."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters, ImuParameters
from fg_control.logs.bunches import evenly_stamped
from fg_control.logs.imu_survey import ImuSurvey, survey_imu
from fg_control.logs.opening import is_from_plotjuggler, open_log
from fg_control.logs.progress import progress_bar
from fg_control.logs.px4_topics import ESTIMATE_TOPICS
from fg_control.logs.recording import Recording
from fg_control.logs.replay.wiring import Wiring, find_imu_topic, wire_sources
from fg_control.logs.text_log import TextRecording
from fg_control.logs.truth import Truth
from fg_control.parameters.files import load
from fg_control.parameters.sources import Params, layers_of
from fg_control.records import NS_PER_S, ImuSample

_NODE = "estimator"
_MOST_WARNINGS = 100

_logger = logging.getLogger(__name__)


class Warnings:
    """Says each warning once, and keeps it for the summary."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def __call__(self, text: str) -> None:
        if text not in self.texts and len(self.texts) < _MOST_WARNINGS:
            self.texts.append(text)
            _logger.warning("%s", text)


@dataclass(frozen=True)
class Inputs:
    """`source_topics` has the topic of each source but those that use the IMU's orientation."""

    log: Recording
    imu_topic: str
    imu: ImuSurvey
    source_topics: dict[str, str]
    parameters: EstimatorParameters
    truth: Truth | None
    files: list[Path]
    warn: Warnings


def open_inputs(
    log_paths: Sequence[Path], params: Params = None, truth_path: Path | None = None
) -> Inputs:
    """`log_paths` is a bag or ULog, or an IMU file and an odometry file."""
    warn = Warnings()
    layers = layers_of(params, _NODE)
    parameters = load(EstimatorParameters, _NODE, *layers, warn=lambda _: None)
    if parameters.factor_modules:
        warn("factor_modules are left out, since replay reads no data for a factor of your own")
    log = _open(log_paths, parameters, warn)
    imu_topic = find_imu_topic(log, parameters)
    wiring = wire_sources(log, parameters, warn)
    evened = evenly_stamped(log, imu_topic, warn)
    imu = survey_imu(_imu_samples(evened, imu_topic), log.name, warn)
    if defaults := _px4_defaults(log, imu_topic, imu, wiring):
        weakest = layers_of(defaults, _NODE)
        parameters = load(EstimatorParameters, _NODE, *weakest, *layers, warn=lambda _: None)
        wiring = wire_sources(log, parameters, warn)
    # Only now, since the log has told the sources' types, on which the effect of a key depends.
    load(EstimatorParameters, _NODE, *layers, *layers_of(wiring.changes, _NODE), warn=warn)
    if isinstance(log, TextRecording):
        (name,) = wiring.topics
        log.odometry_offset_ns = round(wiring.parameters.sources[name].time_offset_s * NS_PER_S)
    truth = Truth(truth_path, imu.span_ns, warn) if truth_path else None
    parameter_paths = [layer for layer in layers if isinstance(layer, Path)]
    parameters = replace(wiring.parameters, factor_modules=())
    files = [*log.files, *parameter_paths, *(truth.files if truth else ())]
    return Inputs(evened, imu_topic, imu, wiring.topics, parameters, truth, files, warn)


def _open(paths: Sequence[Path], parameters: EstimatorParameters, warn: Warnings) -> Recording:
    logs = [open_log(path, warn) for path in paths]
    if len(paths) == 1 and logs[0]:
        return logs[0]
    if len(paths) == 1 and not is_from_plotjuggler(paths[0]):
        raise InputError(
            f"{paths[0]}: does not begin like a ROS bag or a ULog; "
            "give CSV and TUM files with --imu and --odometry"
        )
    for log in filter(None, logs):
        raise InputError(f"{log.name}: a bag or ULog goes alone, without --imu and --odometry")
    imu_topic = "" if parameters.imu.topic == ImuParameters().topic else parameters.imu.topic
    topic = next((own.topic for own in parameters.enabled_sources().values() if own.topic), "")
    return TextRecording(paths[0], paths[-1], warn, imu_topic, topic)


def _imu_samples(log: Recording, topic: str) -> Iterator[ImuSample]:
    with progress_bar("checking the IMU", log.topics[topic].count) as progress:
        for _, record in log.read([topic]):
            progress.update()
            if isinstance(record, ImuSample):
                yield record


def _px4_defaults(log: Recording, imu_topic: str, imu: ImuSurvey, wiring: Wiring) -> dict[str, Any]:
    # Airframes shake so differently that no one noise level suits all of their logs.
    usual = ImuParameters()
    defaults: dict[str, Any] = {
        f"imu.{name}": min(max(getattr(imu, name), getattr(usual, name)), 1.0)
        for name in ("gyroscope_noise_density", "accelerometer_noise_density")
        if log.topics[imu_topic].px4_name
    }
    # PX4's own estimate is smooth, and its variances tell its slow error, not its noise. Its
    # velocity integrates to metres away from its position, so that is left out.
    for name, topic in wiring.topics.items():
        if log.topics[topic].px4_name in ESTIMATE_TOPICS:
            defaults[f"sources.{name}.axes"] = "x y z roll pitch yaw"
            defaults[f"sources.{name}.use_covariance"] = False
    return defaults
