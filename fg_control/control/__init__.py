"""The quadrotor controller, free of ROS."""
