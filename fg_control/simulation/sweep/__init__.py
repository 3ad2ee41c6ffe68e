"""Many flights of one scenario, over seeds and parameter values, here or on a cluster."""
