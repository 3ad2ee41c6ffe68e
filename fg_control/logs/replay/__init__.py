"""Runs the estimator over a recorded log, and tells how well it did."""
