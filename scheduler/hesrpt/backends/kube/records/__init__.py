"""API objects, trimmed to the few fields that the operator reads.

Each `read_*` function turns an object's JSON into a small immutable record, and makes no request.
An Informer keeps these records in place of the objects. That saves memory, and a change to a field
that was trimmed away starts no cycle. The formats that the operator stores are here too, each with
its writer: a job's status, a pool's status and the history.
"""
