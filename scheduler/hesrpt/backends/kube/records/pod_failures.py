"""Whose fault it is that a pod has failed: the job's, a sidecar's, or its node's.

The node is at fault if the pod was disrupted, if a kubelet rejected or evicted it, or if the job's
containers were lost. Otherwise the exit codes show which container failed. Only the job's own
faults use up its retries.
"""

import re

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.backends.kube.records.containers import OwnContainers, own_containers
from hesrpt.backends.kube.records.metadata import true_conditions
from hesrpt.launcher import TERMINATED
from hesrpt.model.reasons import Problem, Reason

# The reasons that the kubelet and containerd give for a container that was lost, as in a reboot.
LOST_CONTAINER = ("ContainerStatusUnknown", "Unknown")
# The kubelet also says Evicted of a pod that has outgrown a storage limit of its own.
_OVER_ITS_OWN_LIMIT = re.compile(r"exceed[^.]* limit")
_LONGEST_MESSAGE = 300


def node_fault(pod: Json, declared: OwnContainers | None = None) -> str | None:
    """The cluster's explanation if a node has rejected, evicted or lost the pod, and else None."""
    status = pod.get("status") or {}
    reason, message = status.get("reason", ""), status.get("message", "")
    if disruption := true_conditions(pod).get("DisruptionTarget"):
        return words_of(status if reason else disruption) or "DisruptionTarget"
    if reason == "DeadlineExceeded" or (
        reason == "Evicted" and _OVER_ITS_OWN_LIMIT.search(message)
    ):
        return None
    if reason:
        # Only a kubelet or the node controller gives a reason for a whole pod. Their reasons are
        # too many to list.
        return words_of(status)
    own, _ = _failures_in(pod, declared)
    lost = [each["reason"] for each in own.values() if each.get("reason") in LOST_CONTAINER]
    return lost[0] if lost and len(lost) == len(own) else None


def why_it_failed(pod: Json, declared: OwnContainers | None = None) -> Problem:
    """What to tell the user about a pod in phase Failed that its controller has yet to replace."""
    name = pod["metadata"]["name"]
    if words := node_fault(pod, declared):
        node = pod["spec"].get("nodeName", "unknown")
        return lost_pods(f"Node {node} rejected or lost pod {name} ({words}).")
    own, others = _failures_in(pod, declared)
    if own and all(each["exitCode"] == TERMINATED for each in own.values()):
        return lost_pods(f"Pod {name} was stopped by SIGTERM.")
    if others and not own and not pod["status"].get("reason"):
        message = f"Pod {name} failed in container {min(others)}, which is not the job's own."
        return Problem(Reason.PODS_NOT_READY, message)
    message = "Pods of its Job have failed, so the next are made ever later. See `hesrpt logs`."
    return Problem(Reason.PODS_CRASHING, message)


def lost_pods(how: str) -> Problem:
    waits = "That is no fault of the job, but Kubernetes may wait up to 10m to replace such pods."
    return Problem(Reason.PODS_LOST, f"{how} {waits}")


def failed_at(pod: Json) -> float:
    """When the pod failed. No field says so, so this is the latest of the pod's timestamps."""
    status = pod.get("status") or {}
    stamps = [pod["metadata"]["creationTimestamp"], status.get("startTime")]
    stamps += [each.get("lastTransitionTime") for each in status.get("conditions") or ()]
    stamps += [ending.get("finishedAt") for ending in _endings_in(status).values()]
    return max(map(parse_time, filter(None, stamps)))


def words_of(state: Json) -> str:
    return ": ".join(filter(None, (state.get("reason"), state.get("message"))))[:_LONGEST_MESSAGE]


def statuses_of_containers(status: Json) -> list[Json]:
    return [*(status.get("initContainerStatuses") or ()), *(status.get("containerStatuses") or ())]


def _failures_in(pod: Json, declared: OwnContainers | None) -> tuple[Json, Json]:
    """How the failed containers ended, by name: first the job's own, and then the others."""
    present = {each["name"] for each in pod["spec"]["containers"]}
    own = declared if declared and declared.is_among(present) else own_containers(pod)
    endings = _endings_in(pod.get("status") or {})
    failed = {name: ending for name, ending in endings.items() if ending.get("exitCode")}
    others = {name: failed.pop(name) for name in failed.keys() - {*own.programs, *own.setup}}
    return failed, others


def _endings_in(status: Json) -> Json:
    states = {each["name"]: each.get("state") or {} for each in statuses_of_containers(status)}
    return {name: state["terminated"] for name, state in states.items() if "terminated" in state}
