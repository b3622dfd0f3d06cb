"""Starts a parked workload in the pool that it was routed to.

One patch changes the pod template, notes the route and raises the count. It names the
resourceVersion of a fresh read, and is sent only after a fresh list has shown no pod. So the pods
of one workload are never in two pools, even if watches are behind or two operators are writing.

A Job that has started must first be suspended, and its controller must have noticed. That takes a
patch of its own, and the caller asks again until the Job is ready to be moved.
"""

from functools import reduce
from http import HTTPStatus
from operator import getitem

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.base import ROUTE_POINTER, Scaling, Workload
from hesrpt.backends.kube.records.metadata import true_conditions
from hesrpt.backends.kube.records.pods import UNFINISHED
from hesrpt.backends.kube.records.routes import StoredRoute, placement_in
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason

_SUSPEND = "/spec/suspend"


class MoveRefusedError(Exception):
    """The API server does not allow this workload's pod template to be changed."""


def as_waiting(workload: Workload) -> Workload:
    """A Job that is suspended only so that it can be routed is shown as parked."""
    scaling, route = workload.scaling, workload.route
    is_suspended = scaling and scaling.refusal and scaling.refusal.reason is Reason.TARGET_SUSPENDED
    is_ours = workload.kind.moves_only_while_suspended and (route is None or route.is_suspended)
    if not (scaling and is_suspended and is_ours):
        return workload
    parked = scaling._replace(replicas=0, refusal=scaling.refusal_if_resumed)
    return workload._replace(scaling=parked, awaits_route=True)


def start_in(
    api: Api, workload: Workload, replicas: int, pool: PoolSpec, *, may_move: bool
) -> tuple[Json, bool]:
    """Returns the workload's object as it now is, and whether it has been started."""
    kind, scaling, route = workload.kind, workload.scaling, workload.route
    assert scaling is not None
    path = kind.resource.path(workload.namespace, workload.name)
    item = api.get(path)
    if not _is_as_seen(kind.read(item), workload, item):
        return item, False

    def patch(changes: dict[str, object]) -> Json:
        version = {"/metadata/resourceVersion": item["metadata"]["resourceVersion"]}
        first: Json = {} if item["metadata"].get("annotations") else {"/metadata/annotations": {}}
        steps = (version | first | changes).items()
        return api.patch(path, [{"op": "add", "path": at, "value": value} for at, value in steps])

    changes, new_route = _placement_changes(item, workload, scaling, pool)
    if not may_move:
        changes, new_route = {}, route or StoredRoute(pool.name)
    if changes and _has_pods(api, workload, scaling):
        return item, False
    if changes and kind.moves_only_while_suspended and not workload.awaits_route:
        mark = {ROUTE_POINTER: route._replace(is_suspended=True).to_annotation()} if route else {}
        return patch({_SUSPEND: True, **mark}), False
    if changes and kind.moves_only_while_suspended and not _has_stopped(item):
        return item, False
    start = kind.changes(scaling, replicas) | ({_SUSPEND: False} if workload.awaits_route else {})
    start[ROUTE_POINTER] = new_route._replace(is_suspended=False).to_annotation()
    try:
        return patch(changes | start), True
    except ApiError as error:
        if changes and route and error.status == HTTPStatus.UNPROCESSABLE_ENTITY:
            # After these words the server prints the whole template.
            raise MoveRefusedError(str(error).partition(": Invalid value")[0][:200]) from error
        raise


def _is_as_seen(fresh: Workload, seen: Workload, item: Json) -> bool:
    def essentials(each: Workload) -> tuple[object, ...]:
        scaling = each.scaling and (each.scaling.fields, each.scaling.draining)
        return each.uid, each.consents_to, each.pool, each.route, scaling

    is_suspended = seen.kind.moves_only_while_suspended and bool(item["spec"].get("suspend"))
    return essentials(fresh) == essentials(seen) and is_suspended == seen.awaits_route


def _placement_changes(
    item: Json, workload: Workload, scaling: Scaling, pool: PoolSpec
) -> tuple[dict[str, object], StoredRoute]:
    """The fields of the pod templates that must change, and the route as the workers have it."""
    changes, routes = dict[str, object](), []
    for pointer in workload.kind.pod_specs(scaling):
        steps = [int(step) if step.isdecimal() else step for step in pointer.split("/")[1:]]
        pod: Json = reduce(getitem, steps, item)  # type: ignore[arg-type]
        fields, route = placement_in(pool, pod, workload.route)
        routes.append(route)
        for name, value in fields.items():
            if value != pod.get(name, type(value)()):
                changes[f"{pointer}/{name}"] = value
    return changes, routes[0]


def _has_pods(api: Api, workload: Workload, scaling: Scaling) -> bool:
    selectors = [scaling.selector]
    if scaling.leader and len(workload.kind.pod_specs(scaling)) > 1:
        selectors.append(scaling.leader.selector)
    queries = (UNFINISHED | {"labelSelector": it.to_string()} for it in selectors if it)
    pages = (page for query in queries for page in api.pages(PODS.path(workload.namespace), query))
    return any(page["items"] for page in pages)


def _has_stopped(job: Json) -> bool:
    """The API server's own test of whether a suspended Job's template may change."""
    status = job.get("status") or {}
    is_noticed = "startTime" not in status or "Suspended" in true_conditions(job)
    return is_noticed and not status.get("active")
