"""Puts the caches together into the snapshot that the cycle reads."""

from collections.abc import Mapping, Sequence
from itertools import chain

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.capacity import Capacity, slots_for
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.membership import count_replicas, sort_pods
from hesrpt.backends.kube.node_table import NodeTable, by_precedence
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.templates import Constraints, Template
from hesrpt.backends.kube.report_access import ReportAccess
from hesrpt.backends.kube.targets import Targets
from hesrpt.control.snapshot import JobView, PoolView, Report, Snapshot, TargetView
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_NAME_LABEL = "kubernetes.io/metadata.name"


class Views:
    def __init__(self, caches: Caches, access: ReportAccess | None = None) -> None:
        self.managed: dict[str, Workload] = {}
        """Each managed job's workload as of the last snapshot, by the job's uid."""
        self._caches = caches
        self._access = access
        self._table = NodeTable((), ())
        self._table_versions = (-1, -1)
        self._requests_seen: dict[str, tuple[Template | None, Amounts]] = {}
        self._pins: dict[str, str] = {}

    def snapshot(self, now: float) -> Snapshot:
        jobs = self._jobs_in_order()
        table, targets = self._node_table(), Targets(self._caches)
        found = [self._admit(job, table, targets) for job in jobs]
        self._remember(jobs, found)

        # Managed workloads choose first: a Deployment's ReplicaSets inherit its consent.
        members, rest = sort_pods(self._caches.pods.records().values(), [*self.managed.values()])
        unmanaged, foreign = sort_pods(rest, targets.consenting())
        capacity = Capacity(table, foreign)
        capacity.place(chain.from_iterable(unmanaged.values()), None, Constraints())

        views = []
        for job, result in zip(jobs, found, strict=True):
            spec = job.declaration.spec
            if isinstance(result, Problem):
                views.append(_job_view(job, ())._replace(problem=result))
            else:
                assert spec is not None
                pods = members.get(result.uid, ())
                target = self._target_view(result, pods, table.pools[spec.pool], capacity)
                view = _job_view(job, pods)._replace(target=target)
                views.append(self._with_refusal_of_reports(view, result))
        pools = {name: PoolView(pool, capacity.slots(name)) for name, pool in table.pools.items()}
        return Snapshot(now, pools, views)

    def _jobs_in_order(self) -> list[MalleableJob]:
        records = self._caches.jobs.records()
        jobs = [records[key] for key in sorted(records) if not records[key].declaration.deleting]
        # Set before the workloads are read, so that no change to one falls between the two.
        self._caches.named_targets = frozenset(
            (job.declaration.id.namespace, spec.target.name)
            for job in jobs
            if (spec := job.declaration.spec) and spec.target
        )
        return jobs

    def _node_table(self) -> NodeTable:
        nodes, pools = self._caches.nodes, self._caches.pools
        if (versions := (nodes.version, pools.version)) != self._table_versions:
            specs = by_precedence(list(pools.records().values()))
            self._table = NodeTable(nodes.records().values(), specs)
            self._table_versions = versions
        return self._table

    def _admit(self, job: MalleableJob, table: NodeTable, targets: Targets) -> Workload | Problem:
        identity, spec = job.declaration.id, job.declaration.spec
        if spec is None or spec.target is None:
            assert job.declaration.problem
            return job.declaration.problem
        if problem := self._pool_problem(identity.namespace, spec, table.pools):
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

    def _remember(self, jobs: Sequence[MalleableJob], found: Sequence[Workload | Problem]) -> None:
        uids = [job.declaration.id.uid for job in jobs]
        self.managed = {
            uid: each for uid, each in zip(uids, found, strict=True) if isinstance(each, Workload)
        }
        self._pins = {uid: self._pins[uid] for uid in uids if uid in self._pins}
        self._pins |= {uid: workload.uid for uid, workload in self.managed.items()}
        for uid in self._requests_seen.keys() - self._pins.values():
            del self._requests_seen[uid]
        if self._access:
            self._access.keep_only(self.managed)

    def _with_refusal_of_reports(self, view: JobView, workload: Workload) -> JobView:
        template = workload.scaling.template if workload.scaling else None
        is_running = view.target is not None and view.target.pods.ready > 0
        if not (self._access and template and template.reports_as and is_running) or view.warning:
            return view
        return view._replace(
            warning=self._access.refusal(view.id, template.reports_as, view.report)
        )

    def _target_view(
        self, workload: Workload, pods: Sequence[Pod], pool: PoolSpec, capacity: Capacity
    ) -> TargetView:
        scaling = workload.scaling
        assert scaling is not None
        requests = self._requests_of(workload.uid, scaling.template, pods, pool)
        own = Constraints(Selector.of_labels(pool.node_selector), pool.tolerations)
        constraints = scaling.template.constraints if scaling.template else own
        fit = capacity.fit(pool.name, constraints, requests)
        stranded = capacity.place(pods, pool.name, constraints)
        counts = count_replicas(scaling, pods, self._table.ready_names)
        return TargetView(
            workload.uid,
            counts.live if scaling.draining else scaling.replicas,
            counts,
            scaling.limits,
            slots_per_replica=slots_for(requests, pool) * scaling.pods_per_replica,
            fit=(fit.pods + stranded) // scaling.pods_per_replica,
            ends_itself=workload.kind.ends_itself,
            draining=scaling.draining,
            outcome=scaling.outcome,
            placement=fit.problem if scaling.template else None,
            last_writer=workload.last_writer,
            resized_at=workload.resized_at,
        )

    def _requests_of(
        self, uid: str, template: Template | None, pods: Sequence[Pod], pool: PoolSpec
    ) -> Amounts:
        """A real pod's, which include injected sidecars and defaults, even after it has gone."""
        if shapes := {pod.requests for pod in pods if not pod.terminating}:
            largest = max(shapes, key=lambda requests: (slots_for(requests, pool), requests))
            self._requests_seen[uid] = (template, largest)
        seen_with, requests = self._requests_seen.get(uid, (None, ()))
        return requests if template is None or seen_with == template else template.requests


def _job_view(job: MalleableJob, pods: Sequence[Pod]) -> JobView:
    declared = job.declaration
    progress = [declared.progress, *(pod.progress for pod in pods if pod.progress)]
    reports = [each for each in progress if isinstance(each, Report)]
    invalid = next((each for each in progress if isinstance(each, Problem)), None)
    return JobView(
        declared.id,
        declared.arrival,
        declared.spec,
        generation=declared.generation,
        report=max(reports, key=lambda report: (report.time, report.fraction), default=None),
        warning=invalid or job.status_problem,
        stored=job.status,
    )
