"""Solving again after a few changes: the Bayes tree, with fluid relinearization."""
