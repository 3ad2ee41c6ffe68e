"""One list of obstacles, for both the mpc and Gazebo."""

from collections.abc import Mapping
from dataclasses import fields
from xml.etree.ElementTree import Element

import numpy as np

from fg_control.errors import InputError
from fg_control.parameters.shapes import ShapeParameters
from fg_control.simulation.gazebo.sdf import element
from fg_control.simulation.plants.obstacles import TrueObstacle, true_obstacles
from fg_control.simulation.plants.parameters import SimulatorParameters

# The mpc's cylinders have no ends.
_CYLINDER_HEIGHT_M = 10.0
# A physics engine cannot collide with a point or a line.
_LEAST_RADIUS_M = 0.01
_COLOUR = (0.9, 0.4, 0.1, 1.0)


def all_obstacles(
    known: Mapping[str, ShapeParameters], simulator: SimulatorParameters
) -> dict[str, ShapeParameters]:
    """The mpc's own and the scenario's. Gazebo has no detector, so the mpc is told of both."""
    shapes = dict(known)
    for name, shape in known.items():
        _require_still("mpc", TrueObstacle.known(name, shape))
    for obstacle in true_obstacles(simulator):
        _require_still("simulator", obstacle)
        name = obstacle.name.replace(".", "_")
        while name in shapes:
            name = f"simulator_{name}"
        own = (getattr(obstacle.parameters, field.name) for field in fields(ShapeParameters))
        shapes[name] = ShapeParameters(*own)
    return shapes


def require_room(
    shapes: Mapping[str, ShapeParameters], centre_m: tuple[float, float, float], radius_m: float
) -> None:
    """Raise `InputError` if a vehicle there would begin inside an obstacle."""
    for name, shape in shapes.items():
        distances_m = TrueObstacle.known(name, shape).distances_m(np.zeros(1), np.array([centre_m]))
        if distances_m[0] < radius_m:
            raise InputError(
                f"the obstacle {name} stands where the vehicle starts, at x = {centre_m[0]:g}, "
                f"y = {centre_m[1]:g}. Move it, or set initial_position_m for simulator"
            )


def obstacle_model(name: str, shape: ShapeParameters) -> Element:
    """A static SDF model that is solid exactly where it is visible."""
    x_m, y_m, z_m = shape.position_m
    radius = element("radius", max(shape.radius_m, _LEAST_RADIUS_M))
    if shape.shape == "box":
        form = element("box", element("size", *shape.size_m))
    elif shape.shape == "sphere":
        form = element("sphere", radius)
    else:
        height_m = max(_CYLINDER_HEIGHT_M, 2 * z_m)
        form, z_m = element("cylinder", radius, element("length", height_m)), height_m / 2
    geometry = element("geometry", form)
    material = element("material", element("ambient", *_COLOUR), element("diffuse", *_COLOUR))
    link = element(
        "link",
        element("collision", geometry, name="collision"),
        element("visual", geometry, material, name="visual"),
        name="link",
    )
    pose = element("pose", x_m, y_m, z_m, 0, 0, shape.yaw_rad)
    return element("model", element("static", "true"), pose, link, name=f"obstacle_{name}")


def _require_still(node: str, obstacle: TrueObstacle) -> None:
    if not obstacle.is_still:
        raise InputError(
            f"obstacles.{obstacle.name} of {node} moves, but in Gazebo obstacles stand still. "
            "Fly this scenario in the built-in simulator"
        )
