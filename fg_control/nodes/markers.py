"""Between markers and obstacles. A shape that the barriers lack is enclosed in one they have."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from fg_control.control.obstacles.shapes import (
    RoundedBox,
    box,
    enclosing_cylinder,
    enclosing_ellipsoid,
)
from fg_control.control.obstacles.tracker import MOST_TRACKED
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.nodes.conversion import fill_pose, fill_stamp, unit_quaternion, xyz
from fg_control.parameters.shapes import GeofenceParameters, ShapeParameters
from fg_control.records import Array

LIST_TYPES = (Marker.SPHERE_LIST, Marker.CUBE_LIST)

_MAKERS = {
    Marker.SPHERE: enclosing_ellipsoid,
    Marker.SPHERE_LIST: enclosing_ellipsoid,
    Marker.CYLINDER: enclosing_cylinder,
    Marker.CUBE: box,
    Marker.CUBE_LIST: box,
}
_OTHER_TYPES = ("ARROW", "LINE_STRIP", "LINE_LIST", "POINTS", "MESH_RESOURCE", "TRIANGLE_LIST")
_TYPE_OF_SHAPE = {"sphere": Marker.SPHERE, "cylinder": Marker.CYLINDER, "box": Marker.CUBE}
# A marker needs a length, although a cylinder counts as endless.
_SHOWN_CYLINDER_M = 6.0
_SIGHTED_RGBA, _KNOWN_RGBA, _FENCE_RGBA = (
    (0.9, 0.45, 0.1, 0.8),
    (0.6, 0.6, 0.6, 0.8),
    (0.3, 0.6, 1.0, 0.12),
)


def obstacles_of(marker: Any) -> list[RoundedBox]:
    """One obstacle, or one for each point of a list. `InputError` says why there can be none."""
    if marker.type not in _MAKERS:
        names = {getattr(Marker, name): name for name in (*_OTHER_TYPES, "TEXT_VIEW_FACING")}
        raise InputError(
            f"its type is {names.get(marker.type, marker.type)}; "
            "use SPHERE, CYLINDER, CUBE, SPHERE_LIST or CUBE_LIST"
        )
    centre_m, scale_m, turn = xyz(marker.pose.position), xyz(marker.scale), marker.pose.orientation
    if marker.type == Marker.SPHERE_LIST and not any(scale_m[1:]):
        scale_m = (scale_m[0],) * 3
    if not math.isfinite(sum(centre_m) + sum(scale_m)):
        raise InputError("its position or scale is not finite")
    if min(scale_m) < 0:
        raise InputError("its scale is negative")
    # As in RViz, a quaternion that was never set turns nothing.
    rotation = SO3(unit_quaternion(turn)) if any((*xyz(turn), turn.w)) else SO3()
    obstacle = _MAKERS[marker.type](centre_m, scale_m, rotation)
    if marker.type not in LIST_TYPES:
        return [obstacle]
    if len(marker.points) > MOST_TRACKED:
        raise InputError(f"it has {len(marker.points)} points, and {MOST_TRACKED} are tracked")
    offsets_m = np.reshape([xyz(point) for point in marker.points], (-1, 3)) @ rotation.matrix().T
    return [obstacle._replace(centre_world_m=point_m) for point_m in offsets_m + centre_m]


def shape_marker(name: str, shape: ShapeParameters, centre_world_m: Array, frame: str) -> Any:
    """A marker in a namespace of its own, with no stamp and no end."""
    marker = Marker(ns=name, type=_TYPE_OF_SHAPE[shape.shape], action=Marker.ADD)
    marker.header.frame_id = frame
    heading = np.array([0.0, 0.0, math.sin(shape.yaw_rad / 2), math.cos(shape.yaw_rad / 2)])
    fill_pose(marker.pose, centre_world_m, heading)
    width_m = 2.0 * shape.radius_m
    height_m = _SHOWN_CYLINDER_M if shape.shape == "cylinder" else width_m
    size_m = shape.size_m if shape.shape == "box" else (width_m, width_m, height_m)
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size_m)
    return _coloured(marker, _SIGHTED_RGBA)


class SightingMarkers:
    """Turns the simulator's sightings into messages. Markers are reused, being slow to make."""

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._markers: dict[str, tuple[ShapeParameters, Any]] = {}

    def message(self, sightings: Iterable[Any], epoch_ns: int) -> Any:
        markers = []
        for seen in sightings:
            shape, marker = self._markers.get(seen.name, (None, None))
            if marker is None or shape is not seen.shape:
                marker = shape_marker(seen.name, seen.shape, seen.centre_world_m, self._frame)
                self._markers[seen.name] = (seen.shape, marker)
            position = marker.pose.position
            position.x, position.y, position.z = seen.centre_world_m.tolist()
            fill_stamp(marker.header.stamp, epoch_ns + seen.stamp_ns)
            fill_stamp(marker.lifetime, seen.lifetime_ns)
            markers.append(marker)
        return MarkerArray(markers=markers)


def keep_out_markers(
    fence: GeofenceParameters, known: Iterable[tuple[str, ShapeParameters, Array]], frame: str
) -> Any:
    """What the parameters forbid, in place of all that was shown before."""
    markers = [Marker(action=Marker.DELETEALL)]
    markers += [_coloured(shape_marker(*each, frame), _KNOWN_RGBA) for each in known]
    x, y, z = fence.centre_m
    parts = {}
    if fence.shape == "box":
        space = ShapeParameters("box", size_m=(*fence.size_m, fence.ceiling_m - fence.floor_m))
        parts["geofence"] = (space, (fence.floor_m + fence.ceiling_m) / 2)
    elif fence.shape == "sphere":
        parts["geofence"] = (ShapeParameters("sphere", radius_m=fence.radius_m), z)
        for name, height_m in (("floor", fence.floor_m), ("ceiling", fence.ceiling_m)):
            if abs(height_m - z) < fence.radius_m:
                cut_m = math.sqrt(fence.radius_m**2 - (height_m - z) ** 2)
                parts[name] = (ShapeParameters("cylinder", radius_m=cut_m), height_m)
    for name, (shape, height_m) in parts.items():
        marker = shape_marker(name, shape, np.array([x, y, height_m]), frame)
        # An id of its own, in case an obstacle has the same name.
        marker.id = 1
        if shape.shape == "cylinder":
            marker.scale.z = 0.01
        markers.append(_coloured(marker, _FENCE_RGBA))
    return MarkerArray(markers=markers)


def _coloured(marker: Any, rgba: tuple[float, float, float, float]) -> Any:
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = rgba
    return marker
