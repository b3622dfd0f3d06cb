"""Sets one workload's replica count.

The patch tests the workload's uid and the fields that the snapshot showed, so it fails if anyone
has changed those since. Some controllers go wrong if a workload is resized while pods of its last
resize are left. For their kinds the resize is answered STALE, so that the cycle asks again, until
those pods have gone. It is REJECTED once they have outstayed their grace period by LINGERING_AFTER.
A job that must start whole is raised from 0 only if the `QuotaGate` finds room for all of it.
A job that names several pools is raised from 0 by `start_in`, which also routes its pods.
"""

import threading
import time
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api, ApiError, WriteDeniedError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.base import Scaling, Workload, index_of, resize_patch
from hesrpt.backends.kube.kinds.routing import start_in
from hesrpt.backends.kube.manifests.adopted import starts_whole
from hesrpt.backends.kube.records.pods import Pod, read_pod
from hesrpt.backends.kube.write.quota_gate import QuotaGate
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.settings import LINGERING_AFTER, LONGEST_GRACE, REJECTION_BACKOFF, STALE_RETRY
from hesrpt.model.pool import PoolSpec

_MAYBE_STALE = (HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.CONFLICT)
# The cycle asks again within the first of these times after STALE, and the second after REJECTED.
_RETRIED_WITHIN, _BACKED_OFF_WITHIN = 10 * STALE_RETRY, 2 * REJECTION_BACKOFF[1]


class LastingRefusalError(Exception):
    """The cluster would refuse every resize of this workload, so none should be tried again."""


class _Wait(NamedTuple):
    """One workload's wait for the pods that block its resize."""

    since: float
    asked_at: float
    pod_uids: frozenset[str]
    grace: float

    @property
    def deadline(self) -> float:
        return self.since + min(self.grace, LONGEST_GRACE) + LINGERING_AFTER

    def is_abandoned(self, now: float) -> bool:
        return now > max(self.asked_at, self.deadline) + _BACKED_OFF_WITHIN

    def goes_on(self, now: float, pod_uids: frozenset[str]) -> bool:
        """Whether a resize that is blocked by these pods is still the one that began this wait."""
        is_a_retry = now - self.asked_at <= _RETRIED_WITHIN
        return is_a_retry or bool(pod_uids & self.pod_uids)


class Resizer:
    def __init__(self, api: Api, caches: Caches) -> None:
        self._api = api
        self._caches = caches
        self._quota_gate = QuotaGate(api)
        self._waits: dict[str, _Wait] = {}
        """By the workload's uid."""
        self._lock = threading.Lock()

    def resize(
        self,
        workload: Workload,
        replicas: int,
        pool: PoolSpec | None = None,
        *,
        may_move: bool = True,
    ) -> WriteResult:
        """`pool` is where a parked workload is to start. This can then raise MoveRefusedError.

        Any resize can raise LastingRefusalError.
        """
        kind, scaling = workload.kind, workload.scaling
        assert scaling is not None
        path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
        must_settle = kind.needs_settled_pods(to_grow=replicas > scaling.replicas)
        try:
            if must_settle and (wait := self._await_pods(workload, scaling, replicas)):
                return wait
            if objection := self._lack_of_quota(workload, scaling, replicas):
                return objection
            if pool:
                item, has_started = start_in(self._api, workload, replicas, pool, may_move=may_move)
                self._remember(kind.read(item), item)
                return WriteResult(Verdict.APPLIED if has_started else Verdict.STALE)
            answer = self._api.patch(path, resize_patch(workload, scaling, replicas))
        except WriteDeniedError:
            return WriteResult(Verdict.STALE)
        except ApiError as error:
            if why := kind.lasting_refusal(scaling, error):
                raise LastingRefusalError(why) from error
            if pool and error.status == HTTPStatus.CONFLICT:
                return WriteResult(Verdict.STALE)
            if not pool and error.status in _MAYBE_STALE:
                return self._look_again(workload, replicas, error)
            return _failure(error)
        self._remember(workload._replace(scaling=kind.after_write(scaling, answer)), answer)
        return WriteResult(Verdict.APPLIED)

    def _lack_of_quota(
        self, workload: Workload, scaling: Scaling, replicas: int
    ) -> WriteResult | None:
        job = self._caches.jobs.get((workload.namespace, workload.consents_to or ""))
        pods = replicas * scaling.pods_per_replica
        if scaling.replicas or pods < 2 or not (job and starts_whole(job.declaration, workload)):
            return None
        requests = scaling.template.requests if scaling.template else ()
        return self._quota_gate.objection(workload, pods, requests)

    def _await_pods(
        self, workload: Workload, scaling: Scaling, replicas: int
    ) -> WriteResult | None:
        """None if no pod blocks the resize. Lists pods afresh, as the cache drops exited ones."""
        selectors = [scaling.selector]
        if scaling.leader and not scaling.replicas and scaling.leader.must_go_first:
            selectors.append(scaling.leader.selector)
        path = PODS.path(workload.namespace)
        pods = {
            item["metadata"]["uid"]: read_pod(item)
            for selector in filter(None, selectors)
            for page in self._api.pages(path, {"labelSelector": selector.to_string()})
            for item in page["items"]
        }
        # A shrink needs only that the controller has begun to remove the last shrink's pods. A grow
        # must find no old pod under an index that it brings back: that pod's exit would count as
        # the job's.
        blocking = {
            uid: pod
            for uid, pod in pods.items()
            if (index_of(pod, scaling.indexing) or 0) >= scaling.replicas
            and (replicas > scaling.replicas or not pod.terminating)
        }
        if not blocking:
            self._end_wait(workload)
            return None
        now = time.monotonic()
        if now < self._note_wait(workload, blocking, now).deadline:
            return WriteResult(Verdict.STALE)
        name = min(pod.name for pod in blocking.values())
        return WriteResult(Verdict.REJECTED, f"pod {name} has still not been removed")

    def _note_wait(self, workload: Workload, blocking: Mapping[str, Pod], now: float) -> _Wait:
        """The cycle does not say when it gives a resize up, so waits are dropped here by age."""
        uids, grace = frozenset(blocking), max(pod.grace_period for pod in blocking.values())
        with self._lock:
            waits = {uid: each for uid, each in self._waits.items() if not each.is_abandoned(now)}
            earlier = waits.get(workload.uid)
            since = earlier.since if earlier and earlier.goes_on(now, uids) else now
            waits[workload.uid] = _Wait(since, now, uids, grace)
            self._waits = waits
            return waits[workload.uid]

    def _end_wait(self, workload: Workload) -> None:
        with self._lock:
            self._waits.pop(workload.uid, None)

    def _look_again(self, workload: Workload, replicas: int, refusal: ApiError) -> WriteResult:
        """A failed precondition and a refused change both give 422, so read the object to tell."""
        try:
            item = self._api.get(workload.kind.resource.path(workload.namespace, workload.name))
            fresh = workload.kind.read(item)
        except ApiError as error:
            return _failure(error)
        if (fresh.uid, fresh.consents_to, fresh.pool, fresh.route) != (
            workload.uid,
            workload.consents_to,
            workload.pool,
            workload.route,
        ):
            return WriteResult(Verdict.STALE)
        assert fresh.scaling is not None
        assert workload.scaling is not None
        if fresh.scaling.fields == workload.scaling.fields:
            return WriteResult(Verdict.REJECTED, str(refusal))
        self._remember(fresh, item)
        # An earlier attempt may have landed although its answer was lost.
        return WriteResult(Verdict.APPLIED if fresh.scaling.replicas == replicas else Verdict.STALE)

    def _remember(self, workload: Workload, answer: Json) -> None:
        """The workload has a new count, which the cache shows at once and which ends any wait."""
        self._end_wait(workload)
        resource = workload.kind.resource
        self._caches.workloads[resource.group, resource.kind].amend(
            (workload.namespace, workload.name),
            answer["metadata"]["resourceVersion"],
            lambda _: workload,
        )


def _failure(error: ApiError) -> WriteResult:
    if error.status == HTTPStatus.NOT_FOUND:
        return WriteResult(Verdict.STALE)
    may_pass = error.is_transient and "webhook" not in str(error)
    return WriteResult(Verdict.UNKNOWN if may_pass else Verdict.REJECTED, str(error))
