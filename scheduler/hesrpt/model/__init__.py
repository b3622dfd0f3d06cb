"""Speedup curves, jobs, pools and durations: data, and the rules that keep it valid."""
