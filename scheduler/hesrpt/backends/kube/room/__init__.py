"""Counts room: what each node has free, and what one pod of each job needs of it.

`node_table.py` gives each node to a pool, and `usage.py` subtracts the pods that belong to no job.
`capacity.py` turns what is left into slots, a pool's unit of room. `needs.py` and `leaders.py` say
what a job's workers and its head pod need. DRA's devices are counted like any other resource,
through `device_table.py`.
"""
