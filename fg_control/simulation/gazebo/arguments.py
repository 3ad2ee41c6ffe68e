"""The arguments of gazebo.launch.py, some of which are also options of `fg-control fly`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fg_control.errors import InputError

# Each name's default and description.
ARGUMENTS = {
    "px4_dir": ("~/PX4-Autopilot", "PX4's folder, after `make px4_sitl`"),
    "world": ("empty", "empty, obstacles or an SDF file"),
    "scenario": ("figure_eight", "A shipped scenario or a YAML file"),
    "params": ("", "Parameter YAML over the scenario, or a shipped one's name: x500_gnss"),
    "link": ("", "mavlink or dds. Empty: px4_bridge's parameter, which is mavlink"),
    "instance": ("0", "0 to 9. Each is a simulation of its own; N > 0 is in the namespace px4_N"),
    "real_time_factor": ("", "Simulated seconds per second. Empty: as the world says"),
    "gui": ("true", "Open Gazebo's window"),
    "rviz": ("false", "Start RViz"),
}
# Beyond this, PX4 sends every instance's MAVLink to one port.
LAST_INSTANCE = 9


@dataclass(frozen=True)
class Instance:
    """The names and ports that keep one simulation apart from the others."""

    number: int

    @property
    def namespace(self) -> str:
        return f"/px4_{self.number}" if self.number else ""

    @property
    def fmu_namespace(self) -> str:
        """Not PX4's usual one: the bridge arms unasked, and a real vehicle may share the domain."""
        return f"sitl_{self.number}"

    @property
    def model(self) -> str:
        return f"x500_{self.number}"

    @property
    def partition(self) -> str:
        """Hides any other Gazebo, such as one that an earlier `make px4_sitl` left running."""
        return f"fg_control_{self.number}"

    @property
    def system_id(self) -> int:
        return 1 + self.number

    @property
    def bridge_port(self) -> int:
        return 14540 + self.number

    @property
    def px4_port(self) -> int:
        return 14580 + self.number

    @property
    def agent_port(self) -> int:
        return 8888 + self.number


@dataclass(frozen=True)
class Request:
    """The arguments, checked. None stands for one that was left empty."""

    px4_dir: Path
    world: str
    scenario: str
    params: Path | None
    link: str | None
    instance: Instance
    real_time_factor: float | None
    gui: bool
    rviz: bool
    is_launch: bool
    # Of Gazebo's sensor noise.
    seed: int | None = None

    def spelled(self, name: str, value: str) -> str:
        """How this user would set an argument, for a message."""
        return f"{name}:={value}" if self.is_launch else f"--{name.replace('_', '-')} {value}"


def parse_arguments(given: Mapping[str, str], is_launch: bool = True) -> Request:
    """Names that are absent take their defaults."""
    texts = {name: given.get(name, default) for name, (default, _) in ARGUMENTS.items()}
    number = texts["instance"]
    if not number.isdecimal() or int(number) > LAST_INSTANCE:
        raise InputError(f"instance must be a whole number up to {LAST_INSTANCE}, not {number!r}")
    return Request(
        # The shell leaves a ~ after := as it is.
        px4_dir=Path(texts["px4_dir"]).expanduser().absolute(),
        world=_at_home(texts["world"]),
        scenario=texts["scenario"],
        params=Path(texts["params"]).expanduser() if texts["params"] else None,
        link=texts["link"] or None,
        instance=Instance(int(number)),
        real_time_factor=_factor(texts["real_time_factor"]),
        gui=_switch("gui", texts["gui"]),
        rviz=_switch("rviz", texts["rviz"]),
        is_launch=is_launch,
    )


def _at_home(name_or_path: str) -> str:
    return str(Path(name_or_path).expanduser()) if name_or_path.startswith("~/") else name_or_path


def _switch(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise InputError(f"{name} must be true or false, not {text!r}")
    return text.lower() == "true"


def _factor(text: str) -> float | None:
    if not text:
        return None
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not 0.0 < factor < math.inf:
        raise InputError(f"real_time_factor must be a number above 0, not {text!r}")
    return factor
