"""The way to PX4, free of ROS: frames, clock, links and the flight state machine."""
