"""What gazebo.launch.py starts, and in which world. Nothing here needs `launch` or ROS."""
