"""Puts the caches together into the snapshot that the cycle reads."""

from collections.abc import Sequence
from itertools import chain

from hesrpt.backends.kube.admission import Admission
from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.capacity import Capacity, slots_for
from hesrpt.backends.kube.membership import count_replicas
from hesrpt.backends.kube.node_table import NodeTable, by_precedence
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.templates import Constraints, Template
from hesrpt.backends.kube.report_access import ReportAccess
from hesrpt.backends.kube.runs import job_view
from hesrpt.backends.listing import JobListing
from hesrpt.control.snapshot import JobView, PoolView, Snapshot, TargetView
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Selector


class Views:
    """Rebuilds only the views of jobs that have pods or have changed, so a backlog costs little."""

    def __init__(
        self, caches: Caches, access: ReportAccess | None = None, *, imagine: bool = False
    ) -> None:
        self._admission = Admission(caches, imagine=imagine)
        self.labelled = self._admission.labelled
        self.managed = self._admission.managed
        """Each managed job's workload as of the last snapshot, by the job's uid."""
        self._caches = caches
        self._access = access
        self._table = NodeTable((), ())
        self._table_versions = (-1, -1)
        self._capacity = Capacity(self._table, ())
        self._listing = JobListing()
        self._had_pods: set[str] = set()
        self._requests_seen: dict[str, tuple[Template | None, Amounts]] = {}

    def snapshot(self, now: float) -> Snapshot:
        table, admission = self._node_table(), self._admission
        # Cleared only at the end, so that a snapshot that fails loses no change.
        touched = admission.touched
        admission.update(table.pools)
        # Managed workloads choose first: a Deployment's ReplicaSets inherit its consent.
        members, rest = admission.managed_pods.sort(self._caches.pods.records().values())
        unmanaged, foreign = admission.consenting_pods.sort(rest)
        capacity = Capacity(table, foreign)
        capacity.place(chain.from_iterable(unmanaged.values()), None, Constraints())
        touched.update(members, self._had_pods)
        touched.update(() if capacity.has_the_room_of(self._capacity) else admission.jobs)
        self._capacity, self._had_pods = capacity, set(members)

        for uid in touched - admission.jobs.keys():
            self._listing.remove(uid, self._last_view(uid))
            self._requests_seen.pop(uid, None)
            if self._access:
                self._access.forget(uid)
        present = [admission.jobs[uid] for uid in touched if uid in admission.jobs]
        for job in sorted(present, key=lambda job: job.declaration.id):
            self._listing.put(self._view_of(job, members.get(job.declaration.id.uid, ())))
        touched.clear()
        pools = {name: PoolView(pool, capacity.slots(name)) for name, pool in table.pools.items()}
        return Snapshot(now, pools, self._listing.publish())

    def _last_view(self, uid: str) -> JobView | None:
        view, outcome = self._listing.get(uid), self._admission.last_outcomes.pop(uid, None)
        if not (view and view.target and outcome):
            return None
        return view._replace(target=view.target._replace(outcome=outcome, draining=True))

    def _node_table(self) -> NodeTable:
        nodes, pools = self._caches.nodes, self._caches.pools
        if (versions := (nodes.version, pools.version)) != self._table_versions:
            specs = by_precedence(list(pools.records().values()))
            self._table = NodeTable(nodes.records().values(), specs)
            self._table_versions = versions
        return self._table

    def _view_of(self, job: MalleableJob, pods: Sequence[Pod]) -> JobView:
        uid, spec = job.declaration.id.uid, job.declaration.spec
        workload = self._admission.found.get(uid)
        view = job_view(job, workload, pods)
        if spec is None or workload is None or uid not in self.managed:
            return view._replace(problem=self._admission.problems[uid])
        view = view._replace(unmanaged=None)
        target = self._target_view(uid, pods, self._table.pools[spec.pool], self._capacity)
        template = workload.scaling.template if workload.scaling else None
        warning = view.warning
        if self._access and template and template.reports_as and target.pods.ready:
            warning = warning or self._access.refusal(view.id, template.reports_as, view.report)
        family = job.declaration.family or workload.family
        return view._replace(target=target, warning=warning, family=family)

    def _target_view(
        self, uid: str, pods: Sequence[Pod], pool: PoolSpec, capacity: Capacity
    ) -> TargetView:
        workload = self.managed[uid]
        scaling = workload.scaling
        assert scaling is not None
        requests = self._requests_of(uid, scaling.template, pods, pool)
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
            shards=scaling.shards,
        )

    def _requests_of(
        self, uid: str, template: Template | None, pods: Sequence[Pod], pool: PoolSpec
    ) -> Amounts:
        """What one replica asks for. A real pod's requests include injected sidecars and defaults,
        so once seen they replace the template's, until the template changes."""
        if shapes := {pod.requests for pod in pods if not pod.terminating}:
            largest = max(shapes, key=lambda requests: (slots_for(requests, pool), requests))
            self._requests_seen[uid] = (template, largest)
        seen_with, requests = self._requests_seen.get(uid, (None, ()))
        return requests if template is None or seen_with == template else template.requests
