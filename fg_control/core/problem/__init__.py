"""What the solvers work on: variables, traced factors, noise and losses."""
