"""Which workload each MalleableJob may resize, worked out again only for what has changed."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.informer import Key
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.membership import Selectors
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.targets import Targets
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason

_NAME_LABEL = "kubernetes.io/metadata.name"
# Each look at such a job makes the watch of what it lacks try again sooner.
_AWAITING_A_CRD = (Reason.KIND_UNAVAILABLE, Reason.POOL_MISSING)

_Key = TypeVar("_Key", bound=Hashable)


class Admission:
    """Each mapping is by the job's uid, as of the last `update`."""

    def __init__(self, caches: Caches) -> None:
        self.jobs: dict[str, MalleableJob] = {}
        self.managed: dict[str, Workload] = {}
        self.problems: dict[str, Problem] = {}
        self.touched: set[str] = set()
        """The jobs that may have changed or gone. Its reader clears it."""
        self.managed_pods = Selectors()
        """Sorts pods by the uid of the job that manages them."""
        self.consenting_pods = Selectors()
        self._caches = caches
        self._records: Mapping[Key, MalleableJob] = {}
        self._workloads: dict[Hashable, Mapping[Hashable, Workload]] = {}
        self._by_target: dict[Key, set[str]] = defaultdict(set)
        self._pins: dict[str, str] = {}
        self._awaiting_a_crd: set[str] = set()
        self._surroundings: object = None

    def update(self, pools: Mapping[str, PoolSpec]) -> None:
        caches, touched = self._caches, self.touched
        absences = [each.absence is None for each in caches.workloads.values()]
        versions = (caches.pools.version, caches.namespaces.version, caches.autoscalers.version)
        touched |= self._update_jobs() | self._awaiting_a_crd
        # Set before the workloads are read, so that no change to one falls between the two.
        caches.named_targets = self._by_target
        targets = Targets(caches)
        for key in self._update_workloads(targets):
            touched |= self._by_target.get(key, set())
        if (surroundings := (versions, absences, dict(pools))) != self._surroundings:
            touched.update(self.jobs)
            self._surroundings = surroundings
        for uid in touched:
            self._admit(uid, pools, targets)

    def _update_jobs(self) -> set[str]:
        before, self._records = self._records, self._caches.jobs.records()
        touched = set()
        for key in _differences(before, self._records):
            old, new = before.get(key), self._records.get(key)
            if old and self.jobs.pop(old.declaration.id.uid, None):
                touched.add(old.declaration.id.uid)
                self._by_target[_target_of(old)].discard(old.declaration.id.uid)
                if not self._by_target[_target_of(old)]:
                    del self._by_target[_target_of(old)]
            if new and not new.declaration.deleting:
                touched.add(new.declaration.id.uid)
                self.jobs[new.declaration.id.uid] = new
                self._by_target[_target_of(new)].add(new.declaration.id.uid)
        return touched

    def _update_workloads(self, targets: Targets) -> Iterator[Key]:
        for source, records in targets.by_source().items():
            before, self._workloads[source] = self._workloads.get(source, {}), records
            for key in _differences(before, records):
                self.consenting_pods.set((source, key), records.get(key))
                workload = records.get(key) or before[key]
                yield workload.namespace, workload.name

    def _admit(self, uid: str, pools: Mapping[str, PoolSpec], targets: Targets) -> None:
        self.managed.pop(uid, None)
        self.problems.pop(uid, None)
        self._awaiting_a_crd.discard(uid)
        if uid not in self.jobs:
            self._pins.pop(uid, None)
        elif isinstance(found := self._resolve(self.jobs[uid], pools, targets), Workload):
            self.managed[uid], self._pins[uid] = found, found.uid
        else:
            self.problems[uid] = found
            self._awaiting_a_crd.update([uid] if found.reason in _AWAITING_A_CRD else [])
        self.managed_pods.set(uid, self.managed.get(uid))

    def _resolve(
        self, job: MalleableJob, pools: Mapping[str, PoolSpec], targets: Targets
    ) -> Workload | Problem:
        identity, spec = job.declaration.id, job.declaration.spec
        if spec is None or spec.target is None:
            assert job.declaration.problem
            return job.declaration.problem
        if problem := self._pool_problem(identity.namespace, spec, pools):
            return problem
        pinned = self._pins.get(identity.uid) or (job.status.target_uid if job.status else None)
        return targets.resolve(identity, spec.target, pinned)

    def _pool_problem(
        self, namespace: str, spec: JobSpec, pools: Mapping[str, PoolSpec]
    ) -> Problem | None:
        if pool := pools.get(spec.pool):
            labels = self._caches.namespaces.get(("", namespace)) or {_NAME_LABEL: namespace}
            if pool.namespace_selector.matches(labels):
                return None
            message = f"The namespaceSelector of pool {spec.pool} leaves out {namespace}."
            return Problem(Reason.NAMESPACE_NOT_ALLOWED, f"{message} Ask its administrator.")
        if invalid := self._caches.pools.get(("", spec.pool)):
            message = f"MalleablePool {spec.pool} must be corrected: {invalid.error}."
            return Problem(Reason.POOL_INVALID, message)
        self._caches.pools.wanted = True
        message = f"There is no MalleablePool {spec.pool}. Create it, or change spec.pool."
        return Problem(Reason.POOL_MISSING, message)


def _target_of(job: MalleableJob) -> Key:
    spec = job.declaration.spec
    return job.declaration.id.namespace, spec.target.name if spec and spec.target else ""


def _differences(old: Mapping[_Key, object], new: Mapping[_Key, object]) -> Iterable[_Key]:
    """Records are immutable, so one that is the same object has not changed."""
    changed = [key for key, record in new.items() if old.get(key) is not record]
    added = sum(key not in old for key in changed)
    return changed + (list(old.keys() - new.keys()) if len(old) + added > len(new) else [])
