"""Finds Gazebo, PX4 and the ROS packages, and names all that is missing at once."""

import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.simulation.gazebo.arguments import Request

_HARMONIC = 8
_GET_GAZEBO = "Install Harmonic or newer: https://gazebosim.org/docs/harmonic/install_ubuntu"
# The second is the snap's.
_AGENTS = ("MicroXRCEAgent", "micro-xrce-dds-agent")
_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Px4Folder:
    """The places in a checkout of PX4-Autopilot."""

    root: Path

    @property
    def build(self) -> Path:
        return self.root / "build" / "px4_sitl_default"

    @property
    def models(self) -> Path:
        return self.root / "Tools" / "simulation" / "gz" / "models"

    @property
    def plugins(self) -> Path:
        return self.build / "src" / "modules" / "simulation" / "gz_plugins"

    def program(self, name: str) -> Path:
        """PX4 itself, or the `px4-<module>` that a build leaves for each module in it."""
        return self.build / "bin" / name


def find_agent(environment: Mapping[str, str]) -> str | None:
    """The name under which the Micro XRCE-DDS agent is installed."""
    return next((name for name in _AGENTS if _which(name, environment)), None)


def require_installation(request: Request, link: str, environment: Mapping[str, str]) -> None:
    """Raise `InputError` with a line for each missing piece, and how to get it."""
    missing = [
        *_missing_of_gazebo(request, environment),
        *_missing_of_px4(request, link),
        *(_missing_of_ros(request, environment) if request.is_launch else ()),
        *_missing_of_link(request, link, environment),
    ]
    if missing:
        raise InputError("\n- ".join(["Nothing was started, because:", *missing]))


def _missing_of_gazebo(request: Request, environment: Mapping[str, str]) -> Iterator[str]:
    if request.gui and not (environment.get("DISPLAY") or environment.get("WAYLAND_DISPLAY")):
        remedy = "Add gui:=false" if request.is_launch else "Leave out --gui"
        yield f"There is no display for Gazebo's window. {remedy}"
    program = _which("gz", environment)
    if program is None:
        yield f"Gazebo's command `gz` is not on the PATH. {_GET_GAZEBO}"
        return
    try:
        answer = subprocess.run(
            [program, "sim", "--versions"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_S,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        yield f"`gz sim --versions` does not run ({error}). {_GET_GAZEBO}"
        return
    # The newest comes first, and is the one that runs.
    version = re.match(rb"\s*((\d+)\.\d+\.\d+)", answer.stdout)
    if version is None:
        yield f"{program} has no command `sim`; it may be Gazebo Classic's. {_GET_GAZEBO}"
    elif int(version[2]) < _HARMONIC:
        yield f"Gazebo Sim {version[1].decode()} is too old for PX4. {_GET_GAZEBO}"


def _missing_of_px4(request: Request, link: str) -> Iterator[str]:
    px4, option = Px4Folder(request.px4_dir), request.spelled("px4_dir", "FOLDER")
    if not (px4.root / "Tools").is_dir():
        yield (
            f"{px4.root} is not PX4's folder. Name that with {option}, or get it with: "
            "git clone --recursive https://github.com/PX4/PX4-Autopilot"
        )
        return
    rebuild = f"in {px4.root} run: make distclean && make px4_sitl"
    if not px4.program("px4").is_file():
        yield f"PX4 SITL is not built. In {px4.root} run: make px4_sitl"
    elif not px4.program("px4-gz_bridge").exists():
        yield f"PX4 was built without Gazebo. Install Gazebo first, then {rebuild}"
    elif link == "dds" and not px4.program("px4-uxrce_dds_client").exists():
        other_link = request.spelled("link", "mavlink")
        yield f"PX4 was built without its uXRCE-DDS client. Use {other_link}"
    if not all((px4.models / name / "model.sdf").is_file() for name in ("x500", "x500_base")):
        yield (
            f"The models x500 and x500_base are not in {px4.models}. With PX4 1.15 or newer, "
            f"in {px4.root} run: git submodule update --init Tools/simulation/gz"
        )


def _missing_of_ros(request: Request, environment: Mapping[str, str]) -> Iterator[str]:
    distribution = environment.get("ROS_DISTRO", "$ROS_DISTRO")
    install = f"Install it with: sudo apt install ros-{distribution}"
    # Humble's own bridge is for Fortress; the one for Harmonic comes from Gazebo's repository.
    get_bridge = f"{install}-ros-gz{'harmonic' if distribution == 'humble' else '-bridge'}"
    prefix = _package_prefix("ros_gz_bridge", environment)
    if prefix is None:
        yield f"The ROS package ros_gz_bridge is missing. {get_bridge}"
    elif _links_to_fortress(prefix / "lib" / "libros_gz_bridge.so"):
        yield f"ros_gz_bridge is built for Gazebo Fortress, and needs a newer build. {get_bridge}"
    if request.rviz and _package_prefix("rviz2", environment) is None:
        yield f"The ROS package rviz2 is missing. {install}-rviz2"


def _missing_of_link(request: Request, link: str, environment: Mapping[str, str]) -> Iterator[str]:
    try:
        require("px4_msgs.msg" if link == "dds" else "pymavlink")
    except InputError as error:
        yield str(error).replace("This needs", f"The link {link} needs", 1)
    if link == "dds" and find_agent(environment) is None:
        yield (
            f"{_AGENTS[0]} is not on the PATH. Use {request.spelled('link', 'mavlink')}, or build "
            "it: https://docs.px4.io/main/en/middleware/uxrce_dds"
        )


def _which(name: str, environment: Mapping[str, str]) -> str | None:
    return shutil.which(name, path=environment.get("PATH", ""))


def _package_prefix(package: str, environment: Mapping[str, str]) -> Path | None:
    prefixes = map(Path, filter(None, environment.get("AMENT_PREFIX_PATH", "").split(":")))
    marker = Path("share", "ament_index", "resource_index", "packages", package)
    return next((prefix for prefix in prefixes if (prefix / marker).is_file()), None)


def _links_to_fortress(library: Path) -> bool:
    return library.is_file() and b"libignition-transport" in library.read_bytes()
