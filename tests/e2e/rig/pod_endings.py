"""The statuses with which a kubelet ends a pod, and what they must mean for a job's retries."""

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, until

_RAN = [{"type": "PodScheduled", "status": "True"}, {"type": "Ready", "status": "False"}]


def container(name, code, reason="Error"):
    state = {"terminated": {"exitCode": code, "reason": reason}}
    return {"name": name, "image": "i", "imageID": "", "restartCount": 0, "state": state}


def exited(*containers, **more):
    return {"conditions": _RAN, "containerStatuses": list(containers)} | more


def rejected(reason):
    """The kubelet writes no condition and no container, and removes those that were there."""
    return {"conditions": None, "reason": reason, "message": "Pod was rejected: no room"}


NODE_FAULTS = [
    rejected("UnexpectedAdmissionError"),
    rejected("OutOfnvidia.com/gpu"),
    rejected("NodeShutdown"),
    exited(container("worker", 137, "ContainerStatusUnknown"), reason="UnexpectedAdmissionError"),
    exited(container("worker", 137, "ContainerStatusUnknown")),
    exited(container("worker", 255, "Unknown")),
    exited(container("worker", 137), reason="Evicted", message="The node was low on memory."),
    exited(container("worker", 1), conditions=[{"type": "DisruptionTarget", "status": "True"}]),
]


def fail_pods(cluster, pods, statuses):
    """Ends one pod with each status, and returns once the Job controller has counted them."""
    paths = [cluster.path("v1", "Pod", pod["metadata"]["name"]) for pod in pods[: len(statuses)]]
    for path, status in zip(paths, statuses, strict=True):
        cluster.api.patch(f"{path}/status", {"status": {"phase": "Failed"} | status})
    until(
        lambda: not any(cluster.api.get(each)["metadata"].get("finalizers") for each in paths), 60
    )


def check_that_only_crashes_use_retries(cluster, shell):
    """With an operator running. Every version of Kubernetes must pass this."""
    cluster.add_nodes(1, cpu="16")
    cluster.create(objects.pool("cpu", slot={"cpu": 1}))
    width = ("--min-replicas=12", "--max-replicas=12", "--no-parkable")
    shell("submit", "train", "--image=i", "--pool=cpu", "--retries=1", *width)
    becomes(cluster.running, 12, 60)
    path, pods = cluster.path("batch/v1", "Job", "train"), cluster.pods()
    until(lambda: cluster.api.get(path)["spec"]["backoffLimit"] > 1)
    # While it waits to replace pods, 1.34's Job controller can store no status that has Ready ones.
    for pod in pods:
        status = cluster.path("v1", "Pod", pod["metadata"]["name"]) + "/status"
        cluster.api.patch(status, {"status": {"conditions": _RAN}})
    sidecar_failed = exited(container("proxy", 1), container("worker", 143))
    crashed = exited(container("proxy", 143), container("worker", 1))

    fail_pods(cluster, pods[2:], [*NODE_FAULTS, sidecar_failed])
    fail_pods(cluster, pods[:1], [crashed])

    def crashes():
        return cluster.api.get(path)["metadata"]["annotations"].get("hesrpt.io/crashed-pods")

    becomes(crashes, pods[0]["metadata"]["name"])
    assert (cluster.job_conditions("train"), cluster.running()) == (set(), 2)

    # A crash still counts when its pod has gone, as it does with its node.
    cluster.api.delete(cluster.path("v1", "Pod", crashes()), gracePeriodSeconds=0)
    fail_pods(cluster, pods[1:2], [exited(container("worker", 137, "OOMKilled"))])

    words = shell("wait", "train", "--timeout=90s", code=1)
    assert "BackoffLimitExceeded" in words
    assert "exited with code 137 (OOMKilled)" in words
