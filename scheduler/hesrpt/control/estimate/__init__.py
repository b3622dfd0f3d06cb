"""The work that a job has done, and what its size and speedup are believed to be."""
