"""Simulated flights: plants, scenarios, Gazebo and scoring."""
