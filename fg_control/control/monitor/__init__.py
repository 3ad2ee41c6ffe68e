"""Compares what the vehicle does with what was predicted and commanded, and reacts in steps."""
