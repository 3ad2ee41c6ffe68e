"""A PX4 made of the built-in plant and of what a real one was seen to do on the wire."""
