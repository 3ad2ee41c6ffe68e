"""Nonlinear solvers over a `Problem`."""
