"""Sets one workload's count, with preconditions."""

from http import HTTPStatus

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api, ApiError, WriteDeniedError
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.kinds.base import Scaling, Workload
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.model.manifest import CONSENT_ANNOTATION, POOL_LABEL

_CONSENT_POINTER = "/metadata/annotations/" + CONSENT_ANNOTATION.replace("/", "~1")
_POOL_POINTER = "/metadata/labels/" + POOL_LABEL.replace("/", "~1")
_MAYBE_STALE = (HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.CONFLICT)


def resize_patch(workload: Workload, scaling: Scaling, replicas: int) -> list[Json]:
    """Tests the uid and the fields themselves: a busy workload's resourceVersion seldom holds."""
    expected: dict[str, object] = {"/metadata/uid": workload.uid, **scaling.fields}
    if not workload.kind.subresource:
        pointer = _POOL_POINTER if workload.pool else _CONSENT_POINTER
        expected[pointer] = workload.pool or workload.consents_to
    changes = workload.kind.changes(scaling, replicas)
    return [
        *({"op": "test", "path": path, "value": value} for path, value in expected.items()),
        *({"op": "add", "path": path, "value": value} for path, value in changes.items()),
    ]


class Resizer:
    def __init__(self, api: Api, caches: Caches) -> None:
        self._api = api
        self._caches = caches

    def resize(self, workload: Workload, replicas: int) -> WriteResult:
        kind, scaling = workload.kind, workload.scaling
        assert scaling is not None
        path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
        try:
            answer = self._api.patch(path, resize_patch(workload, scaling, replicas))
        except WriteDeniedError:
            return WriteResult(Verdict.STALE)
        except ApiError as error:
            if error.status in _MAYBE_STALE:
                return self._look_again(workload, replicas, error)
            return _failure(error)
        self._remember(workload._replace(scaling=kind.after_write(scaling, answer)), answer)
        return WriteResult(Verdict.APPLIED)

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
