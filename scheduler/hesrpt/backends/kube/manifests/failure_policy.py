"""Which endings of a submitted job's pods count against its retries.

The Job's podFailurePolicy tells most of them apart. It can see only exit codes and conditions,
though. A pod that a kubelet rejects has neither, and a container that a node has lost has the same
exit code as one that ran out of memory. So the operator applies `is_crash` too; see retries.py.
"""

import re

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import true_conditions
from hesrpt.launcher import GAVE_UP, TERMINATED

WORKER = "worker"
"""The name of the job's own container. A service mesh may add others to its pods."""

# What a container is said to have ended of when its runtime lost it, as in a reboot.
_LOST_BY_THE_NODE = ("ContainerStatusUnknown", "Unknown")
# The kubelet also evicts a pod for passing a limit of its own, which it would pass on any node.
_PAST_ITS_OWN_LIMIT = re.compile(r"exceeds the (total )?limit|exceeded its local ephemeral storage")


def failure_policy(*, torchrun: bool) -> Json:
    """The first rule that matches a failed pod decides."""
    # An eviction has the condition, and a pod that was simply deleted has only the exit code.
    disrupted = [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]},
        _on_exit_code("Ignore", "In", TERMINATED),
    ]
    gave_up = [_on_exit_code("FailJob", "In", GAVE_UP)] if torchrun else []
    crashed = _on_exit_code("Count", "NotIn", TERMINATED)
    # What is left are pods whose worker never ran, or did not fail.
    any_other = {"action": "Ignore", "onPodConditions": [{"type": "PodScheduled"}]}
    return {"rules": [*disrupted, *gave_up, crashed, any_other]}


def _on_exit_code(action: str, operator: str, code: int) -> Json:
    codes = {"containerName": WORKER, "operator": operator, "values": [code]}
    return {"action": action, "onExitCodes": codes}


def counts_only_the_worker(job: Json) -> bool:
    """False for a Job of an earlier release, and for one whose user has rewritten its rules."""
    rules = (job["spec"].get("podFailurePolicy") or {}).get("rules") or ()
    counted = [rule.get("onExitCodes") for rule in rules if rule["action"] == "Count"]
    return counted == [_on_exit_code("Count", "NotIn", TERMINATED)["onExitCodes"]]


def is_crash(pod: Json, ending: Json) -> bool:
    """Whether the program is to blame. `ending` is the `terminated` state of its container."""
    status = pod.get("status") or {}
    if ending.get("exitCode", 0) in (0, TERMINATED) or "DisruptionTarget" in true_conditions(pod):
        return False
    # Only a kubelet that rejects, evicts or shuts down a pod gives the pod itself a reason.
    if status.get("reason"):
        return bool(_PAST_ITS_OWN_LIMIT.search(status.get("message", "")))
    return ending.get("reason") not in _LOST_BY_THE_NODE
