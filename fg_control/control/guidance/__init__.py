"""What the vehicle should fly: trajectories that are smooth up to jerk."""
