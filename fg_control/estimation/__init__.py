"""The sliding-window estimator, free of ROS."""
