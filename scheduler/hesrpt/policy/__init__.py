"""Who gets how many replicas. Pure functions: no I/O and no clock.

A policy takes one `Claim` for each job and returns a count for each (claims.py). heSRPT itself is
in allocator.py: it ranks the jobs (ranking.py), prices their work (prices.py), and picks the counts
of most value (counts.py). baselines/ has its rivals, and registry.py names them all.

Every policy gives a job 0 or one of its allowed counts, stays within the pool, and gives the same
answer in any input order. Ties go to the earliest arrival. A job that must run, because it cannot
be parked or is owed a turn, gets at least its minimum; if those minimums do not all fit, the
earliest arrivals keep theirs. A job that may not be cut yet reaches a policy as one that must run,
with its present count as its minimum.

To add a policy, write a function of the type `Policy` in claims.py, and list it in registry.py. The
properties in tests/policy/test_every_policy.py then cover it.

The formulas in these modules share some terms. s(k) is a job's speedup on k replicas, and N is the
pool's slots. A job's peak is the fewest replicas at which it runs fastest, and its solo time is its
size over s(peak). w is what a second of its waiting costs (objective.py), c is its pause at a
resize, and H is the expected time to the next arrival (arrivals.py).
"""
