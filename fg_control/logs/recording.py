"""What every kind of log looks like to its reader."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Protocol, TypeAlias

from fg_control.records import GnssFix, ImuSample, OdometrySample

Record: TypeAlias = ImuSample | OdometrySample | GnssFix
Warn: TypeAlias = Callable[[str], None]


class Kind(Enum):
    """What a topic carries. The values are the names of the ROS messages."""

    IMU = "sensor_msgs/msg/Imu"
    ODOMETRY = "nav_msgs/msg/Odometry"
    POSE = "geometry_msgs/msg/PoseStamped"
    POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
    TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
    GNSS = "sensor_msgs/msg/NavSatFix"

    @property
    def short_name(self) -> str:
        return self.value.rpartition("/")[2]


POSE_KINDS = (Kind.ODOMETRY, Kind.POSE, Kind.POSE_WITH_COVARIANCE)


@dataclass(frozen=True)
class Topic:
    """A stream that holds at least one message of a kind that can be read."""

    kind: Kind
    count: int
    # What PX4 calls it, if it is one of PX4's: without namespace or version.
    px4_name: str = ""


class Recording(Protocol):
    """An opened log. It can be read any number of times, also side by side."""

    name: str
    files: list[Path]
    topics: dict[str, Topic]

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, Record]]:
        """The records of these topics, each with its topic, in the order of their arrival."""
        ...


def list_topics(topics: dict[str, Topic]) -> str:
    """Topics as a message lists them."""
    entries = [
        f"{name} ({topic.kind.short_name}, {topic.count} messages)"
        for name, topic in sorted(topics.items())
    ]
    return ", ".join(entries) or "none"


def matching_topics(names: Iterable[str], wanted: str) -> list[str]:
    """The topic of that name or else, for a relative name, those in any namespace."""
    plain = {name: {name, unversioned(name)} for name in names}
    exact = [n for n, forms in plain.items() if wanted.strip("/") in {f.strip("/") for f in forms}]
    return exact or [
        n for n, forms in plain.items() if any(f.endswith(f"/{wanted}") for f in forms)
    ]


def unversioned(topic: str) -> str:
    """PX4 appends the version of a message to its topic, as in `vehicle_local_position_v1`."""
    return re.sub(r"_v\d+$", "", topic)
