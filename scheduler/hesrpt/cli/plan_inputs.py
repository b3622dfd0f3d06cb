"""The jobs that `hesrpt plan` is asked about: a file's, or the live cluster's."""

from collections.abc import Mapping, Sequence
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
from hesrpt.model.workload import Submission
from hesrpt.policy import closed_form
from hesrpt.study.workloads import read_workload

MAX_JOBS = 10_000

Jobs = Sequence[tuple[JobId, JobSpec]]


def jobs_in(file: Path, role: str = "added") -> Jobs:
    return [(_id_of(each, role), each.spec) for each in submissions_in(file)]


def submissions_in(file: Path, teams: str | None = None) -> list[Submission]:
    """All count as present now; their arrivals only break ties."""
    submissions = sorted(read_workload(file, teams), key=lambda each: each.arrival)
    if len(submissions) > MAX_JOBS:
        raise InputError(f"{file}: plan takes at most {MAX_JOBS:,} jobs, not {len(submissions):,}")
    return submissions


def _id_of(job: Submission, role: str) -> JobId:
    return JobId("", job.name, f"{role}:{job.name}")


def snapshot_of_file(
    file: Path, nodes: int, teams: str | None = None, max_lag: float | None = None
) -> Snapshot:
    jobs = []
    for each in submissions_in(file, teams):
        spec = replace(each.spec, pool=DEFAULT_POOL, pools=(), speeds=())
        view = imagined_job(_id_of(each, "file"), spec, now=0.0)
        jobs.append(view._replace(team=each.team))
    pool = PoolSpec(max_weight=MAX_WEIGHT, max_lag=max_lag)
    return Snapshot(0.0, {DEFAULT_POOL: PoolView(pool, nodes)}, jobs)


def added_to(
    snapshot: Snapshot, file: Path, teams: str | None, namespace: str | None
) -> tuple[Jobs, dict[JobId, str]]:
    """The jobs of `--add`, and the team of each: by its column, or else by its namespace."""
    jobs, teams_by_job = [], {}
    for each in submissions_in(file, teams):
        jobs.append((_id_of(each, "added"), each.spec))
        if pool := snapshot.pools.get(each.spec.pool):
            team = each.team or pool.team_of(namespace or each.user or "default")
            teams_by_job[_id_of(each, "added")] = team
    return jobs, teams_by_job


def live_snapshot(
    kubeconfig: Path | None, context: str | None, scale_kinds: Sequence[str], nodes: int | None
) -> Snapshot:
    from hesrpt.backends.kube.backend import KubeBackend
    from hesrpt.backends.kube.caches import Caches
    from hesrpt.backends.kube.kinds.catalogue import catalogue
    from hesrpt.backends.kube.user.user_rights import check_may_plan

    with connected(kubeconfig, context) as api:
        check_may_plan(api)
        caches = Caches(api, catalogue(api, scale_kinds))
        caches.load()
        backend = KubeBackend(api, caches, dry_run=True)
        return (DryRun(backend, everything=True, nodes=nodes) if nodes else backend).snapshot()


def supposing(
    snapshot: Snapshot,
    added: Jobs,
    objective: Objective | None,
    resize_cost: float | None,
    teams: Mapping[JobId, str] | None = None,
) -> Snapshot:
    for job, spec in added:
        if snapshot.pools.keys().isdisjoint(spec.pools or [spec.pool]):
            raise InputError(f"--add: job {quoted(job.name)}: there is no pool {quoted(spec.pool)}")

    def costed(view: JobView) -> JobView:
        if view.spec is None or resize_cost is None:
            return view
        return view._replace(spec=replace(view.spec, resize_cost=resize_cost))

    pools = {
        name: pool._replace(spec=replace(pool.spec, objective=objective or pool.spec.objective))
        for name, pool in snapshot.pools.items()
    }
    jobs = list(snapshot.jobs)
    for job, spec in added:
        jobs.append(imagined_job(job, spec, snapshot.now)._replace(team=(teams or {}).get(job, "")))
    return snapshot._replace(pools=pools, jobs=[costed(view) for view in jobs])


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
