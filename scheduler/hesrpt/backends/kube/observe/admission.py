"""Which workload each MalleableJob may resize, worked out again only for what has changed.

A job is "managed" if its spec is valid, its pool accepts it, and its workload consents and can be
resized. Any other job has a Problem that says why not. Each `update` compares the caches with what
they held before, and looks again only at the jobs whose record or workload differs. A change to a
pool, or to the caches' `surroundings`, has every job looked at again.

A job is "pinned" to the uid of the last workload that consented to it. That is how a deleted
workload is told from one that never existed.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.informer import Informer, Key
from hesrpt.backends.kube.client.times import format_time
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.kinds.routing import as_waiting
from hesrpt.backends.kube.manifests.adopted import malleable_job_for
from hesrpt.backends.kube.observe.membership import Selectors
from hesrpt.backends.kube.observe.routes import Routes
from hesrpt.backends.kube.observe.targets import Targets
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.control.snapshot import Outcome
from hesrpt.model.manifest import POOL_LABEL, POOLS_ANNOTATION
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason, set_aside_for

log = logging.getLogger(__name__)


_Key = TypeVar("_Key", bound=Hashable)


class Admission:
    """Each mapping is keyed by the job's uid, and is as of the last `update`."""

    def __init__(
        self,
        caches: Caches,
        *,
        imagine: bool = False,
        server_minor: Callable[[], int | None] = lambda: None,
    ) -> None:
        """`imagine`, for a dry-run, gives each labelled workload a MalleableJob in memory only."""
        self.jobs: dict[str, MalleableJob] = {}
        """A managed job that names several pools has, as its spec.pool, the one that it is in."""
        self.found: dict[str, Workload] = {}
        """The workload that consents to each job, even if a problem keeps the job unmanaged."""
        self.managed: dict[str, Workload] = {}
        self.problems: dict[str, Problem] = {}
        self.touched: set[str] = set()
        """The jobs that may have changed or gone. The caller clears this set once it is read."""
        self.routes = Routes(self.touched, server_minor)
        self.managed_pods = Selectors()
        """Sorts pods by the uid of the job that manages them."""
        self.leader_pods = Selectors()
        self.consenting_pods = Selectors()
        self.labelled: dict[str, Workload] = {}
        """The unfinished workloads that ask for a MalleableJob, by their own uids."""
        self.last_outcomes: dict[str, Outcome] = {}
        """How the workloads of deleted jobs had ended. The caller removes what it has read."""
        self._imagine = imagine
        self._imagined: dict[Key, MalleableJob] = {}
        self._caches = caches
        self._records: Mapping[Key, MalleableJob] = {}
        self._workloads: dict[Hashable, Mapping[Hashable, Workload]] = {}
        self._by_target: dict[Key, set[str]] = defaultdict(set)
        self._pins: dict[str, str] = {}
        # For each job that waits for a missing CRD, the watch that then looks for it more often.
        self._awaited: dict[str, Informer[Any]] = {}
        self._surroundings: object = None
        # For each job that is set aside: all that was known of the job then, and the problem.
        self._set_aside: dict[str, tuple[object, Problem]] = {}
        # The same for each job whose resizes the cluster refuses.
        self._refused: dict[str, tuple[object, Problem]] = {}

    def update(self, pools: Mapping[str, PoolSpec]) -> None:
        caches, touched = self._caches, self.touched
        installed = [each.absence is None for each in caches.workloads.values()]
        versions = [each.version for each in caches.surroundings]
        touched |= self._update_jobs()
        # Set before the workloads are read, so that a change right after that still wakes a cycle.
        caches.named_targets = self._by_target
        targets = Targets(caches)
        for key in self._update_workloads(targets):
            touched |= self._by_target.get(key, set())
        if self._imagine:
            touched |= self._update_jobs()
        surroundings = (versions, installed, dict(pools), caches.declared_pools())
        if surroundings != self._surroundings:
            touched.update(self.jobs)
            self._surroundings = surroundings
        for uid in touched:
            self._admit(uid, pools, targets)
        informers: list[Informer[Any]] = [caches.pools, *caches.workloads.values()]
        for informer in informers if touched else ():
            informer.wanted = informer.absence is not None and informer in self._awaited.values()

    def set_aside(self, uid: str, error: Exception) -> None:
        """Leaves the job unmanaged, until the job, its workload or a pool changes."""
        job = self.jobs[uid].declaration.id
        log.error("set aside", exc_info=error, extra={"job": str(job)})
        self._set_aside[uid] = (self._known_of(uid), set_aside_for(error))
        self.touched.add(uid)

    def note_lasting_refusal(self, uid: str, why: str) -> None:
        """Leaves the job unmanaged, until its spec is edited or its workload's limits change."""
        message = (
            f"{self.found[uid]} cannot be resized: {why}. It is tried again when this "
            "MalleableJob's spec is edited, or the operator restarts."
        )
        self._refused[uid] = (self._asked_of(uid), Problem(Reason.NOT_RESIZABLE, message))
        self.touched.add(uid)

    def _asked_of(self, uid: str) -> object:
        workload = self.found[uid]
        limits = workload.scaling and workload.scaling.limits
        return self.jobs[uid].declaration.generation, workload.uid, limits

    def _why_refused(self, uid: str) -> Problem | None:
        if uid in self._refused and self._refused[uid][0] != self._asked_of(uid):
            del self._refused[uid]
        return self._refused[uid][1] if uid in self._refused else None

    def _known_of(self, uid: str) -> object:
        return self.jobs[uid].declaration, self.found.get(uid), self._surroundings

    def _why_set_aside(self, uid: str) -> Problem | None:
        if uid in self._set_aside and self._set_aside[uid][0] != self._known_of(uid):
            del self._set_aside[uid]
        return self._set_aside[uid][1] if uid in self._set_aside else None

    def _update_jobs(self) -> set[str]:
        before, self._records = self._records, self._caches.jobs.records()
        if self._imagined:
            self._records = self._imagined | dict(self._records)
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
                if source in self._caches.workloads:
                    self._note_label(before.get(key), records.get(key), targets)
                workload = records.get(key) or before[key]
                yield workload.namespace, workload.name
                if workload.child:
                    yield workload.namespace, workload.child.parent

    def _note_label(self, old: Workload | None, new: Workload | None, targets: Targets) -> None:
        if old:
            self.labelled.pop(old.uid, None)
            if not (new and _request_of(new) == _request_of(old)):
                self._imagined.pop((old.namespace, old.name), None)
        # A part of another workload, such as an MPIJob's launcher, may have inherited the label.
        if not (new and new.pool and new.scaling) or targets.is_part_of_another(new):
            return
        if not new.scaling.draining:
            self.labelled[new.uid] = new
            if self._imagine and (new.namespace, new.name) not in self._imagined:
                self._imagined[new.namespace, new.name] = _imagined_job(new)

    def _admit(self, uid: str, pools: Mapping[str, PoolSpec], targets: Targets) -> None:
        was = self.managed.pop(uid, None)
        for known in (self.found, self.problems, self._awaited, self.routes.of_job):
            known.pop(uid, None)
        if uid not in self.jobs:
            self._pins.pop(uid, None)
            self._set_aside.pop(uid, None)
            self._refused.pop(uid, None)
            self.routes.forget(uid)
            if was and (outcome := targets.outcome_of(was)):
                self.last_outcomes[uid] = outcome
        elif problem := (
            self._resolve(self.jobs[uid], pools, targets)
            or self._why_set_aside(uid)
            or self._why_refused(uid)
        ):
            self.problems[uid] = problem
        else:
            self.managed[uid] = self.found[uid]
        workload = self.managed.get(uid)
        head = workload.scaling.leader if workload and workload.scaling else None
        self.managed_pods.set(uid, workload)
        self.leader_pods.set_selector(
            uid, workload.namespace if workload else "", head.selector if head else None
        )

    def _resolve(
        self, job: MalleableJob, pools: Mapping[str, PoolSpec], targets: Targets
    ) -> Problem | None:
        """Notes the job's workload, and returns what keeps the job from being managed."""
        identity, spec = job.declaration.id, job.declaration.spec
        if spec is None or spec.target is None:
            return job.declaration.problem
        pinned = self._pins.get(identity.uid) or (job.status.target_uid if job.status else None)
        found = targets.find(identity, spec.target, pinned)
        field = _where_pool_is_named(job, found)
        find_pool = partial(self._find_pool, identity.namespace, pools, field)
        pool_problem = _why_no_pool([find_pool(name) for name in spec.pools or [spec.pool]])
        if pool_problem and pool_problem.reason is Reason.POOL_MISSING:
            self._awaited[identity.uid] = self._caches.pools
        if isinstance(found, Workload):
            found = as_waiting(found) if spec.pools else found
            self.found[identity.uid], self._pins[identity.uid] = found, found.uid
            problem = pool_problem or targets.objection_to(found)
            return self._route(job, found, find_pool) if spec.pools and not problem else problem
        if found.reason is Reason.KIND_UNAVAILABLE:
            kind = (spec.target.group, spec.target.kind)
            self._awaited[identity.uid] = self._caches.workloads[kind]
        return found if found.reason is Reason.TARGET_DELETED else pool_problem or found

    def _route(
        self, job: MalleableJob, workload: Workload, find_pool: Callable[[str], PoolSpec | Problem]
    ) -> Problem | None:
        uid, spec = job.declaration.id.uid, job.declaration.spec
        assert spec is not None
        routing = self.routes.routing_of(uid, workload, spec.pools, find_pool)
        if isinstance(routing, Problem):
            return routing
        declaration = replace(job.declaration, spec=replace(spec, pool=routing.pool.name))
        self.jobs[uid], self.routes.of_job[uid] = replace(job, declaration=declaration), routing
        return None

    def _find_pool(
        self, namespace: str, pools: Mapping[str, PoolSpec], field: str, name: str
    ) -> PoolSpec | Problem:
        if pool := pools.get(name):
            if pool.namespace_selector.matches(self._caches.labels_of_namespace(namespace)):
                return pool
            message = f"The namespaceSelector of pool {name} leaves out {namespace}."
            return Problem(Reason.NAMESPACE_NOT_ALLOWED, f"{message} Ask its administrator.")
        if invalid := self._caches.pools.get(("", name)):
            message = f"MalleablePool {name} must be corrected: {invalid.error}."
            return Problem(Reason.POOL_INVALID, message)
        message = f"There is no MalleablePool {name}. Create it, or change {field}."
        return Problem(Reason.POOL_MISSING, message)


def _where_pool_is_named(job: MalleableJob, found: Workload | Problem) -> str:
    """A MalleableJob that was made for a label follows its workload, so an edit would not last."""
    spec = job.declaration.spec
    has_several = bool(spec and spec.pools)
    if isinstance(found, Workload) and found.pool and found.uid in job.declaration.owners:
        source = f"annotation {POOLS_ANNOTATION}" if has_several else f"label {POOL_LABEL}"
        return f"the {source} of {found}"
    return "spec.pools" if has_several else "spec.pool"


def _why_no_pool(found: list[PoolSpec | Problem]) -> Problem | None:
    """None if any of a job's pools is open to it."""
    problems = [each for each in found if isinstance(each, Problem)]
    if len(problems) < len(found):
        return None
    return Problem(problems[0].reason, " ".join(each.message for each in problems))


def _request_of(workload: Workload) -> tuple[object, ...]:
    return workload.uid, workload.pool, workload.width, workload.named_pools


def _imagined_job(workload: Workload) -> MalleableJob:
    item = malleable_job_for(workload)
    stamps = {"generation": 1, "resourceVersion": "", "creationTimestamp": format_time(time.time())}
    item["metadata"] |= stamps | {"uid": f"{workload.uid}/{workload.pool}"}
    return read_malleable_job(item)


def _target_of(job: MalleableJob) -> Key:
    spec = job.declaration.spec
    return job.declaration.id.namespace, spec.target.name if spec and spec.target else ""


def _differences(old: Mapping[_Key, object], new: Mapping[_Key, object]) -> Iterable[_Key]:
    """The keys that were added, changed or removed. An unchanged record is the same object."""
    changed = [key for key, record in new.items() if old.get(key) is not record]
    added = sum(key not in old for key in changed)
    some_were_removed = len(old) + added > len(new)
    return changed + (list(old.keys() - new.keys()) if some_were_removed else [])
