"""Manifolds, written once for plain and for traced numbers."""
