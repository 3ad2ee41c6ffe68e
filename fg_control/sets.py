"""Sets that are given by their projection, for `Graph.add_membership`."""

from fg_control.core.sets.base import Set
from fg_control.core.sets.combined import Outside, Union
from fg_control.core.sets.flat import Box, HalfSpace, RotatedBox, Slab
from fg_control.core.sets.implicit import BernsteinShape
from fg_control.core.sets.polytope import MinkowskiObstacle, Polytope
from fg_control.core.sets.round import Ball, Cone, Shell

__all__ = [
    "Ball",
    "BernsteinShape",
    "Box",
    "Cone",
    "HalfSpace",
    "MinkowskiObstacle",
    "Outside",
    "Polytope",
    "RotatedBox",
    "Set",
    "Shell",
    "Slab",
    "Union",
]
