"""What a flight in Gazebo starts, and in which world. Nothing here needs `launch` or ROS."""
