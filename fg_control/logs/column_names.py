"""What the name of a column says: a role such as `gyro.x`, a unit, and perhaps a topic."""

import functools
import math
import re
from typing import NamedTuple

from fg_control.records import STANDARD_GRAVITY_M_S2

# Names are compared in lower case, with nothing but letters and digits. The axis comes last.
_PREFIXES = {
    "gyro": r"w|wrss|g|gyr|gyro|gyroscope|gyrorad|omega|rate|(imu)?angularvel(ocity)?|angvel",
    "force": r"a|arss|f|acc|accel|accelerometer|(imu|linear)?acceleration|linacc|specificforce",
    "position": r"|t|p|prsr|pos|(pose)*position|(transform)?translation",
    "quaternion": r"q|qrs|quat|quaternion|(pose)*orientation|ori|rot|(transform)?rotation",
    "velocity": r"(twist)+linear",
    "rate": r"(twist)+angular",
}
_PATTERNS = {name: re.compile(f"(?:{text})(?P<axis>[xyzw])") for name, text in _PREFIXES.items()}
_WHOLE_NAMES = {
    "stamp": re.compile(r"(header)?stamp"),
    "time": re.compile(r"t|ts|time|timestamp|(header)?(stamp)?(secs?|seconds)"),
    "nanoseconds": re.compile(r"(header)?(stamp)?(nanosec|nsecs?)"),
    "gnss.x": re.compile(r"lat|latitude"),
    "gnss.y": re.compile(r"lon|long|longitude"),
    "gnss.z": re.compile(r"alt|altitude|height"),
    **{
        f"compass.{word}": re.compile(rf"([xyz]|p|pos|position|utm)?{word}(ing)?|(p|pos)?{word[0]}")
        for word in ("north", "east", "down", "up")
    },
}
# Understood, and of no use to the estimator.
_NOT_NEEDED = re.compile(r"(header|child)?(frame(id)?|seq)|index|dt|")
_DEGREE = math.pi / 180
_RATE_UNITS = {
    **dict.fromkeys(("rads", "rads1", "radsec", "radps"), 1.0),
    **dict.fromkeys(("degs", "degs1", "degsec", "dps"), _DEGREE),
}
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("s", "sec", "secs", "seconds"), 10**9),
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
        **dict.fromkeys(("us", "usec", "micros", "microseconds"), 10**3),
        **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1),
    },
    "gyro": _RATE_UNITS,
    "rate": _RATE_UNITS,
    "force": {
        **dict.fromkeys(("ms2", "mss", "mps2", "msec2"), 1.0),
        "g": STANDARD_GRAVITY_M_S2,
        "mg": STANDARD_GRAVITY_M_S2 / 1000,
    },
    "position": {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048},
    "velocity": dict.fromkeys(("ms", "ms1", "mps"), 1.0),
    "gnss": dict.fromkeys(("deg", "m"), 1.0),
}
UNITS["stamp"], UNITS["compass"] = UNITS["time"], UNITS["position"]

_LONGEST_NAME = 200
_MOST_UNIT_WORDS = 4
_STAMP_OF_TOPIC = re.compile(r"(.+)/(header[/.]stamp([/.]\w+)?|timestamp(_sample)?)", re.IGNORECASE)
_FIELD_OF_TOPIC = re.compile(
    r"(.*?)/((?:(?:pose|twist|transform)/)*(?:position|orientation|translation|rotation|linear"
    r"|angular|angular_velocity|linear_acceleration)/[xyzw]|[^/]*)",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(\w+)[./\[]0*(\d{1,3})\]?", re.ASCII)


class Role(NamedTuple):
    name: str
    unit: str


@functools.lru_cache(1 << 14)
def role_of(name: str) -> Role | None:
    """`unneeded` is the role of a column such as `frame_id`."""
    if len(name) > _LONGEST_NAME:
        return None
    text = name.lower().removeprefix("field.")
    for sign, word in (("µ", "u"), ("μ", "u"), ("°", "deg"), ("²", "2"), ("¹", "1")):
        text = text.replace(sign, word)
    stem, *bracketed = re.split(r"[\[(]", text, maxsplit=1)
    words = re.findall(r"[^\W_]+", stem)
    if role := _role_of_stem("".join(words)):
        return Role(role, re.sub(r"[^a-z0-9]", "", "".join(bracketed)))
    for cut in range(max(len(words) - _MOST_UNIT_WORDS, 1), len(words)):
        role, unit = _role_of_stem("".join(words[:cut])), "".join(words[cut:])
        if role and unit in UNITS.get(role.partition(".")[0], ()):
            return Role(role, unit)
    return None


def by_topic(names: list[str]) -> dict[str, dict[int, str]]:
    """The columns of each topic, named as its fields are. Those of no topic stand under "".

    PlotJuggler joins topic and field with slashes, as in `/odom/pose/pose/position/x`.
    """
    paths = [name for name in names if "/" in name and len(name) <= _LONGEST_NAME]
    if all(map(role_of, paths)):
        return {"": dict(enumerate(names))}
    stamped = {match[1] for match in map(_STAMP_OF_TOPIC.fullmatch, paths) if match}
    topics: dict[str, dict[int, str]] = {"": {}}
    for index, name in enumerate(names):
        topic = _topic_of(name, stamped)
        topics.setdefault(topic, {})[index] = name[len(topic) + 1 :] if topic else name
    return topics


def as_px4_field(name: str) -> str:
    """PlotJuggler writes `q[0]` as that, or as `q.0` or `q.00`."""
    name = name.replace(" ", "_")
    match = _NUMBERED.fullmatch(name)
    return f"{match[1]}[{match[2]}]".lower() if match else name.lower()


def _topic_of(name: str, stamped: set[str]) -> str:
    path = re.split(r"[\[( ]", name, maxsplit=1)[0]  # A unit may hold a slash too.
    if "/" not in path or len(name) > _LONGEST_NAME:
        return ""
    topic = path
    while topic := topic.rpartition("/")[0]:
        if topic in stamped:
            return topic
    match = _FIELD_OF_TOPIC.fullmatch(path)
    return match[1] if match and (name.startswith("/") or not role_of(name)) else ""


def _role_of_stem(stem: str) -> str | None:
    for role, pattern in _WHOLE_NAMES.items():
        if pattern.fullmatch(stem):
            return role
    for quantity, pattern in _PATTERNS.items():
        if (match := pattern.fullmatch(stem)) and (
            match["axis"] != "w" or quantity == "quaternion"
        ):
            return f"{quantity}.{match['axis']}"
    return "unneeded" if _NOT_NEEDED.fullmatch(stem) else None
