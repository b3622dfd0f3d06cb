"""The work that each job has done, and what its size and speedup are believed to be.

Work is in seconds on one replica. Start at `estimator.py`, which uses most of the other modules.
"""
