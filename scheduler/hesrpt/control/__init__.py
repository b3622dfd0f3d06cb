"""One level-triggered cycle, for a real cluster or a simulated one. Start at cycle.py."""
