"""The checks of `hesrpt doctor`, which store nothing on the cluster.

Each check is a function that yields findings. `examination.py` runs them in order, and keeps one
that fails from stopping the rest.
"""
