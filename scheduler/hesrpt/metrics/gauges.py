"""Gauges, rebuilt whole at each scrape so that a job's series vanish with the job."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hesrpt import __version__
from hesrpt.control.estimate.ledger import size_and_remaining
from hesrpt.control.pool_status import RentalStatus
from hesrpt.control.report.pools import PoolReport, TeamReport
from hesrpt.control.report.publisher import JobReport
from hesrpt.control.runtime.operator import Overview
from hesrpt.control.status import Phase
from hesrpt.model.reasons import Reason


class Vitals(NamedTuple):
    """The process at the moment of a scrape. A standby has no summary."""

    now: float
    summary: Overview | None
    heartbeat_age: float = 0.0
    watch_ages: Mapping[str, float] = {}


def _running_slowdown(job: JobReport, now: float) -> float:
    size, _ = size_and_remaining(job.size, job.status.ledger.work_at(now))
    return max(0.0, now - job.arrival) * job.best_speedup / size


def _waited(job: JobReport, now: float) -> float:
    since = job.status.waiting_since
    return 0.0 if since is None or job.status.ready_replicas else max(0.0, now - since)


_JOB_GAUGES: dict[str, tuple[str, Callable[[JobReport, float], float | None]]] = {
    "desired_replicas": (
        "The decision, in dry-run too.",
        lambda job, _: job.status.desired_replicas,
    ),
    "granted_replicas": (
        "The count on the target, which trails the decision while room is freed.",
        lambda job, _: job.status.replicas,
    ),
    "ready_replicas": (
        "Replicas whose work is being counted; pretended in dry-run.",
        lambda job, _: job.status.ready_replicas,
    ),
    "actual_replicas": (
        "Replicas that are really ready, in dry-run too.",
        lambda job, _: job.actual_replicas,
    ),
    "share": ("The decision as a fraction of the pool.", lambda job, _: job.status.share),
    "progress": (
        "The estimated fraction of its work that is done.",
        lambda job, now: job.status.progress_at(now),
    ),
    "lost_work_seconds": (
        "The work that it has lost by going back to checkpoints, in seconds on one replica.",
        lambda job, _: job.status.losses.work,
    ),
    "running_slowdown": ("Its age over its time alone in the pool.", _running_slowdown),
    "waiting_seconds": ("Time since its last useful turn; 0 while it runs.", _waited),
    "estimated_finish_timestamp_seconds": (
        "When it will finish if no other job arrives.",
        lambda job, _: job.status.outlook.finish if job.status.outlook else None,
    ),
}

_POOL_GAUGES: dict[str, tuple[str, Callable[[PoolReport], float]]] = {
    "capacity_slots": ("Room for managed jobs.", lambda pool: pool.view.slots),
    "granted_slots": ("Room that the targets' counts ask for.", lambda pool: pool.granted_slots),
    "used_slots": (
        "Room that is granted or still held by pods that are stopping.",
        lambda pool: pool.held_slots,
    ),
    "max_wait_seconds": ("The pool's maxWait.", lambda pool: pool.view.spec.max_wait),
    "dry_run": ("1 if the pool's resizes are only pretended.", lambda pool: pool.view.spec.dry_run),
}

_RENTAL_GAUGES: dict[str, tuple[str, Callable[[RentalStatus], float]]] = {
    "wanted_nodes": ("The nodes that a rented pool asks for.", lambda rental: rental.wanted),
    "nodes": ("The nodes that a rented pool has.", lambda rental: rental.nodes),
    "idle_nodes": (
        "Those of a rented pool's nodes that are not in use.",
        lambda rental: rental.idle,
    ),
}

_TEAM_GAUGES: dict[str, tuple[str, Callable[[TeamReport, float], float | None]]] = {
    "wanted_slots": ("What its jobs could use.", lambda team, _: team.account.wanted),
    "entitled_slots": ("Its fair share, given that.", lambda team, _: team.account.entitlement),
    "used_slots": ("What it is granted or still holds.", lambda team, _: team.held_slots),
    "guaranteed_slots": ("Its guarantee, as declared.", lambda team, _: team.team.guaranteed),
    "limit_slots": ("Its limit, if it has one.", lambda team, _: team.team.limit),
    "unmet_guarantee_slots": (
        "The part of its guarantee that its jobs could use, and do not have.",
        lambda team, _: max(0, team.account.usable_guarantee - team.held_slots),
    ),
    "lag_slot_seconds": (
        "How far it has fallen behind its entitlement.",
        lambda team, now: team.account.lag_at(now),
    ),
    "owed": (
        "1 while it is given its entitlement because of its lag.",
        lambda team, _: team.account.owed_since is not None,
    ),
}


class Gauges(Collector):
    def __init__(self, vitals: Callable[[], Vitals]) -> None:
        self._vitals = vitals

    def collect(self) -> Iterator[Metric]:
        vitals = self._vitals()
        yield from _process_gauges(vitals)
        summary = vitals.summary or Overview()
        for name, (text, of_pool) in _POOL_GAUGES.items():
            rows = [((pool.view.spec.name,), of_pool(pool)) for pool in summary.pools]
            yield _gauge(f"pool_{name}", text, ("pool",), rows)
        yield from _rental_metrics(summary, vitals.now)
        yield from _team_metrics(summary, vitals.now)
        yield from _job_gauges(summary, vitals.now)


def _rental_metrics(summary: Overview, now: float) -> Iterator[Metric]:
    statuses = {(pool.view.spec.name,): pool.status for pool in summary.pools}
    rentals = {key: status.rental for key, status in statuses.items() if status.rental}
    for name, (text, of_rental) in _RENTAL_GAUGES.items():
        rows = [(key, of_rental(rental)) for key, rental in rentals.items()]
        yield _gauge(f"pool_{name}", text, ("pool",), rows)
    late = {key for key in rentals if Reason.NODES_OVERDUE in dict(statuses[key].problems)}
    rows = [(key, (each.wanted - each.nodes) * (key in late)) for key, each in rentals.items()]
    text = "The nodes that a rented pool has waited for, for over three times its nodeDelay."
    yield _gauge("pool_overdue_nodes", text, ("pool",), rows)
    text = "The slots of a rented pool's nodes, times how long it has had them."
    rented = CounterMetricFamily("hesrpt_pool_rented_slot_seconds", text, labels=("pool",))
    for key, rental in rentals.items():
        rented.add_metric(key, rental.slot_seconds_at(now))
    yield rented


def _team_metrics(summary: Overview, now: float) -> Iterator[Metric]:
    labels = ("pool", "team")
    teams = {(p.view.spec.name, each.team.name): each for p in summary.pools for each in p.teams}
    for name, (text, of_team) in _TEAM_GAUGES.items():
        rows = [(key, of_team(team, now)) for key, team in teams.items()]
        yield _gauge(f"team_{name}", text, labels, rows)
    text = "The slots that it has held, times how long. It starts again with each leader."
    used = CounterMetricFamily("hesrpt_team_slot_seconds", text, labels=labels)
    for key, team in teams.items():
        used.add_metric(key, team.slot_seconds_at(now))
    yield used


def _process_gauges(vitals: Vitals) -> Iterator[GaugeMetricFamily]:
    yield _gauge("build_info", "Always 1.", ("version",), [((__version__,), 1)])
    leads = vitals.summary is not None
    yield _gauge("leader", "1 on the replica that is acting, else 0.", (), [((), leads)])
    yield _gauge(
        "heartbeat_age_seconds",
        "Time since the loop last came round; it does each second, unless a cycle is running.",
        (),
        [((), vitals.heartbeat_age)],
    )
    yield _gauge(
        "watch_age_seconds",
        "Time since a watch last heard from the API server.",
        ("resource",),
        [((resource,), age) for resource, age in vitals.watch_ages.items()],
    )


def _job_gauges(summary: Overview, now: float) -> Iterator[GaugeMetricFamily]:
    phases = Counter({(pool.view.spec.name, phase): 0 for pool in summary.pools for phase in Phase})
    phases.update((job.pool, job.status.phase) for job in summary.jobs)
    yield _gauge("jobs", "MalleableJobs by phase.", ("pool", "phase"), phases.items())

    unfinished = [job for job in summary.jobs if not job.status.phase.is_final]
    labels = ("pool", "job_namespace", "malleablejob")
    keys = [(job.pool, job.id.namespace, job.id.name) for job in unfinished]
    for name, (text, of_job) in _JOB_GAUGES.items():
        rows = zip(keys, (of_job(job, now) for job in unfinished), strict=True)
        yield _gauge(f"job_{name}", text, labels, rows)
    yield _gauge(
        "job_unmet_condition",
        "1 for each condition of a job that is False, with its reason.",
        (*labels, "condition", "reason"),
        [
            ((*key, condition.type, condition.reason), 1)
            for key, job in zip(keys, unfinished, strict=True)
            for condition in job.status.conditions
            if not condition.holds
        ],
    )


def _gauge(
    name: str,
    text: str,
    labels: tuple[str, ...],
    rows: Iterable[tuple[tuple[str, ...], float | None]],
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"hesrpt_{name}", text, labels=labels)
    for values, number in rows:
        if number is not None and math.isfinite(number):
            family.add_metric([str(value) for value in values], float(number))
    return family
