"""Which column of a table holds what, and in which unit, as its header tells."""

import math
import re
from dataclasses import dataclass, field

from fg_control.logs.recording import Warn
from fg_control.logs.table import Table
from fg_control.records import STANDARD_GRAVITY_M_S2

# Names are compared in lower case, with nothing but letters and digits. The axis comes last.
_PREFIXES = {
    "gyro": r"w|wrss|g|gyr|gyro|gyroscope|gyrorad|omega|rate|(imu)?angularvel(ocity)?|angvel",
    "force": r"a|arss|f|acc|accel|accelerometer|(imu|linear)?acceleration|linacc|specificforce",
    "position": r"|t|p|prsr|pos|(pose)*position|(transform)?translation",
    "quaternion": r"q|qrs|quat|quaternion|(pose)*orientation|ori|(transform)?rotation",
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
}
_ATTITUDE = re.compile(
    r"(.*[\W_])?(roll|pitch|yaw|heading|(q|quat|quaternion)[\W_]?[0-4])([\W_].*)?"
)
_DEGREE = math.pi / 180
_RATE_UNITS = {
    **dict.fromkeys(("rads", "rads1", "radsec", "radps"), 1.0),
    **dict.fromkeys(("degs", "degs1", "degsec", "dps"), _DEGREE),
}
_UNITS: dict[str, dict[str, float]] = {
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
_UNITS["stamp"] = _UNITS["time"]


@dataclass(frozen=True)
class Expected:
    """What a table must hold, and how its columns are taken when it has no header."""

    needs_one_of: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]
    unnamed: dict[int, tuple[str, ...]]
    example: str


IMU = Expected(
    (("gyro", "force"),), ("quaternion",), {7: ("gyro", "force")}, "time,wx,wy,wz,ax,ay,az"
)
POSES = Expected(
    (("position",), ("gnss",), ("velocity",)),
    ("quaternion", "velocity", "rate"),
    {8: ("position", "quaternion"), 4: ("position",)},
    "time,x,y,z,qx,qy,qz,qw",
)


@dataclass
class Columns:
    """Column numbers: the stamp's one or two, and those of each quantity in x, y, z, w order."""

    stamp: list[int]
    quantities: dict[str, list[int]]
    stamp_unit_ns: int | None = None
    scales: dict[int, float] = field(default_factory=dict)


def find_columns(table: Table, expected: Expected, warn: Warn) -> Columns:
    """Read the header. Without one, only the usual layouts are taken."""
    headers = [(line, names) for line, names in table.headings() if len(_roles(names)) >= 3]
    for line, names in headers:
        # A comment may have other words round the names, as in "# format: time x y z".
        for choice in (names, list(filter(_role, names))):
            if len(choice) >= table.width and not _roles(choice[table.width :]):
                columns = _named_columns(table, line, choice[: table.width], expected)
                unread = [name for name in choice if _ATTITUDE.fullmatch(name.lower())]
                if unread and expected is POSES and "quaternion" not in columns.quantities:
                    warn(
                        f"{table.path}, line {line}: {', '.join(unread)} are not read, since their "
                        "convention is unknown; give the orientation as qx, qy, qz, qw"
                    )
                return columns
    if headers:
        line, names = headers[0]
        cause = f"{table.width} columns under a header of {len(names)} (line {line})"
        if table.width > len(names):
            cause += "; numbers with decimal commas need semicolons or tabs between them"
        raise table.error(table.first_line, cause)
    if table.width not in expected.unnamed:
        raise table.error(
            table.first_line,
            f"{table.width} columns and no header that names them, such as {expected.example}",
        )
    columns, start = Columns([0], {}), 1
    for quantity in expected.unnamed[table.width]:
        columns.quantities[quantity] = list(range(start, start + len(_axes(quantity))))
        start += len(_axes(quantity))
    # Only TUM fixes an order. A comment in such a file may have as many words as it has columns.
    if table.path.suffix.lower() not in (".tum", ".txt") or expected is IMU:
        taken = ",".join(expected.example.split(",")[: table.width])
        warn(f"{table.path}, line {table.first_line}: no header names the columns; read as {taken}")
    return columns


def _named_columns(table: Table, line: int, names: list[str], expected: Expected) -> Columns:
    roles = _roles(names)

    def column(role: str) -> tuple[int, str]:
        if len(roles[role]) > 1:
            twins = " and ".join(repr(names[index]) for index, _ in roles[role])
            raise table.error(line, f"{twins} mean the same; rename the one that is not to be used")
        return roles[role][0]

    def scale(role: str) -> float | None:
        (index, unit), known = column(role), _UNITS.get(role.partition(".")[0])
        if known and unit and unit not in known:
            raise table.error(line, f"the unit of {names[index]!r} is unknown; convert it to SI")
        return known[unit] if known and unit else None

    def complete(quantity: str) -> bool:
        return all(role in roles for role in _axes(quantity))

    time_role = "stamp" if "stamp" in roles else "time"
    needed = next((group for group in expected.needs_one_of if all(map(complete, group))), None)
    started = [q for q in expected.optional if any(role in roles for role in _axes(q))]
    wanted = list(dict.fromkeys([*(needed or expected.needs_one_of[0]), *started]))
    missing = [r for r in (time_role, *(r for q in wanted for r in _axes(q))) if r not in roles]
    if missing:
        raise table.error(
            line,
            f"the header has no column for {', '.join(missing).replace('.', ' ')}; "
            f"expected names such as {expected.example}",
        )
    columns = Columns([column(time_role)[0]], {q: [column(r)[0] for r in _axes(q)] for q in wanted})
    if unit_ns := scale(time_role):
        columns.stamp_unit_ns = int(unit_ns)
    if "nanoseconds" in roles:
        columns.stamp.append(column("nanoseconds")[0])
        columns.stamp_unit_ns = 10**9
    for role in (role for quantity in wanted for role in _axes(quantity)):
        columns.scales[column(role)[0]] = scale(role) or 1.0
    return columns


def _axes(quantity: str) -> list[str]:
    return [f"{quantity}.{axis}" for axis in ("xyzw" if quantity == "quaternion" else "xyz")]


def _roles(names: list[str]) -> dict[str, list[tuple[int, str]]]:
    """For each role that the names mention, its columns with their units."""
    roles: dict[str, list[tuple[int, str]]] = {}
    for index, name in enumerate(names):
        if found := _role(name):
            roles.setdefault(found[0], []).append((index, found[1]))
    return roles


def _role(name: str) -> tuple[str, str] | None:
    text = name.lower().removeprefix("field.")
    for sign, word in (("µ", "u"), ("μ", "u"), ("°", "deg"), ("²", "2"), ("¹", "1")):
        text = text.replace(sign, word)
    stem, *bracketed = re.split(r"[\[(]", text, maxsplit=1)
    words = re.findall(r"[a-z0-9]+", stem)
    if role := _role_of_stem("".join(words)):
        return role, re.sub(r"[^a-z0-9]", "", "".join(bracketed))
    for cut in range(1, len(words)):
        role, unit = _role_of_stem("".join(words[:cut])), "".join(words[cut:])
        if role and unit in _UNITS.get(role.partition(".")[0], ()):
            return role, unit
    return None


def _role_of_stem(stem: str) -> str | None:
    for role, pattern in _WHOLE_NAMES.items():
        if pattern.fullmatch(stem):
            return role
    for quantity, pattern in _PATTERNS.items():
        if (match := pattern.fullmatch(stem)) and f"{quantity}.{match['axis']}" in _axes(quantity):
            return f"{quantity}.{match['axis']}"
    return None
