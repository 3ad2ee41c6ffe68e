"""Flights to simulate: parameter files, and their loader."""
