"""Sets one workload's count, with preconditions."""

import time
from http import HTTPStatus

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api, ApiError, WriteDeniedError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.base import Scaling, Workload, index_of, resize_patch
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.settings import LINGERING_AFTER

_MAYBE_STALE = (HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.CONFLICT)


class Resizer:
    def __init__(self, api: Api, caches: Caches) -> None:
        self._api = api
        self._caches = caches
        self._waiting_since: dict[str, float] = {}

    def resize(self, workload: Workload, replicas: int) -> WriteResult:
        kind, scaling = workload.kind, workload.scaling
        assert scaling is not None
        path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
        must_settle = kind.needs_settled_pods(to_grow=replicas > scaling.replicas)
        try:
            if must_settle and (wait := self._await_pods(workload, scaling, replicas)):
                return wait
            answer = self._api.patch(path, resize_patch(workload, scaling, replicas))
        except WriteDeniedError:
            return WriteResult(Verdict.STALE)
        except ApiError as error:
            if error.status in _MAYBE_STALE:
                return self._look_again(workload, replicas, error)
            return _failure(error)
        self._remember(workload._replace(scaling=kind.after_write(scaling, answer)), answer)
        return WriteResult(Verdict.APPLIED)

    def _await_pods(
        self, workload: Workload, scaling: Scaling, replicas: int
    ) -> WriteResult | None:
        """Read afresh, since the cache has no pod that has exited."""
        selectors = [scaling.selector]
        if scaling.leader and not scaling.replicas and scaling.leader.must_go_first:
            selectors.append(scaling.leader.selector)
        path = PODS.path(workload.namespace)
        pods = (
            read_pod(item)
            for selector in filter(None, selectors)
            for page in self._api.pages(path, {"labelSelector": selector.to_string()})
            for item in page["items"]
        )
        # A shrink needs only that the controller has seen the last one. A grow must not find an
        # old pod under an index that it brings back, whose exit would count as the job's.
        blocking = [
            pod.name
            for pod in pods
            if (index_of(pod, scaling.indexing) or 0) >= scaling.replicas
            and (replicas > scaling.replicas or not pod.terminating)
        ]
        now = time.monotonic()
        since = self._waiting_since.pop(workload.uid, now)
        if not blocking:
            return None
        self._waiting_since[workload.uid] = since
        if now - since < LINGERING_AFTER:
            return WriteResult(Verdict.STALE)
        return WriteResult(Verdict.REJECTED, f"pod {min(blocking)} has still not been removed")

    def _look_again(self, workload: Workload, replicas: int, refusal: ApiError) -> WriteResult:
        """A stale precondition and a refused change both answer 422, so read the object to tell."""
        try:
            item = self._api.get(workload.kind.resource.path(workload.namespace, workload.name))
            fresh = workload.kind.read(item)
        except ApiError as error:
            return _failure(error)
        if (fresh.uid, fresh.consents_to, fresh.pool) != (
            workload.uid,
            workload.consents_to,
            workload.pool,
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
