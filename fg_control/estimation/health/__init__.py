"""Whether the estimate and each source can be trusted."""
