"""From a plain Python function to cached machine code."""
