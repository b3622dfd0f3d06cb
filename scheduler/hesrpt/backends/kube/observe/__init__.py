"""Reads the cluster: turns the cached objects into the snapshot that the cycle decides on.

`views.py` builds each snapshot. `admission.py` and `targets.py` find the workload that each job may
resize, and `membership.py` finds that workload's pods. `replicas.py` counts the pods as replicas,
and `target_views.py` adds the room that they take. Building a snapshot makes no request:
`missing_pods.py` and `report_access.py` ask the API server in the background.
"""
