"""Builders of the objects that tests apply."""

CONTROL_PLANE = "node-role.kubernetes.io/control-plane"
GPU = "nvidia.com/gpu"


def node(name, labels=None, taints=(), **allocatable):
    resources = {"cpu": "4", "memory": "16Gi", "pods": "110"} | allocatable
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": {"kubernetes.io/hostname": name, **(labels or {})}},
        "spec": {"taints": [{"key": key, "effect": "NoSchedule"} for key in taints]},
        "status": {
            "allocatable": resources,
            "capacity": resources,
            "conditions": [{"type": "Ready", "status": "True"}],
        },
    }


def template(labels=None, requests=None, start_delay=None, stop_delay=None, image="none", **spec):
    """By default a pod takes three of a node's four CPUs, so that no two share a node."""
    delays = {"start-delay": start_delay, "stop-delay": stop_delay}
    resources = {"limits": {"cpu": "3"} if requests is None else requests}
    return {
        "metadata": {
            "labels": labels or {},
            "annotations": {f"test.hesrpt.io/{key}": f"{s}s" for key, s in delays.items() if s},
        },
        "spec": {"containers": [{"name": "main", "image": image, "resources": resources}], **spec},
    }


def pod(name, labels=None, **options):
    body = template(labels, **options)
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        **body,
        "metadata": body["metadata"] | {"name": name},
    }


def consenting(api_version, kind, name, spec, annotations=None):
    metadata = {"name": name, "annotations": {"hesrpt.io/job": name, **(annotations or {})}}
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def job(name, pods=None, annotations=None, **spec):
    body = template({"app": name}, restartPolicy="Never", **(pods or {}))
    return consenting(
        "batch/v1", "Job", name, {"parallelism": 0, "template": body} | spec, annotations
    )


def deployment(name, pods=None, kind="Deployment", **spec):
    """Or a StatefulSet or a ReplicaSet, which look the same."""
    labels = {"app": name}
    body = template(labels, **(pods or {}))
    base = {"replicas": 0, "selector": {"matchLabels": labels}, "template": body}
    return consenting("apps/v1", kind, name, base | spec)


def malleable_job(target, size="1h", name=None, **spec):
    """Resizing is free unless the test says otherwise."""
    reference = {key: target[key] for key in ("apiVersion", "kind")}
    base = {
        "targetRef": reference | {"name": target["metadata"]["name"]},
        "size": size,
        "speedup": {"p": 0.5},
        "resizeCost": 0,
    }
    return {
        "apiVersion": "hesrpt.io/v1alpha1",
        "kind": "MalleableJob",
        "metadata": {"name": name or target["metadata"]["name"]},
        "spec": base | spec,
    }


def pool(name, **spec):
    return {
        "apiVersion": "hesrpt.io/v1alpha1",
        "kind": "MalleablePool",
        "metadata": {"name": name},
        "spec": spec,
    }
