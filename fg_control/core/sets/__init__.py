"""Sets that are given by their projection."""
