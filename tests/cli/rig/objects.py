"""Objects as a cluster holds them. Unless told otherwise, they are in the namespace ml."""

from datetime import UTC, datetime

from tests.cli.rig.clock import START

_BY_VERSION = {
    "v1": "Pod Service ConfigMap Secret ServiceAccount PersistentVolumeClaim Event Node Namespace "
    "ResourceQuota",
    "batch/v1": "Job",
    "apps/v1": "Deployment StatefulSet ReplicaSet",
    "hesrpt.io/v1alpha1": "MalleableJob MalleablePool UsageRecord",
    "rbac.authorization.k8s.io/v1": "Role RoleBinding",
    "authorization.k8s.io/v1": "SelfSubjectAccessReview",
    "authentication.k8s.io/v1": "SelfSubjectReview",
    "coordination.k8s.io/v1": "Lease",
    "resource.k8s.io/v1": "DeviceClass ResourceSlice",
}
_CLUSTER_WIDE = ("Node", "Namespace", "MalleablePool", "DeviceClass", "ResourceSlice")


def _plural(kind):
    return kind.lower() + ("es" if kind.endswith("s") else "s")


KINDS = {
    _plural(kind): (version, kind)
    for version, kinds in _BY_VERSION.items()
    for kind in kinds.split()
}


def path_of(item):
    metadata = item["metadata"]
    parts = (metadata.get("namespace"), _plural(item["kind"]), metadata["name"])
    return "/".join(filter(None, parts))


def merged(item, patch):
    """A JSON merge patch, in which None removes a field."""
    if not isinstance(patch, dict):
        return patch
    item = item if isinstance(item, dict) else {}
    fields = item | {key: merged(item.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in fields.items() if value is not None}


def stamp(seconds):
    """The time so many seconds after the test began."""
    return f"{datetime.fromtimestamp(START + seconds, UTC):%FT%TZ}"


def an(kind, name, *, spec=None, status=None, fields=None, **metadata):
    scope = {} if kind in _CLUSTER_WIDE else {"namespace": "ml"}
    head = {"apiVersion": KINDS[_plural(kind)][0], "kind": kind}
    rest = {"metadata": {"name": name} | scope | metadata, "spec": spec, "status": status}
    return merged(head, rest | (fields or {}))


def malleable_job(name="train", *, kind="Job", target=None, spec=None, status=None, **metadata):
    """It was created an hour ago."""
    reference = {"apiVersion": KINDS[_plural(kind)][0], "kind": kind, "name": target or name}
    metadata = {"creationTimestamp": stamp(-3600)} | metadata
    spec = {"targetRef": reference} | (spec or {})
    return an("MalleableJob", name, spec=spec, status=status, **metadata)


def status(phase="Running", replicas=0, **fields):
    counts = dict.fromkeys(("replicas", "desiredReplicas", "readyReplicas"), replicas)
    return {"phase": phase, "observedGeneration": 1} | counts | fields


def condition(type_, holds, reason, message=""):
    return {"type": type_, "status": str(holds), "reason": reason, "message": message}


def workload(kind="Job", name="train", replicas=2, *, consents_to="train", spec=None, **rest):
    count = (
        {"parallelism": replicas, "backoffLimit": 6} if kind == "Job" else {"replicas": replicas}
    )
    pods = {
        "selector": {"matchLabels": {"app": name}},
        "template": {
            "metadata": {"labels": {"app": name}},
            "spec": {"containers": [{"name": "main", "image": "trainer"}]},
        },
    }
    rest = {"status": {}} | merged({"annotations": {"hesrpt.io/job": consents_to}}, rest)
    return an(kind, name, spec=count | pods | (spec or {}), **rest)


def pod(name, index=None, *, exit_code=None, app="train", created=-600, said="", **patch):
    """It runs, unless it has an exit code."""
    item = an(
        "Pod",
        name,
        labels={"app": app},
        annotations={
            "batch.kubernetes.io/job-completion-index": None if index is None else str(index)
        },
        creationTimestamp=stamp(created),
        spec={"containers": [{"name": "main", "image": "trainer"}]},
        status=pod_status(exit_code, said),
    )
    return merged(item, patch)


def pod_status(exit_code=None, said=""):
    ended = {"terminated": merged({"exitCode": exit_code}, {"message": said or None})}
    return {
        "phase": {None: "Running", 0: "Succeeded"}.get(exit_code, "Failed"),
        "containerStatuses": [
            {"name": "main", "state": {"running": {}} if exit_code is None else ended}
        ],
    }


def pool(name="default", *, status=None, **spec):
    return an("MalleablePool", name, spec=spec, status=status)


def node(name, *, labels=None, ready=True, has=None, **spec):
    allocatable = {"cpu": "8", "memory": "32Gi", "pods": "110"} | (has or {})
    conditions = [{"type": "Ready", "status": str(ready)}]
    state = {"allocatable": allocatable, "conditions": conditions}
    return an("Node", name, labels=labels, spec=spec, status=state)


def team(name, **fields):
    return {"name": name, "namespaceSelector": {"matchLabels": {"team": name}}} | fields
