"""The objects that `hesrpt submit` creates, as plain JSON. Nothing here talks to a cluster.

`program.py` holds what the user asked for, and `bundle.py` turns that into a Job, its MalleableJob
and their helper objects. `adopted.py` has the one manifest that the operator itself creates.
"""
