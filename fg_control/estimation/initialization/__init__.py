"""Where a window starts, and how it is tied to the world."""
