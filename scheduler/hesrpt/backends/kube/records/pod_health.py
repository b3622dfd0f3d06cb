"""Why a pod does not run, in the words of the kubelet or the scheduler."""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.control.settings import RECOVERY_TIME
from hesrpt.model.reasons import Problem, Reason

# The only reasons for a container to be waiting when nothing is wrong.
_STARTING = ("ContainerCreating", "PodInitializing", None)
_LONGEST_MESSAGE = 300


def kubelets_complaint(name: str, status: Json) -> Problem | None:
    for container in _containers_of(status):
        state = container.get("state") or {}
        waiting, ended = state.get("waiting") or {}, state.get("terminated") or {}
        if waiting.get("reason") == "CrashLoopBackOff" or (
            ended.get("exitCode") and container.get("restartCount")
        ):
            last = ended or (container.get("lastState") or {}).get("terminated") or {}
            how = f" ({last.get('reason')}, exit code {last.get('exitCode')})" if last else ""
            message = f"Pod {name} is in CrashLoopBackOff{how}. See `hesrpt logs`."
            return Problem(Reason.PODS_CRASHING, message)
        if waiting.get("reason") not in _STARTING:
            return Problem(Reason.PODS_NOT_READY, f"Pod {name} cannot start: {_words_of(waiting)}")
    return None


def schedulers_complaint(name: str, scheduled: Json) -> Problem:
    return Problem(Reason.PODS_UNSCHEDULABLE, f"Pod {name} has no node: {_words_of(scheduled)}")


def has_just_crashed(status: Json) -> bool:
    """Whether a container's run before this one was brief, and failed."""
    for container in _containers_of(status):
        last = (container.get("lastState") or {}).get("terminated") or {}
        began, ended = last.get("startedAt"), last.get("finishedAt")
        if last.get("exitCode") and not (
            began and ended and parse_time(ended) - parse_time(began) > RECOVERY_TIME
        ):
            return True
    return False


def _containers_of(status: Json) -> list[Json]:
    return [*(status.get("initContainerStatuses") or ()), *(status.get("containerStatuses") or ())]


def _words_of(state: Json) -> str:
    return ": ".join(filter(None, (state.get("reason"), state.get("message"))))[:_LONGEST_MESSAGE]
