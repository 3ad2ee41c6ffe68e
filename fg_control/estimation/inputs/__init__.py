"""From samples and messages to numbers that can be fused."""
