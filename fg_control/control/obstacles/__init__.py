"""What the vehicle must keep away from, free of ROS."""
