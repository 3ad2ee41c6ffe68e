"""Parameter files that tell estimator and MPC what differs on a plant, named after it."""
