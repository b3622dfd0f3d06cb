"""Puts the watch caches together into the snapshot that the cycle reads.

`Admission` says which workload each job manages. Pods are then sorted into workers, head pods and
the rest, and the rest come off the pools' capacity. Last, the view of each job that has pods or has
changed is rebuilt. If the capacity has changed, so is the view of every unfinished job.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import partial

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.observe.admission import Admission
from hesrpt.backends.kube.observe.missing_pods import MissingPods
from hesrpt.backends.kube.observe.quota_books import Holding
from hesrpt.backends.kube.observe.quota_watch import QuotaWatch, holding_of
from hesrpt.backends.kube.observe.rented_pools import RentedPools
from hesrpt.backends.kube.observe.report_access import ReportAccess
from hesrpt.backends.kube.observe.routes import pool_choice
from hesrpt.backends.kube.observe.runs import abilities_of, job_view
from hesrpt.backends.kube.observe.target_views import Members, target_view, with_abilities
from hesrpt.backends.kube.observe.team_members import members_of
from hesrpt.backends.kube.records.devices import DeviceId
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.backends.kube.room.capacity import Capacity
from hesrpt.backends.kube.room.device_table import DeviceTable
from hesrpt.backends.kube.room.gpu_types import mixed_gpus
from hesrpt.backends.kube.room.leaders import needs_room
from hesrpt.backends.kube.room.needs import NeedsMemory
from hesrpt.backends.kube.room.node_table import NodeTable, by_precedence
from hesrpt.backends.kube.room.other_pods import OtherPodFinder
from hesrpt.backends.listing import JobListing
from hesrpt.control.snapshot import JobView, OtherPod, PoolView, Snapshot
from hesrpt.model.pool import OtherPodsPolicy, PoolSpec
from hesrpt.model.reasons import Problem

_HEAD_POD = "head pod of "
_SPARE_FITS = 64


class Views:
    """Rebuilds only the views of jobs that have pods or have changed, so a backlog costs little."""

    def __init__(
        self,
        caches: Caches,
        access: ReportAccess | None = None,
        missing_pods: MissingPods | None = None,
        *,
        imagine: bool = False,
        server_minor: Callable[[], int | None] = lambda: None,
        with_holders: Container[str] = (),
        quotas: QuotaWatch | None = None,
    ) -> None:
        self.rented = RentedPools(None if imagine else with_holders)
        self._admission = Admission(caches, imagine=imagine, server_minor=server_minor)
        self.routes = self._admission.routes
        self.note_lasting_refusal = self._admission.note_lasting_refusal
        self.labelled = self._admission.labelled
        self.managed = self._admission.managed
        """Each managed job's workload as of the last snapshot, by the job's uid."""
        self._caches = caches
        self._access = access
        self._missing_pods, self._quotas = missing_pods, quotas
        self._table = NodeTable((), ())
        self._table_versions: list[object] = []
        self.mixed_gpus: dict[str, Problem] = {}
        """The warning for each pool whose nodes have unlike GPUs, as of the last snapshot."""
        self._teams: dict[str, tuple[dict[str, str], Problem | None]] = {}
        self._teams_version: object = None
        self._capacity = Capacity(self._table, ())
        # The pods that no grant covers, and those of them that wait for room and are no job's.
        self._unmanaged: Sequence[Pod] = ()
        self._pending: Sequence[Pod] = ()
        self._bare: tuple[NodeTable, list[Pod], Capacity] | None = None
        self._listing = JobListing()
        self._had_pods: set[str] = set()
        # The jobs whose head pod stays while they are parked, and so may need room at any time.
        self._with_a_head: set[str] = set()
        self._needs = NeedsMemory(caches)
        # The jobs whose head pod needs room of its own, and the jobs that would preempt others.
        self._large_head_pods: set[str] = set()
        self._preempting: dict[str, tuple[str, float]] = {}

    def snapshot(self, now: float, complaints: Mapping[str, str] | None = None) -> Snapshot:
        """`complaints` says, for each rented pool, why its nodes may not be coming."""
        while failures := self._update_views():
            for uid, error in failures.items():
                self._admission.set_aside(uid, error)
        # Cleared only now, so that a snapshot that fails loses no change.
        self._admission.touched.clear()
        records = self._caches.pools.records().values()
        stored = {pool.name: pool.status for pool in records if pool.status}
        return self._listing.snapshot(now, self._pool_views(complaints or {}), stored)

    def _update_views(self) -> dict[str, Exception]:
        """Rebuilds the views. Returns any exception that a managed job caused, by the job's uid."""
        table, admission = self._node_table(), self._admission
        touched, failures = admission.touched, dict[str, Exception]()
        admission.update(table.pools)
        # Managed workloads choose first: a Deployment's ReplicaSets inherit its consent.
        workers, rest = admission.managed_pods.sort(self._caches.pods.records().values())
        leaders, rest = admission.leader_pods.sort(rest)
        touched.update(workers, leaders, self._had_pods, self._with_a_head)
        touched.update(self._missing_pods.take_answered() if self._missing_pods else ())
        if self._quotas:
            changed, answered = self._quotas.judge(partial(self._holdings, workers, rest))
            touched.update(answered)
            for uid, workload in self.managed.items() if changed else ():
                if workload.namespace in changed:
                    touched.add(uid)
        self._had_pods = {*workers, *leaders}
        for uid in touched - admission.jobs.keys():
            self._forget(uid)
        members: dict[str, Members | None] = {}

        def for_each(uids: Iterable[str], work: Callable[[str], None]) -> None:
            for uid in uids:
                try:
                    work(uid)
                except Exception as error:
                    if uid not in admission.managed:
                        raise
                    failures[uid] = error

        def find_members(uid: str) -> None:
            members[uid] = self._members_of(uid, workers.get(uid, ()), leaders.get(uid, ()))

        def put_view(uid: str) -> None:
            self._listing.put(self._view_of(admission.jobs[uid], members[uid]))

        for_each(touched, find_members)
        capacity = self._capacity_around(rest, self._small_head_pods(members))
        pools, of_jobs = (
            self._caches.pools.records().values(),
            (*workers.values(), *leaders.values()),
        )
        has_new_template = self.rented.update(table, pools, self._bare_capacity, of_jobs)
        is_alike = capacity.has_the_room_of(self._capacity) and not has_new_template
        if capacity.forget_fits_beyond(2 * len(admission.jobs) + _SPARE_FITS) or not is_alike:
            for_each(filter(self._is_unfinished, admission.managed.keys() - touched), find_members)
        self._capacity = capacity

        present = (admission.jobs[uid].declaration.id for uid in members if uid in admission.jobs)
        for_each((job.uid for job in sorted(present)), put_view)
        return failures

    def _pool_views(self, complaints: Mapping[str, str]) -> dict[str, PoolView]:
        pools, namespaces = self._table.pools, self._caches.namespaces
        if (version := (namespaces.version, pools)) != self._teams_version:
            labels = {name: each for (_, name), each in namespaces.records().items()}
            self._teams = {name: members_of(pool, labels) for name, pool in pools.items()}
            self._teams_version = version
        views = {}
        for name, (members, warning) in self._teams.items():
            # Found first, since the view has the resources that a Pending pod would run short of.
            pods, view = self._other_pods_of(pools[name]), self._capacity.view(name)
            view = view._replace(members=members, warning=warning, other_pods=pods)
            views[name] = self.rented.pool_view(view, complaints)
        return views

    def _other_pods_of(self, pool: PoolSpec) -> tuple[OtherPod, ...]:
        if pool.other_pods is OtherPodsPolicy.IGNORE:
            return ()
        table, labels = self._table, self._caches.labels_of_namespace
        finder = OtherPodFinder(
            pool,
            table,
            self._capacity,
            lambda pod: self._needs.requests_of(pod.namespace, pod, table.devices),
        )
        allows = pool.namespace_selector.matches
        allowed = (pod for pod in self._pending if allows(labels(pod.namespace)))
        return (*finder.running(self._unmanaged, self._bare_capacity), *finder.pending(allowed))

    def _forget(self, uid: str) -> None:
        self._listing.remove(uid, self._last_view(uid))
        self._needs.forget(uid)
        self._needs.forget(_HEAD_POD + uid)
        self._large_head_pods.discard(uid)
        if self._access:
            self._access.forget(uid)
        self._stop_asking_about(uid)

    def _stop_asking_about(self, uid: str) -> None:
        if self._missing_pods:
            self._missing_pods.forget(uid)
        if self._quotas:
            self._quotas.forget(uid)

    def _holdings(
        self, workers: Mapping[str, Sequence[Pod]], rest: Iterable[Pod], namespaces: Container[str]
    ) -> dict[str, list[Holding]]:
        """The pods in each of those namespaces whose quota a job has, or may soon have."""
        found = defaultdict[str, list[Holding]](list)
        for uid, pods in workers.items():
            spec, workload = self._admission.jobs[uid].declaration.spec, self.managed[uid]
            if spec and workload.scaling and workload.namespace in namespaces:
                found[workload.namespace].append(holding_of(spec, workload.scaling, len(pods)))
        ready = self._table.ready_names
        for pod in rest:
            # A pod on a dead node may never go, so no job waits for it.
            if pod.leaves_soon and pod.namespace in namespaces and pod.node in ready:
                found[pod.namespace].append(Holding(None, pod.requests))
        return found

    def _is_unfinished(self, uid: str) -> bool:
        scaling = self.managed[uid].scaling
        return not (scaling and scaling.outcome)

    def _members_of(
        self, uid: str, workers: Sequence[Pod], leaders: Sequence[Pod]
    ) -> Members | None:
        self._preempting.pop(uid, None)
        self._with_a_head.discard(uid)
        workload, job = self.managed.get(uid), self._admission.jobs.get(uid)
        if not (workload and workload.scaling and job and job.declaration.spec):
            return None
        scaling, table = workload.scaling, self._table
        pool = table.pools[job.declaration.spec.pool]
        needs_of = partial(self._needs.of, workload.namespace, pool, table.devices)
        needs = needs_of(uid, scaling.template, workers)
        if needs.priority > 0 and not scaling.outcome:
            self._preempting[uid] = (pool.name, needs.priority)
        if scaling.leader is None:
            return Members(needs, workers)
        if scaling.leader.stays_when_parked and not scaling.draining:
            self._with_a_head.add(uid)
        leader = needs_of(_HEAD_POD + uid, scaling.leader.template, leaders)
        if needs_room(leader, leaders, needs.requests, pool, table):
            self._large_head_pods.add(uid)
        is_outside = any(pod.node and pod.node not in table.positions[pool.name] for pod in leaders)
        has_room = uid in self._large_head_pods and not is_outside and not scaling.outcome
        return Members(needs, workers, leaders, leader if has_room else None)

    def _small_head_pods(self, members: Mapping[str, Members | None]) -> list[Pod]:
        """The head pods that no grant covers: they are small, or stay when a job is parked."""
        return [
            pod
            for uid, each in members.items()
            if each and (each.leader is None or uid in self._with_a_head)
            for pod in each.leaders
        ]

    def _capacity_around(self, pods: Sequence[Pod], head_pods: Sequence[Pod]) -> Capacity:
        """The pools' capacity around the pods that no grant covers."""
        consenting, foreign = self._admission.consenting_pods.sort(pods)
        self._pending = [pod for pod in foreign if pod.lacks_room and not pod.node]
        of_heads, heads = self._admission.consenting_pods.sort(head_pods)
        foreign += heads
        leaving: list[Pod] = []
        refused: list[Pod] = []
        for (_, workload), its_pods in (*consenting.items(), *of_heads.items()):
            for pod in its_pods:
                # A job that has a problem keeps its slots, however small its pods are.
                stays = refused if workload in self._caches.named_targets else foreign
                # A deleted workload is filed by its uid, and its pods are about to be collected.
                is_doomed = pod.controller == workload and not pod.terminating
                (leaving if pod.leaves_soon or is_doomed else stays).append(pod)
        self._unmanaged = foreign + refused
        priorities = dict(sorted(self._preempting.values()))
        capacity = Capacity(self._table, foreign, self._claimed_by(foreign), priorities)
        capacity.place(refused, None, Constraints())
        capacity.release(leaving)
        return capacity

    def _bare_capacity(self) -> Capacity:
        """The capacity around only the pods that every node has, which seldom change."""
        table, pods = self._table, [pod for pod in self._unmanaged if pod.part_of_node]
        if self._bare is None or self._bare[0] is not table or self._bare[1] != pods:
            self._bare = table, pods, Capacity(table, pods)
        return self._bare[2]

    def _claimed_by(self, foreign: Sequence[Pod]) -> list[DeviceId]:
        """The devices that foreign pods' ResourceClaims take. A ResourceClaim whose pod has gone is
        about to be freed, and must not shrink the pool."""
        claims = self._caches.claims.records()
        names = {(pod.namespace, pod.name) for pod in foreign} if claims else set()
        return [
            device
            for (namespace, _), claim in claims.items()
            if not claim.pods or any((namespace, pod) in names for pod in claim.pods)
            for device in claim.devices
        ]

    def _last_view(self, uid: str) -> JobView | None:
        view, outcome = self._listing.get(uid), self._admission.last_outcomes.pop(uid, None)
        if not (view and view.target and outcome):
            return None
        return view._replace(target=view.target._replace(outcome=outcome, draining=True))

    def _node_table(self) -> NodeTable:
        caches = self._caches
        versions: list[object] = [caches.nodes.version, caches.declared_pools()]
        versions += [caches.slices.version, caches.device_classes.version]
        if versions != self._table_versions:
            specs = by_precedence(list(caches.pools.records().values()))
            classes = {name: each for (_, name), each in caches.device_classes.records().items()}
            devices = DeviceTable(caches.slices.records().values(), classes)
            self._table = NodeTable(caches.nodes.records().values(), specs, devices)
            self._table_versions = versions
            found = {name: mixed_gpus(self._table, name) for name in self._table.pools}
            self.mixed_gpus = {name: problem for name, problem in found.items() if problem}
        return self._table

    def _view_of(self, job: MalleableJob, members: Members | None) -> JobView:
        uid, spec = job.declaration.id.uid, job.declaration.spec
        workload = self._admission.found.get(uid)
        if spec is None or workload is None or members is None:
            self._stop_asking_about(uid)
            return job_view(job, workload, ())._replace(problem=self._admission.problems[uid])
        view = job_view(job, workload, [*members.workers, *members.leaders])
        if self._missing_pods and (scaling := workload.scaling):
            found = self._missing_pods.why(uid, workload, members.workers)
            trouble = scaling.trouble or found
            workload = workload._replace(scaling=scaling._replace(trouble=trouble))
        target = target_view(workload, members, spec.pool, self._table, self._capacity)
        target = self.rented.target_view(target, spec.pool, members)
        target = with_abilities(target, able := abilities_of(job, workload), members.workers)
        if routing := self.routes.of_job.get(uid):
            room = (self._table, self._capacity, self.rented)
            choice = pool_choice(routing, workload, members, able, *room)
            view = view._replace(choice=choice)
        template = workload.scaling.template if workload.scaling else None
        warning = view.warning
        if self._access and template and template.reports_as and target.pods.ready:
            warning = warning or self._access.refusal(view.id, template.reports_as, view.report)
        if self._quotas and (scaling := workload.scaling):
            is_rented = any(map(self.rented.has, spec.pools or (spec.pool,)))
            view = self._quotas.with_quotas(
                view, scaling, len(members.workers), is_rented=is_rented
            )
        if template and template.packs:
            view = view._replace(packs=True)
        family = job.declaration.family or workload.family
        warning = warning or workload.warning
        return view._replace(target=target, warning=warning, family=family, unmanaged=None)
