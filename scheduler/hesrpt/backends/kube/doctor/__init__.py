"""The checks of `hesrpt doctor`, which store nothing on the cluster.

Each check is a function that yields findings. `examination.py` runs the checks in order, and keeps
a check that fails from stopping the rest.

Besides reads, the only requests are access reviews and dry runs, all with the user's own rights.
"""
