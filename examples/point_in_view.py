"""Keeps a point in a forward camera's view during the figure eight. Also a module for the mpc."""

import numpy as np

import fg_control as fg

POINT_M, HALF_ANGLE_RAD = np.array([0.0, 7.0, 2.0]), np.radians(45.0)


def in_view(state, point_m):
    """The camera looks along the body's x axis. Not negative while the point is in its cone."""
    ray = state.rotation.inverse() @ (point_m - state.position_world_m)
    return ray[0] / np.linalg.norm(ray) - np.cos(HALF_ANGLE_RAD - 0.1)


def setup_controller(controller):
    controller.add_inequality("in_view", in_view, POINT_M)


if __name__ == "__main__":
    flight = fg.fly("figure_eight", {"mpc.factor_modules": [__file__]})
    poses = list(zip(flight.truth.orientations_xyzw, flight.truth.positions_m, strict=True))
    rays = np.array([fg.SO3(q).inverse() @ (POINT_M - p) for q, p in poses[len(poses) // 6 :]])
    widest_deg = np.degrees(np.arccos(rays[:, 0] / np.linalg.norm(rays, axis=1)).max())
    print(f"after the take-off, the point was at most {widest_deg:.1f}° off the camera's axis")
    print(f"tracking RMSE: {flight.summary['tracking_rmse_m']:.3f} m")
