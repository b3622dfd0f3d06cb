"""Whether a pod runs and, if it does not, why, in the words of the kubelet or the scheduler.

A pod with sidecars is judged by the job's own containers: a sick sidecar does not make the pod
sick, and a sidecar that runs on does not hide the program's exit. The workload's template shows
best which containers are the job's own, but it is not at hand when a pod is read. So the record of
such a pod keeps the state of each container, to be judged later by `health_of`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import end_of_second, parse_time
from hesrpt.backends.kube.records.containers import OwnContainers
from hesrpt.backends.kube.records.pod_failures import (
    LOST_CONTAINER,
    statuses_of_containers,
    words_of,
)
from hesrpt.control.settings import RECOVERY_TIME
from hesrpt.model.reasons import Problem, Reason

# The only reasons for a container to be waiting when nothing is wrong.
_STARTING = ("ContainerCreating", "PodInitializing", None)
_LONGEST_LAST_WORDS = 200


class Exit(NamedTuple):
    """How a container has ended for good."""

    code: int
    time: float | None
    last_words: str
    sidecar: str = ""
    """The name of a container that still runs, and so keeps the pod from ending."""


class Container(NamedTuple):
    name: str
    is_init: bool
    is_running: bool
    ready_at: float | None
    trouble: Problem | None
    has_just_crashed: bool
    exit: Exit | None


class Health(NamedTuple):
    ready_at: float | None
    trouble: Problem | None
    has_just_crashed: bool
    exit: Exit | None


def read_containers(pod: Json) -> tuple[Container, ...]:
    """Each container's state. Empty if the pod has one container, or if all of them are well."""
    name, status = pod["metadata"]["name"], pod.get("status") or {}
    everyone = statuses_of_containers(status)
    if len(everyone) <= 1 or all(e.get("ready") and not e.get("lastState") for e in everyone):
        return ()
    inits = {each["name"] for each in status.get("initContainerStatuses") or ()}
    containers = []
    for each in everyone:
        state = each.get("state") or {}
        started = (state.get("running") or {}).get("startedAt")
        containers.append(
            Container(
                each["name"],
                is_init=each["name"] in inits,
                is_running="running" in state,
                ready_at=end_of_second(started) if started and each.get("ready") else None,
                trouble=_complaint(name, each),
                has_just_crashed=_has_just_crashed(each),
                exit=_final_exit(state.get("terminated"), pod["spec"].get("restartPolicy")),
            )
        )
    return tuple(containers)


def health_of(
    pod: str, pod_ready_at: float | None, containers: Sequence[Container], own: OwnContainers
) -> Health:
    """The pod's health, judged by the job's `own` containers."""
    by_name = {each.name: each for each in containers}
    programs = [by_name[name] for name in own.programs if name in by_name]
    ours = [by_name[name] for name in own.setup if name in by_name] + programs
    sidecars = [each for each in containers if each not in ours]
    crashed = any(each.has_just_crashed for each in ours)
    if exit_ := _exit_beside_a_sidecar(programs, containers):
        return Health(None, _left_running(pod, exit_), crashed, exit_)
    if pod_ready_at is not None:
        return Health(pod_ready_at, None, crashed, None)
    times = [each.ready_at for each in programs if each.ready_at is not None]
    programs_are_ready = bool(programs) and len(times) == len(programs)
    if programs_are_ready and any(each.ready_at is None for each in sidecars):
        return Health(max(times), None, crashed, None)
    trouble = next((each.trouble for each in ours if each.trouble), None)
    has_started = any(each.is_running or each.exit for each in programs)
    if not (trouble or has_started) and (ill := next((c for c in sidecars if c.trouble), None)):
        message = (
            f"Pod {pod} waits for container {ill.name}, which is not the job's own and does not "
            "run. `kubectl describe pod` says why."
        )
        trouble = Problem(Reason.PODS_NOT_READY, message)
    return Health(None, trouble, crashed, None)


def kubelets_complaint(name: str, status: Json) -> Problem | None:
    complaints = (_complaint(name, each) for each in statuses_of_containers(status))
    return next(filter(None, complaints), None)


def schedulers_complaint(name: str, scheduled: Json) -> Problem:
    return Problem(Reason.PODS_UNSCHEDULABLE, f"Pod {name} has no node: {words_of(scheduled)}")


def has_just_crashed(status: Json) -> bool:
    """Whether any container's previous run was brief, and failed."""
    return any(map(_has_just_crashed, statuses_of_containers(status)))


def _complaint(pod: str, container: Json) -> Problem | None:
    state = container.get("state") or {}
    waiting, ended = state.get("waiting") or {}, state.get("terminated") or {}
    if waiting.get("reason") == "CrashLoopBackOff" or (
        ended.get("exitCode") and container.get("restartCount")
    ):
        last = ended or (container.get("lastState") or {}).get("terminated") or {}
        if last.get("reason") in LOST_CONTAINER:
            return None
        how = f" ({last.get('reason')}, exit code {last.get('exitCode')})" if last else ""
        message = f"Pod {pod} is in CrashLoopBackOff{how}. See `hesrpt logs`."
        return Problem(Reason.PODS_CRASHING, message)
    if waiting.get("reason") not in _STARTING:
        return Problem(Reason.PODS_NOT_READY, f"Pod {pod} cannot start: {words_of(waiting)}")
    return None


def _has_just_crashed(container: Json) -> bool:
    last = (container.get("lastState") or {}).get("terminated") or {}
    if not last.get("exitCode") or last.get("reason") in LOST_CONTAINER:
        return False
    began, ended = last.get("startedAt"), last.get("finishedAt")
    return not (began and ended and parse_time(ended) - parse_time(began) > RECOVERY_TIME)


def _final_exit(ended: Json | None, restart_policy: str | None) -> Exit | None:
    """The container's exit. None if it has not ended, will be started again, or was lost."""
    if not ended or ended.get("reason") in LOST_CONTAINER:
        return None
    code, stamp = ended.get("exitCode", 0), ended.get("finishedAt")
    if not (restart_policy == "Never" or (restart_policy == "OnFailure" and code == 0)):
        return None
    last_line = ended.get("message", "").strip().rpartition("\n")[2]
    words = "OOMKilled" if ended.get("reason") == "OOMKilled" else last_line[:_LONGEST_LAST_WORDS]
    return Exit(code, end_of_second(stamp) if stamp else None, words)


def _exit_beside_a_sidecar(
    programs: Sequence[Container], containers: Sequence[Container]
) -> Exit | None:
    """The main container's exit, if the program is over and another container keeps the pod alive.

    The program is over when its main container has failed, or when all the job's containers have
    ended. A native sidecar does not count: it is an init container, which the kubelet stops.
    """
    exit_ = programs[0].exit if programs else None
    if exit_ is None or not (exit_.code or all(each.exit for each in programs)):
        return None
    living = [each.name for each in containers if not (each.is_init or each.exit)]
    return exit_._replace(sidecar=living[0]) if living else None


def _left_running(pod: str, exit_: Exit) -> Problem:
    words = f" ({exit_.last_words})" if exit_.code and exit_.last_words else ""
    message = (
        f"The program in pod {pod} exited with code {exit_.code}{words}, but container "
        f"{exit_.sidecar} keeps the pod from ending. Make that a native sidecar, or leave it out."
    )
    return Problem(Reason.SIDECAR_RUNNING, message)
