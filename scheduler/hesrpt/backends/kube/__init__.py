"""The Kubernetes backend. No code outside this package knows the API's paths or shapes.

`backend.py` gives the cycle its snapshots and carries out its writes. The other parts, of which
each imports only those listed before it:

- `client/` sends requests, follows watches and holds the Lease.
- `records/` trims API objects to the fields that the operator reads.
- `kinds/` reads and resizes each kind of workload.
- `manifests/` builds the objects that `hesrpt submit` creates.
- `caches.py` holds the watched collections, `outbox.py` queues writes, and `features.py` lists what
  needs a newer Kubernetes.
- `room/` counts what each node has free, and what a job's pods need.
- `observe/` turns the caches into a snapshot, and `write/` changes the cluster.
- `user/` does the work of the commands, with their user's rights.
- `doctor/` has the checks of `hesrpt doctor`.

A "job" is a MalleableJob, and its "workload" or "target" is the object that is resized. A "Job" is
the batch/v1 kind.
"""
