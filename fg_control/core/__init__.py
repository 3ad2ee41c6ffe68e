"""The factor-graph library that the estimator, the controller and their users share."""
