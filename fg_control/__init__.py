"""Factor graphs for state estimation and model-predictive control."""
