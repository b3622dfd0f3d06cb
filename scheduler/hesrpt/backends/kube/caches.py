"""Every collection that the operator watches.

Each collection has an Informer, which keeps its objects in memory as small records. When a record
changes in a way that could affect a decision, `wake` is called to start a cycle. A job's or a
pool's status does not count, so the operator's own writes do not wake it. Collections that a
cluster may lack, or that the operator may not be allowed to list, count as empty.
"""

import threading
import time
from collections.abc import Callable, Container, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

from hesrpt.backends.kube.client import resources
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.preflight import explained
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Kind, Workload
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.devices import (
    read_claim,
    read_claim_template,
    read_device_class,
    read_slice,
)
from hesrpt.backends.kube.records.history import HISTORY_LABEL, StoredRecord, read_config_map
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.records.nodes import read_node
from hesrpt.backends.kube.records.pods import UNFINISHED, read_pod
from hesrpt.backends.kube.records.pools import Pool, read_pool
from hesrpt.backends.kube.records.priority_classes import read_priority_class
from hesrpt.backends.kube.records.ray_jobs import read_ray_job

_NOT_INSTALLED = (HTTPStatus.NOT_FOUND,)
_NOT_ENABLED = (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN)
# A deleted workload is remembered for this long, so that its stopping pods are recognised, and so
# that its outcome is not lost if it had just finished.
_DELETED_MEMORY = 600.0
_MOST_DELETED = 1000

_Record = TypeVar("_Record")


class Autoscaler(NamedTuple):
    name: str
    target: tuple[str, str, str]
    """Namespace, kind and name."""


def _read_autoscaler(item: Json, _previous: object) -> Autoscaler:
    metadata, target = item["metadata"], item["spec"]["scaleTargetRef"]
    return Autoscaler(metadata["name"], (metadata["namespace"], target["kind"], target["name"]))


class Caches:
    """With a `namespace`, jobs and their targets are watched only there. Pods are watched in every
    namespace, since any pod takes up room."""

    def __init__(
        self,
        api: Api,
        kinds: Mapping[GroupKind, Kind],
        namespace: str | None = None,
        wake: Callable[[], None] = lambda: None,
        history_namespace: str | None = None,
    ) -> None:
        self._api = api
        self.namespace = namespace
        self.wake = wake
        self._deleted: dict[str, tuple[float, Workload]] = {}
        self._lock = threading.Lock()
        self.named_targets: Container[tuple[str, str]] = ()
        """The namespace and name of every workload that a MalleableJob refers to."""

        def changed(old: object, new: object) -> None:
            wake()

        self.jobs = Informer(
            api, resources.MALLEABLE_JOBS, read_malleable_job, self._job_changed, namespace
        )
        self.pools = Informer(
            api,
            resources.MALLEABLE_POOLS,
            read_pool,
            self._pool_changed,
            optional_on=_NOT_INSTALLED,
        )
        self.nodes = Informer(api, resources.NODES, read_node, changed)
        self.pods = Informer(api, resources.PODS, read_pod, changed, query=UNFINISHED)

        def optional(
            resource: Resource, read: Callable[[Json, Any], _Record], namespace: str | None = None
        ) -> Informer[_Record]:
            return Informer(api, resource, read, changed, namespace, None, _NOT_ENABLED)

        self.namespaces = optional(resources.NAMESPACES, labels_of)
        self.autoscalers = optional(resources.AUTOSCALERS, _read_autoscaler, namespace)
        self.ray_jobs = optional(resources.RAY_JOBS, read_ray_job, namespace)
        self.priority_classes = optional(resources.PRIORITY_CLASSES, read_priority_class)
        self.slices = optional(resources.RESOURCE_SLICES, read_slice)
        self.device_classes = optional(resources.DEVICE_CLASSES, read_device_class)
        self.claims = optional(resources.RESOURCE_CLAIMS, read_claim)
        self.claim_templates = optional(resources.CLAIM_TEMPLATES, read_claim_template, namespace)
        self.surroundings: list[Informer[Any]] = [
            *(self.namespaces, self.autoscalers, self.ray_jobs),
            *(self.priority_classes, self.claim_templates),
        ]
        """The collections that seldom change. A change to any of them can affect every job."""
        self.workloads = {
            name: Informer(
                api, kind.resource, kind.read, self._workload_changed, namespace, None, _NOT_ENABLED
            )
            for name, kind in kinds.items()
        }
        self._informers: list[Informer[Any]] = [
            self.pools,
            *(self.jobs, self.nodes, self.pods, self.slices, self.device_classes, self.claims),
            *self.surroundings,
            *self.workloads.values(),
        ]
        self.history: Informer[StoredRecord] | None = None
        self.history_namespace = history_namespace
        if history_namespace:
            self.history = Informer(
                api,
                resources.CONFIG_MAPS,
                read_config_map,
                lambda *_: None,
                history_namespace,
                {"labelSelector": HISTORY_LABEL},
                _NOT_ENABLED,
            )
            self._informers.append(self.history)

    def load(self) -> None:
        """Read everything once, without watching."""
        try:
            for informer in self._informers:
                informer.load()
        except ApiError as error:
            raise explained(self._api, error) from None

    def start(self) -> None:
        for informer in self._informers:
            informer.start()

    def stop(self) -> None:
        for informer in self._informers:
            informer.stop()

    def wait_for_sync(self, timeout: float) -> bool:
        """Raises ClusterError if a collection that is needed may not be read."""
        for informer in self._informers:
            if not informer.synced.wait(timeout):
                if informer.failure and informer.failure.status == HTTPStatus.FORBIDDEN:
                    raise explained(self._api, informer.failure)
                return False
        return True

    def unsynced(self) -> list[str]:
        return [str(each.resource) for each in self._informers if not each.synced.is_set()]

    def dead_watches(self) -> list[str]:
        return [str(each.resource) for each in self._informers if not each.is_alive()]

    def watch_ages(self) -> dict[str, float]:
        return {str(each.resource): each.age() for each in self._informers if not each.absence}

    def declared_pools(self) -> list[object]:
        """What the pools declare. The result stays equal while only their statuses change."""
        return [pool.declaration for pool in self.pools.records().values()]

    def labels_of_namespace(self, name: str) -> Mapping[str, str]:
        """Every namespace has its name as a label, even one that the operator may not read."""
        return self.namespaces.get(("", name)) or {"kubernetes.io/metadata.name": name}

    def deleted_workloads(self) -> dict[str, Workload]:
        with self._lock:
            self._forget_deleted()
            return {uid: workload for uid, (_, workload) in self._deleted.items()}

    def _job_changed(self, old: MalleableJob | None, new: MalleableJob | None) -> None:
        if not (old and new) or old.declaration != new.declaration or old.restored != new.restored:
            self.wake()

    def _pool_changed(self, old: Pool | None, new: Pool | None) -> None:
        if not (old and new and old.declaration == new.declaration):
            self.wake()

    def _workload_changed(self, old: Workload | None, new: Workload | None) -> None:
        if old and old.scaling and (new is None or new.uid != old.uid):
            with self._lock:
                self._deleted[old.uid] = (time.monotonic(), old)
                self._forget_deleted()
        if any(self._matters(workload) for workload in (old, new) if workload):
            self.wake()

    def _matters(self, workload: Workload) -> bool:
        """Whether a change to this workload can affect a decision."""
        if workload.pool or (workload.scaling and workload.scaling.replicas):
            return True
        if workload.consents_to and self.jobs.get((workload.namespace, workload.consents_to)):
            return True
        if workload.child and (workload.namespace, workload.child.parent) in self.named_targets:
            return True
        return (workload.namespace, workload.name) in self.named_targets

    def _forget_deleted(self) -> None:
        expired = time.monotonic() - _DELETED_MEMORY
        for uid, (deleted_at, _) in list(self._deleted.items()):
            if deleted_at > expired and len(self._deleted) <= _MOST_DELETED:
                break
            del self._deleted[uid]
