"""The `Graph` that users edit, above the solvers."""
