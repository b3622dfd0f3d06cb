"""Who gets how many replicas. Pure functions: no I/O and no clock.

A policy takes one `Claim` for each job and returns a count for each (claims.py). heSRPT itself is
in allocator.py: it ranks the jobs (ranking.py), prices their work (prices.py), and picks the counts
of most value (counts.py). baselines/ has its rivals, and registry.py names them all.
"""
