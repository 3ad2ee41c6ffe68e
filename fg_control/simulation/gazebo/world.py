"""The world that Gazebo loads: a file, completed for PX4, with the vehicle and the obstacles."""

import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from fg_control.errors import InputError
from fg_control.parameters.shapes import ShapeParameters
from fg_control.simulation.gazebo.obstacles import obstacle_model
from fg_control.simulation.gazebo.sdf import element, read_sdf, sdf_text

FOLDER = Path(__file__).parent / "worlds"
# It also supplies the systems and the origin that another world lacks.
_EMPTY = FOLDER / "empty.sdf"
# The x500's model frame lies between its feet, this far below its centre and its IMU.
BODY_HEIGHT_M = 0.24
# The topic that config/x500.yaml gives the estimator, and the frames in its messages.
ROS_ODOMETRY_TOPIC, WORLD_FRAME, FEET_FRAME = "gazebo/odometry", "odom", "base_footprint"
_ODOMETRY_RATE_HZ = 50


def odometry_topic(model: str) -> str:
    """Where Gazebo publishes the pose of a vehicle's feet."""
    return f"/model/{model}/odometry"


def shipped_worlds() -> list[str]:
    """A shipped YAML file is the empty world with the obstacles in it."""
    return sorted({path.stem for path in FOLDER.iterdir()})


def find_world(name_or_path: str) -> tuple[Path, list[Path]]:
    """The SDF file, and the parameter file of the same name beside it, if there is one."""
    if name_or_path in shipped_worlds():
        path, beside = _EMPTY, FOLDER / f"{name_or_path}.yaml"
    elif Path(name_or_path).is_file():
        path = Path(name_or_path).absolute()
        beside = path.with_suffix(".yaml")
    else:
        raise InputError(
            f"no world is called {name_or_path!r}. "
            f"Give an SDF file or one of: {', '.join(shipped_worlds())}"
        )
    return path, [beside] if beside.is_file() and beside != path else []


class World:
    """An SDF world with all that PX4 needs. The file that it came from is never changed."""

    def __init__(self, path: Path) -> None:
        self.path, self._root = path, read_sdf(path)
        worlds = self._root.findall("world") if self._root.tag == "sdf" else []
        if len(worlds) != 1:
            raise InputError(f"{path}: must have one <world> in its <sdf>, but has {len(worlds)}")
        self._world = worlds[0]
        self.name = self._world.get("name", "")
        if not re.fullmatch(r"[\w.-]+", self.name, re.ASCII):
            raise InputError(
                f"{path}: PX4 puts the world's name into topics, so {self.name!r} will not do. "
                "Use letters, digits and underscores"
            )
        self._complete(read_sdf(_EMPTY).findall("world")[0])

    def set_real_time_factor(self, factor: float) -> None:
        """Not through PX4_SIM_SPEED_FACTOR, with which PX4 would also scale its time-outs."""
        for physics in self._world.findall("physics"):
            for old in physics.findall("real_time_factor"):
                physics.remove(old)
            physics.append(element("real_time_factor", factor))

    def add_obstacles(self, shapes: Mapping[str, ShapeParameters]) -> None:
        for name, shape in shapes.items():
            model = obstacle_model(name, shape)
            self._add(model.attrib["name"], model)

    def add_vehicle(
        self, name: str, position_m: tuple[float, float, float], yaw_rad: float
    ) -> None:
        """PX4's x500 with its feet at `position_m`, and their pose on its `odometry_topic`."""
        odometry = element(
            "plugin",
            element("dimensions", 3),
            element("odom_frame", WORLD_FRAME),
            element("robot_base_frame", FEET_FRAME),
            element("odom_publish_frequency", _ODOMETRY_RATE_HZ),
            filename="gz-sim-odometry-publisher-system",
            name="gz::sim::systems::OdometryPublisher",
        )
        source = element("uri", "model://x500")
        pose = element("pose", *position_m, 0, 0, yaw_rad)
        self._add(name, element("include", source, element("name", name), pose, odometry))

    def text(self) -> str:
        return sdf_text(self._root)

    def _add(self, name: str, model: Element) -> None:
        if any(name in (each.get("name"), each.findtext("name")) for each in self._world):
            raise InputError(
                f"{self.path}: has a model {name} already, which is the name of one that is added"
            )
        self._world.append(model)

    def _complete(self, pattern: Element) -> None:
        """Gazebo loads none of its default systems once a world lists any, so all are listed."""
        listed = {_system(plugin) for plugin in self._world.findall("plugin")}
        self._world.extend(p for p in pattern.findall("plugin") if _system(p) not in listed)
        for tag in ("physics", "spherical_coordinates"):
            if self._world.find(tag) is None:
                self._world.extend(pattern.findall(tag))


def _system(plugin: Element) -> str:
    """The same for ignition::gazebo::systems::Imu as for gz::sim::systems::Imu."""
    return plugin.get("name", "").rpartition("::")[2]
