"""The jobs that `hesrpt plan` is asked about: a file's, or the live cluster's."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hesrpt.backends.dry_run import DryRun
from hesrpt.cli.cluster.options import connected
from hesrpt.cli.planning import Planned, imagined_job
from hesrpt.control.snapshot import JobId, JobView, PoolView, Snapshot
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import DEFAULT_POOL, MAX_WEIGHT, JobSpec
from hesrpt.model.pool import Objective, PoolSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy import closed_form
from hesrpt.study.workloads import read_workload

MAX_JOBS = 10_000

Jobs = Sequence[tuple[JobId, JobSpec]]


def jobs_in(file: Path, role: str = "added") -> Jobs:
    """All count as present now; their arrivals only break ties."""
    submissions = sorted(read_workload(file), key=lambda each: each.arrival)
    if len(submissions) > MAX_JOBS:
        raise InputError(f"{file}: plan takes at most {MAX_JOBS:,} jobs, not {len(submissions):,}")
    return [(JobId("", each.name, f"{role}:{each.name}"), each.spec) for each in submissions]


def snapshot_of_file(file: Path, nodes: int) -> Snapshot:
    jobs = [
        imagined_job(job, replace(spec, pool=DEFAULT_POOL), now=0.0)
        for job, spec in jobs_in(file, role="file")
    ]
    return Snapshot(0.0, {DEFAULT_POOL: PoolView(PoolSpec(max_weight=MAX_WEIGHT), nodes)}, jobs)


def live_snapshot(
    kubeconfig: Path | None, context: str | None, scale_kinds: Sequence[str], nodes: int | None
) -> Snapshot:
    from hesrpt.backends.kube.backend import KubeBackend
    from hesrpt.backends.kube.caches import Caches
    from hesrpt.backends.kube.kinds.catalogue import catalogue

    with connected(kubeconfig, context) as api:
        caches = Caches(api, catalogue(api, scale_kinds))
        caches.load()
        backend = KubeBackend(api, caches, dry_run=True)
        return (DryRun(backend, everything=True, nodes=nodes) if nodes else backend).snapshot()


def supposing(
    snapshot: Snapshot, added: Jobs, objective: Objective | None, resize_cost: float | None
) -> Snapshot:
    for job, spec in added:
        if spec.pool not in snapshot.pools:
            raise InputError(f"--add: job {quoted(job.name)}: there is no pool {quoted(spec.pool)}")

    def costed(view: JobView) -> JobView:
        if view.spec is None or resize_cost is None:
            return view
        return view._replace(spec=replace(view.spec, resize_cost=resize_cost))

    pools = {
        name: pool._replace(spec=replace(pool.spec, objective=objective or pool.spec.objective))
        for name, pool in snapshot.pools.items()
    }
    jobs = [*snapshot.jobs, *(imagined_job(job, spec, snapshot.now) for job, spec in added)]
    return Snapshot(snapshot.now, pools, [costed(view) for view in jobs])


def fluid_plan(file: Path, nodes: int, objective: Objective | None) -> list[Planned]:
    jobs = jobs_in(file)
    curve = jobs[0][1].speedup
    for job, spec in jobs:
        if not isinstance(spec.speedup, PowerLaw) or spec.speedup != curve:
            raise InputError(
                f"{file}: --fluid needs one p for all, and {quoted(job.name)} has {spec.speedup}"
            )
    assert isinstance(curve, PowerLaw)
    sizes = [spec.size for _, spec in jobs]
    by_flow = objective is Objective.FLOW_TIME
    weights = [spec.weight / (1 if by_flow else spec.size) for _, spec in jobs]
    last_first = sorted(range(len(jobs)), key=lambda at: sizes[at] / weights[at])[::-1]
    fractions = closed_form.shares([weights[at] for at in last_first], curve.p)
    shares = dict(zip(last_first, map(float, fractions), strict=True))
    finishes = map(float, closed_form.finish_times(sizes, weights, curve.p, nodes))
    return [
        Planned(
            job, DEFAULT_POOL, shares[at] * nodes, shares[at], end, end * curve(nodes) / spec.size
        )
        for at, ((job, spec), end) in enumerate(zip(jobs, finishes, strict=True))
    ]
