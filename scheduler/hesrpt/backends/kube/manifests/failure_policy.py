"""Which endings of a submitted job's pods count against its retries.

The Job's podFailurePolicy tells most endings apart, but it can see only exit codes and conditions.
A pod that a kubelet rejects has neither, and a container that a node has lost has the same exit
code as one that ran out of memory. So the operator counts crashes too; see write/retries.py.
"""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.launcher import GAVE_UP, TERMINATED

WORKER = "worker"
"""The name of the job's own container. A service mesh may add other containers to the pod."""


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
