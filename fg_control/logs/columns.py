"""Which column of a table holds what, and in which unit, as its header tells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from fg_control.core.text import shortened
from fg_control.logs import px4_topics
from fg_control.logs.column_names import UNITS, as_px4_field, role_of
from fg_control.logs.header import Header, Names, Roles, find_header, roles_in
from fg_control.logs.recording import Warn, matching_topics
from fg_control.logs.table import Table

_AXES = {
    "quaternion": ["quaternion.x", "quaternion.y", "quaternion.z", "quaternion.w"],
    "ned": ["compass.east", "compass.north", "compass.down"],
    "enu": ["compass.east", "compass.north", "compass.up"],
    "map": ["compass.east", "compass.north", "gnss.z"],
}
_ATTITUDE = re.compile(
    r"(.*[\W_])?(roll|pitch|yaw|heading|(q|quat|quaternion)[\W_]?[0-4]|rot[\W_]?x)([\W_].*)?"
)
_OTHER_FRAME = re.compile(r"(?<![a-z])(ned|frd)(?![a-z])")
_MOST_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Expected:
    """What a table must hold, and how its columns are taken when it has no header."""

    needs_one_of: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]
    unnamed: dict[int, tuple[str, ...]]
    example: str
    # PX4's topics that will do, the usual ones first, and how the user picks among several.
    px4_names: tuple[str, ...]
    how_to_choose: str


IMU = Expected(
    (("gyro", "force"),),
    ("quaternion",),
    {7: ("gyro", "force")},
    "time,wx,wy,wz,ax,ay,az",
    (px4_topics.IMU_TOPIC,),
    "set imu.topic in a --params file to one of",
)
POSES = Expected(
    (("position",), ("gnss",), ("ned",), ("enu",), ("map",), ("velocity",)),
    ("quaternion", "velocity", "rate"),
    {8: ("position", "quaternion"), 4: ("position",)},
    "time,x,y,z,qx,qy,qz,qw",
    px4_topics.SOURCE_TOPICS,
    "set the source's topic in a --params file to one of",
)
TRUTH = replace(POSES, optional=("quaternion",), how_to_choose="export only one of")


@dataclass
class Columns:
    """Column numbers: the stamp's one or two, and those of each quantity in x, y, z, w order.

    For a topic of PX4, the quantities are its fields.
    """

    stamp: list[int]
    quantities: dict[str, list[int]]
    stamp_unit_ns: int | None = None
    scales: dict[int, float] = field(default_factory=dict)
    px4_name: str = ""
    topic: str = ""
    # The quaternion turns forward, right, down into north, east, down.
    is_ned: bool = False

    @property
    def may_have_holes(self) -> bool:
        """In an estimate, PX4 marks what it does not know with NaN, beside what it does."""
        return self.px4_name not in ("", px4_topics.IMU_TOPIC)


def find_columns(table: Table, expected: Expected, warn: Warn, wanted: str = "") -> Columns:
    """Read the header. Without one, only the usual layouts are taken.

    `wanted` names one of the topics, if the table has several.
    """
    header = find_header(table)
    if header is None:
        return _unnamed_columns(table, expected, warn)
    topic = _choose_topic(table, header, expected, wanted)
    if px4_name := _px4_name(table, topic, header.topics[topic], expected):
        columns = _px4_columns(table, header, topic, px4_name)
        unread = []
        if not topic and not px4_topics.name_by_fields("", columns.quantities.keys()):
            warn(f"{table.path}: is named after PX4's {px4_name}, so read as north, east, down")
    else:
        columns = _named_columns(table, header, topic, expected)
        unread = _unread(header.topics[topic], columns, expected)
    unread += [
        f"{other}/*"
        for other, names in header.topics.items()
        if other not in ("", topic)
        and not px4_topics.name_in(other)
        and not any(_fits(table, other, names, each) for each in (IMU, POSES))
    ]
    place = f"{table.path}, line {header.line}"
    if unread:
        has_angles = any(_ATTITUDE.fullmatch(shortened(name).lower()) for name in unread)
        is_wanted = has_angles and expected is not IMU and "quaternion" not in columns.quantities
        advice = "; give the orientation as qx, qy, qz, qw" if is_wanted else ""
        warn(f"{place}: {_listed(unread)}: not understood or not used, so not read{advice}")
    if columns.is_ned and len(columns.quantities) > 1:
        warn(
            f"{place}: beside north, east, down, the body's axes are taken as forward, right, down"
        )
    return columns


def px4_columns(table: Table, topic: str, px4_name: str) -> Columns | None:
    """Those of a certain topic of PX4, if the table has it."""
    header = find_header(table)
    if header is None or not header.topics.get(topic):
        return None
    return _px4_columns(table, header, topic, px4_name)


def _choose_topic(table: Table, header: Header, expected: Expected, wanted: str) -> str:
    topics = header.topics
    fitting = [name for name, own in topics.items() if _fits(table, name, own, expected)]
    if fitting in ([], [""]):  # The one with the most roles gives the best message.
        return "" if fitting else max(topics, key=lambda name: len(roles_in(topics[name])))
    if wanted and not (fitting := matching_topics(all_fitting := fitting, wanted)):
        if len(all_fitting) == 1:  # As for any table, the parameters may be those of a robot.
            return all_fitting[0]
        raise table.error(header.line, f"no topic {wanted}; there are {_listed(all_fitting)}")
    if expected is TRUTH:
        fitting = [name for name in fitting if "truth" in name.lower()] or fitting
    px4_names = [_px4_name(table, name, topics[name], expected) for name in fitting]
    if all(px4_names):
        usual = min(px4_names, key=expected.px4_names.index)
        fitting = [name for name, own in zip(fitting, px4_names, strict=True) if own == usual]
    if len(fitting) > 1:
        cause = f"several topics could be meant; {expected.how_to_choose} {_listed(fitting)}"
        raise table.error(header.line, cause)
    return fitting[0]


def _fits(table: Table, topic: str, names: Names, expected: Expected) -> bool:
    if px4_topics.name_in(topic):  # Not its setpoints and the like, whose frames are PX4's too.
        return bool(_px4_name(table, topic, names, expected))
    is_complete = _needed(roles_in(names), expected) and "fmu/" not in topic.lower()
    return bool(is_complete or _px4_name(table, topic, names, expected))


def _px4_name(table: Table, topic: str, names: Names, expected: Expected) -> str:
    if _is_whole("quaternion", roles_in(names)):  # Its user has converted it, and kept its label.
        return ""
    fields = {as_px4_field(name) for name in names.values()}
    name = px4_topics.name_by_fields(topic or table.path.stem, fields)
    return name if name in expected.px4_names else ""


def _px4_columns(table: Table, header: Header, topic: str, px4_name: str) -> Columns:
    fields = {as_px4_field(name): index for index, name in header.topics[topic].items()}
    times = roles_in(header.topics[""]).get("time", [])
    stamp = fields.pop("timestamp", times[0][0] if times else None)
    if stamp is None:
        raise table.error(header.line, "the header has no column for the timestamp")
    read = {name: [index] for name, index in fields.items() if px4_topics.is_read(name)}
    unit_ns = 10**9 if header.topics[""].get(stamp, "").lower() == "__time" else None
    return Columns([stamp], read, unit_ns, px4_name=px4_name, topic=topic)


def _named_columns(table: Table, header: Header, topic: str, expected: Expected) -> Columns:
    line, names = header.line, header.topics[""] | header.topics[topic]
    roles = roles_in(header.topics[topic])
    if not roles.keys() & {"stamp", "time"}:
        roles = roles_in(names)

    def column(role: str) -> tuple[int, str]:
        if len(roles[role]) > 1:
            twins = " and ".join(repr(names[index]) for index, _ in roles[role][:3])
            raise table.error(line, f"{twins} mean the same; rename the one that is not to be used")
        return roles[role][0]

    def scale(role: str) -> float | None:
        (index, unit), known = column(role), UNITS.get(role.partition(".")[0])
        if known and unit and unit not in known:
            raise table.error(line, f"the unit of {names[index]!r} is unknown; convert it to SI")
        return known[unit] if known and unit else None

    time_role = "stamp" if "stamp" in roles else "time"
    needed = _needed(roles, expected) or expected.needs_one_of[0]
    missing = [r for r in (time_role, *(r for q in needed for r in _axes(q))) if r not in roles]
    if missing:
        unknown = [name for name in names.values() if not role_of(name)]
        raise table.error(
            line,
            f"the header has no column for {', '.join(missing).replace('.', ' ')}; "
            f"expected names such as {expected.example}"
            + (f", and did not understand {_listed(unknown)}" if unknown else ""),
        )
    columns = Columns([column(time_role)[0]], {}, topic=topic, is_ned="ned" in needed)
    if unit_ns := scale(time_role):
        columns.stamp_unit_ns = int(unit_ns)
    if "nanoseconds" in roles:
        columns.stamp.append(column("nanoseconds")[0])
        columns.stamp_unit_ns = 10**9
    for quantity in (*needed, *(each for each in expected.optional if _is_whole(each, roles))):
        is_compass = quantity in ("ned", "enu", "map")
        indices = [column(role)[0] for role in _axes(quantity)]
        columns.quantities["position" if is_compass else quantity] = indices
        for role, index in zip(_axes(quantity), indices, strict=True):
            columns.scales[index] = (scale(role) or 1.0) * (-1 if role == "compass.down" else 1)
    return columns


def _unread(names: Names, columns: Columns, expected: Expected) -> list[str]:
    """One table may serve as the IMU's and as the poses'. Truth has no use for more than a pose."""
    if expected is TRUTH and "quaternion" in columns.quantities:
        return []
    roles, other = roles_in(names), POSES if expected is IMU else IMU
    others = (*needed, *other.optional) if (needed := _needed(roles, other)) else ()
    known = {"unneeded", "time", *(r for q in others if _is_whole(q, roles) for r in _axes(q))}
    taken = {*columns.stamp, *columns.scales, *(i for r in known for i, _ in roles.get(r, ()))}
    return [name for index, name in names.items() if index not in taken]


def _unnamed_columns(table: Table, expected: Expected, warn: Warn) -> Columns:
    # The nearest line of as many words as there are columns was probably meant as a header.
    candidates = (each for each in table.headings() if len(each[1]) == table.width)
    line, names = next(candidates, (table.first_line, []))
    cause = f"{_listed(names)}: not understood" if names else "no header names the columns"
    if table.width not in expected.unnamed:
        cause = cause if names else f"{table.width} columns and no header"
        raise table.error(line, f"{cause}; expected names such as {expected.example}")
    columns, usual_roles = Columns([0], {}), ["time"]
    for quantity in expected.unnamed[table.width]:
        columns.quantities[quantity] = [len(usual_roles) + i for i in range(len(_axes(quantity)))]
        usual_roles += _axes(quantity)
    for name, usual in zip(names, usual_roles, strict=False):
        role = role_of(name)
        differs = role and role.name not in (usual, "stamp", "unneeded")
        if differs or _OTHER_FRAME.search(name.lower()):
            raise table.error(line, f"{cause}; expected names such as {expected.example}")
    # Only TUM fixes an order.
    if names or table.path.suffix.lower() not in (".tum", ".txt") or expected is IMU:
        taken = ",".join(expected.example.split(",")[: table.width])
        warn(f"{table.path}, line {line}: {cause}; read as {taken}")
    return columns


def _needed(roles: Roles, expected: Expected) -> tuple[str, ...]:
    whole = (group for group in expected.needs_one_of if all(_is_whole(q, roles) for q in group))
    return next(whole, ())


def _is_whole(quantity: str, roles: Roles) -> bool:
    return all(role in roles for role in _axes(quantity))


def _axes(quantity: str) -> list[str]:
    return _AXES.get(quantity) or [f"{quantity}.{axis}" for axis in "xyz"]


def _listed(names: Iterable[str]) -> str:
    """The elements of an array, such as a covariance, count as one."""
    shown = list(dict.fromkeys(re.sub(r"(?<=covariance).+", "", shortened(n, 80)) for n in names))
    more = len(shown) - _MOST_NAMES_SHOWN
    return ", ".join(shown[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
