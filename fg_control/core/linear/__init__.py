"""Sparse linear algebra for least squares with equality rows."""
