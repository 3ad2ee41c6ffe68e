"""The sliding window: its factors, its solve, and the state that it gives."""
