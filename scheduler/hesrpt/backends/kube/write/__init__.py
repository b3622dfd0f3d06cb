"""Everything that the operator writes to the cluster: counts, statuses, Events and history.

The cycle waits only for a resize, in `resizer.py`. Every other write goes through an Outbox, and is
sent in the background. Counts and statuses are written with preconditions, so that a write that
rests on an outdated cache fails, and overwrites nothing.
"""
