"""A quadrotor under PX4's rate loop, with its sensors.

Nothing here uses the controller's dynamics or rotations, so a sign error cannot cancel out.
"""
