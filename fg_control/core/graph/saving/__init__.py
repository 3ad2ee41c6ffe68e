"""Graphs as files of data alone, and as pickles."""
