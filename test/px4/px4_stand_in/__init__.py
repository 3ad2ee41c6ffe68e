"""A PX4 made of `fg_control.simulation` and of what a real one was seen to do on the wire."""
