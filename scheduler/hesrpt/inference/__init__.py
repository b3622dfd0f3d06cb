"""From what jobs have been seen to do, to their sizes, speedup curves and pauses.

A job's size is its run time on one replica. Before a job reports, only earlier jobs tell of it:
`history.py` keeps those, and `priors.py` turns them into a distribution of sizes, which `belief.py`
answers questions about. `batches.py` groups the jobs that share one distribution, and `patience.py`
says when a parked job is run to check it. Once the job reports progress, `measuring.py` finds its
speed at each width, `learning.py` fits a size and a curve to those speeds, and `pauses.py` times
its resizes. `joining.py` tells which width a report belongs to.

Nothing here has I/O or a clock. control/estimate applies these methods to each job.
"""
