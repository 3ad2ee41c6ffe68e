"""A way round still obstacles to a goal, found outside the control loop."""
