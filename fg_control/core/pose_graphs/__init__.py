"""Pose graphs: g2o files, and starting values for them."""
