"""Flies a scenario, and scores and reports the flight."""
