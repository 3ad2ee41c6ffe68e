"""Flies a scenario with the real nodes, as processes."""
