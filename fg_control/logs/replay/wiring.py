"""Which topic of a log feeds the IMU and each source."""

from dataclasses import dataclass
from typing import Any

from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters, ImuParameters, SourceParameters
from fg_control.logs.px4_topics import USUAL_TOPICS
from fg_control.logs.recording import (
    POSE_KINDS,
    Kind,
    Recording,
    Topic,
    Warn,
    list_topics,
    matching_topics,
)
from fg_control.logs.text_log import TextRecording
from fg_control.parameters.values import updated

_KIND_OF_TYPE = {
    "odometry": Kind.ODOMETRY,
    "pose": Kind.POSE,
    "pose_with_covariance": Kind.POSE_WITH_COVARIANCE,
    "twist": Kind.TWIST_WITH_COVARIANCE,
    "gnss": Kind.GNSS,
}
_TYPE_OF_KIND = {kind: name for name, kind in _KIND_OF_TYPE.items()}
_DEFAULT_SOURCE = "odometry"


@dataclass(frozen=True)
class Wiring:
    """The parameters as adapted to the log by `changes`, and each source's topic if it has one."""

    parameters: EstimatorParameters
    topics: dict[str, str]
    changes: dict[str, Any]


def find_imu_topic(log: Recording, parameters: EstimatorParameters) -> str:
    if isinstance(log, TextRecording):
        return "imu"
    wanted = parameters.imu.topic
    return _choose(log, (Kind.IMU,), wanted, wanted != ImuParameters().topic, "imu.topic")


def wire_sources(log: Recording, parameters: EstimatorParameters, warn: Warn) -> Wiring:
    sources = {
        name: source
        for name, source in parameters.enabled_sources().items()
        if source.type != "imu"
    }
    if isinstance(log, TextRecording):
        topics = {_source_for_file(log, sources): "odometry"}
    else:
        topics = _topics_of_sources(log, sources)
    changes: dict[str, Any] = {}
    for name, source in sources.items():
        if name not in topics:
            changes[f"sources.{name}.enabled"] = False
            if name != _DEFAULT_SOURCE or source != SourceParameters():
                warn(f"sources.{name} is left out, since --odometry feeds one source only")
        elif source.type == "odometry":
            changes[f"sources.{name}.type"] = _TYPE_OF_KIND[log.topics[topics[name]].kind]
    return Wiring(updated(parameters, changes), topics, changes)


def _source_for_file(log: TextRecording, sources: dict[str, SourceParameters]) -> str:
    is_gnss = log.topics["odometry"].kind is Kind.GNSS
    fitting = [name for name, source in sources.items() if (source.type == "gnss") == is_gnss]
    if not fitting and _DEFAULT_SOURCE in sources and is_gnss:
        return _DEFAULT_SOURCE
    # A source that the user set up goes before the one that exists by default.
    fitting = [name for name in fitting if sources[name] != SourceParameters()] or fitting
    if _DEFAULT_SOURCE in fitting:
        return _DEFAULT_SOURCE
    if len(fitting) != 1:
        raise InputError(
            f"{log.files[1]}: {len(fitting)} of the sources ({', '.join(sources)}) fit this file; "
            "leave one enabled whose type is that of the file"
        )
    return fitting[0]


def _topics_of_sources(log: Recording, sources: dict[str, SourceParameters]) -> dict[str, str]:
    topics, own = {}, _preferred(log)
    for name, source in sources.items():
        kinds: tuple[Kind, ...] = (_KIND_OF_TYPE[source.type],)
        wanted = source.topic or name
        if name == _DEFAULT_SOURCE and source == SourceParameters() and len(sources) > 1:
            # As in the node, this source stays silent unless its own topic is there.
            if not matching_topics(_of_kinds(log, kinds), wanted):
                continue
        elif source.type == "odometry":
            # The default type stands for whatever the log has, the richest first.
            choices = [kinds, POSE_KINDS, tuple(_TYPE_OF_KIND)]
            kinds = (
                choices[-1]
                if source.topic
                else next(
                    (choice for choice in choices if _of_kinds(log, choice).keys() & own), kinds
                )
            )
        topics[name] = _choose(log, kinds, wanted, bool(source.topic), f"sources.{name}.topic")
    for name, topic in topics.items():
        sharing = [other for other in topics if topics[other] == topic and other != name]
        if sharing and not matching_topics([topic], sources[name].topic or name):
            raise InputError(
                f"{log.name}: {topic} would feed both {name} and {sharing[0]}; "
                f"set sources.{name}.topic, or sources.{name}.enabled to false"
            )
    return topics


def _choose(log: Recording, kinds: tuple[Kind, ...], wanted: str, is_set: bool, key: str) -> str:
    candidates = _of_kinds(log, kinds)
    names = matching_topics(candidates, wanted)
    if not names and not is_set:
        names = _usual(log, candidates)
    if len(names) == 1:
        return names[0]
    if names:
        raise InputError(
            f"{log.name}: several topics could be meant; set {key} in a --params file to one of "
            f"{list_topics({name: candidates[name] for name in names})}"
        )
    kind = f"{kinds[0].short_name} " if len(kinds) == 1 else ""
    missing = f"{kind}topic {wanted}" if is_set else f"{kind}topic"
    raise InputError(f"{log.name}: no {missing} for {key}; the log has {list_topics(log.topics)}")


def _preferred(log: Recording) -> set[str]:
    """PX4's topics stand back where the log has an IMU and a source in the messages of ROS."""
    of_ros = {name: topic.kind for name, topic in log.topics.items() if not topic.px4_name}
    return set(
        of_ros if Kind.IMU in of_ros.values() and len(set(of_ros.values())) > 1 else log.topics
    )


def _usual(log: Recording, candidates: dict[str, Topic]) -> list[str]:
    preferred = _preferred(log)
    names = [name for name in candidates if name in preferred] or list(candidates)
    for usual in USUAL_TOPICS:
        if found := [name for name in names if candidates[name].px4_name == usual]:
            return found
    return names


def _of_kinds(log: Recording, kinds: tuple[Kind, ...]) -> dict[str, Topic]:
    return {name: topic for name, topic in log.topics.items() if topic.kind in kinds}
