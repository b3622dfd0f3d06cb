"""Notices a stall: replicas that were granted, and are sick or make no headway towards being ready.

Headway is a pod placed, or once all are placed, a pod newly ready. Counting the ready pods would
not do, since a Job of brief shards is never all ready at once.
"""

import math
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.snapshot import TargetView
from hesrpt.model.pool import DEFAULT_START_TIMEOUT, MAX_START_TIMEOUT
from hesrpt.model.reasons import Problem, Reason

_UNSCHEDULABLE = Problem(
    Reason.PODS_UNSCHEDULABLE,
    "Some of its pods could not be scheduled; `kubectl describe pod` on a Pending one says why.",
)
_NOT_CREATED = Problem(
    Reason.PODS_NOT_CREATED,
    "Some of its pods were not created, and no reason was found; see the target's Events.",
)
_NOT_READY = Problem(
    Reason.PODS_NOT_READY,
    "Some of its pods were not ready in time; check their image, command and probes. If they are "
    "only slow, raise spec.startTimeout.",
)


class Surroundings(NamedTuple):
    """What the rest of the pool is doing, which can explain why a job's pods are late."""

    pod_made_at: float = 0.0
    """When any job last gained a pod."""
    room_due_at: float = -math.inf
    """When the stopping pods must have gone. If none is stopping, when the last such pod went."""


class Stall(NamedTuple):
    problem: Problem
    started: int
    """How many of the replicas did start."""


class _Wait(NamedTuple):
    """A wait for replicas that are not ready. It begins again at each headway."""

    since: float
    headway: float
    all_placed: bool
    fell_back_at: float = math.inf
    room_due_at: float = math.inf


class StallWatch:
    def __init__(self) -> None:
        self.review_at = math.inf
        self._wait: _Wait | None = None
        # Pods that crash are ready now and then, so a sickness is over only after RECOVERY_TIME.
        self._sick_since = self._well_since = -math.inf
        # Multiplies the start timeout. Never reset, since the job's next pods will be slow too.
        self._patience = 1

    def check(
        self,
        now: float,
        target: TargetView,
        start_timeout: float = DEFAULT_START_TIMEOUT,
        around: Surroundings = Surroundings(),  # noqa: B008
        excused_until: float = -math.inf,
    ) -> Stall | None:
        """Returns a stall if one is found now. Sickness before `excused_until` is no new stall."""
        pods, all_placed = target.pods, target.pods.placed >= target.replicas
        if pods.sick:
            is_relapse = now - self._well_since < settings.RECOVERY_TIME
            self._sick_since, self._well_since = self._sick_since if is_relapse else now, math.inf
        elif self._well_since > now:
            self._well_since = now
        if pods.ready >= target.replicas:
            self._wait, self.review_at = None, math.inf
            return None

        wait, headway = self._wait, pods.last_ready_at if all_placed else pods.placed
        if wait is None or all_placed != wait.all_placed or headway > wait.headway:
            wait = _Wait(now, headway, all_placed)
        fell_back_at = min(wait.fell_back_at, now) if headway < wait.headway else math.inf
        timeout, problem = _diagnose(target, min(start_timeout * self._patience, MAX_START_TIMEOUT))
        deadline, room_due_at = wait.since + timeout, wait.room_due_at
        if pods.sick:
            # A lost node's room has left the pool, so healthy jobs would be cut during any wait.
            patience = 0.0 if pods.has_lost_a_node else settings.SICKNESS_TIMEOUT
            deadline = max(self._sick_since, excused_until) + patience
        elif problem is _NOT_CREATED and not target.trouble:
            # After a burst the controller may simply not have come to this job yet.
            latest = wait.since + settings.BUSY_CONTROLLER_TIMEOUT
            deadline = max(deadline, min(around.pod_made_at + timeout, latest))
        elif problem is _UNSCHEDULABLE and now >= deadline:
            # Pods that are already stopping may be making room. Pods that stop later are not.
            room_due_at = min(room_due_at, around.room_due_at)
            deadline = min(room_due_at, now) + timeout
        if now < deadline:
            self._wait = wait._replace(fell_back_at=fell_back_at, room_due_at=room_due_at)
            self.review_at = deadline
            return None

        self._wait, self.review_at = None, math.inf
        if pods.sick:
            return Stall(target.trouble or problem, pods.placed - pods.sick)
        if problem is _NOT_READY:
            self._patience = min(2 * self._patience, 1024)
            return Stall(target.trouble or problem, pods.ready)
        # The count dips briefly between one shard and the next. A long dip means lost pods.
        is_lost = now - fell_back_at >= timeout / 2
        return Stall(target.trouble or problem, pods.placed if is_lost else int(wait.headway))


def _diagnose(target: TargetView, start_timeout: float) -> tuple[float, Problem]:
    """How long to wait for replicas that are not ready, and what to say then."""
    pods = target.pods
    if pods.unschedulable and pods.placed < target.replicas:
        return settings.PLACEMENT_TIMEOUT, _UNSCHEDULABLE
    awaits_a_pod = pods.terminating or (target.starts_in_turn and pods.ready < pods.live)
    if pods.live < target.replicas and target.trouble and target.trouble.reason is Reason.PODS_LOST:
        return settings.REPLACEMENT_TIMEOUT, target.trouble
    if pods.live < target.replicas and not (awaits_a_pod or target.awaits_other_pods):
        return settings.PLACEMENT_TIMEOUT, _NOT_CREATED
    # A new pod may first have to wait for an old one to stop.
    return start_timeout + (target.time_to_stop if pods.terminating else 0.0), _NOT_READY
