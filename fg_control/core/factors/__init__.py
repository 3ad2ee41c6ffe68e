"""Ready-made residual functions."""
