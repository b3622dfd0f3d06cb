"""Builders of containers' statuses, as a kubelet writes them."""

from tests.kube.virtual_time import stamp


def running(since=0, ready=True):
    return {"ready": ready, "state": {"running": {"startedAt": stamp(since)}}}


def waiting(reason="PodInitializing", **fields):
    return {"ready": False, "state": {"waiting": {"reason": reason, **fields}}}


def exited(code, after=9, **fields):
    ending = {
        "exitCode": code,
        "reason": "Error",
        "startedAt": stamp(0),
        "finishedAt": stamp(after),
    }
    return {"ready": False, "state": {"terminated": ending | fields}}


def restarted(now, last):
    return now | {"lastState": last["state"], "restartCount": 3}


def looping(code=1, **fields):
    return restarted(waiting("CrashLoopBackOff"), exited(code, **fields))


def with_states(pod, init=None, restart_policy="Never", **states):
    """A pod that has these containers, by name, and these init containers."""
    spec, status = pod["spec"] | {"restartPolicy": restart_policy}, dict(pod.get("status") or {})
    known = {each["name"]: each for each in spec["containers"]}
    spec["containers"] = [known.get(name, {"name": name}) for name in states]
    status["containerStatuses"] = [state | {"name": name} for name, state in states.items()]
    if init:
        spec["initContainers"] = [{"name": name} for name in init]
        status["initContainerStatuses"] = [state | {"name": name} for name, state in init.items()]
    return pod | {"spec": spec, "status": status}
