"""The description of a problem: variables, factors, noise and losses."""
