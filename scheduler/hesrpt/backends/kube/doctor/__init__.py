"""The checks of `hesrpt doctor`, which store nothing on the cluster.

Each check is a function that yields findings. `examination.py` runs the checks in order, and keeps
a check that fails from stopping the rest.
"""
