"""Ready-made residual functions, for `Graph.add_factor`. The names in `__all__` are public."""

from fg_control.factors.generic import between, prior
from fg_control.factors.landmarks import bearing, distance, gnss, landmark

__all__ = ["bearing", "between", "distance", "gnss", "landmark", "prior"]
