"""Streaming readers of recorded logs, and the TUM trajectory format."""
