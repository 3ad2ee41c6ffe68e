"""Ready-made residual functions, for `Graph.add_factor`. The names in `__all__` are public."""

from fg_control.core.factors.generic import between, prior
from fg_control.core.factors.landmarks import bearing, distance, gnss, landmark
from fg_control.core.factors.preintegrated import PreintegratedImu, imu

__all__ = ["PreintegratedImu", "bearing", "between", "distance", "gnss", "imu", "landmark", "prior"]
