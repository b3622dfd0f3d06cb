"""The figures by which replays are compared."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from hesrpt.model.durations import HOUR
from hesrpt.model.workload import FinishedJob, Replay, ReplaySettings, Submission, Timeline


@dataclass(frozen=True, slots=True)
class Summary:
    """Times are seconds. The largest jobs are the tenth with the longest run times when alone.

    `utilisation` is the part of the pool that was held from the first arrival to the last finish.
    `lost_share` is the part of the slot time held whose work was lost to resizes. Where nodes are
    rented, `slot_hours` is what was paid for, and `utilisation` is a part of that.
    """

    mean_slowdown: float
    median_slowdown: float
    p99_slowdown: float
    max_slowdown: float
    mean_flow_time: float
    largest_jobs_flow_time: float
    resizes_per_job: float
    utilisation: float
    makespan: float
    lost_share: float = 0.0
    slot_hours: float | None = None


def summarise(replay: Replay) -> Summary:
    jobs = replay.jobs
    slowdowns = np.array([job.slowdown for job in jobs])
    flow_times = np.array([job.flow_time for job in jobs])
    by_length = np.argsort([job.solo_time for job in jobs], kind="stable")
    largest = by_length[-max(1, len(jobs) // 10) :]
    makespan = max(job.finish for job in jobs) - min(job.arrival for job in jobs)
    paid = replay.paid_slot_seconds
    available = replay.settings.slots * makespan if paid is None else paid
    held = sum(job.slot_seconds for job in jobs)
    return Summary(
        mean_slowdown=float(slowdowns.mean()),
        median_slowdown=float(np.median(slowdowns)),
        p99_slowdown=float(np.percentile(slowdowns, 99)),
        max_slowdown=float(slowdowns.max()),
        mean_flow_time=float(flow_times.mean()),
        largest_jobs_flow_time=float(flow_times[largest].mean()),
        resizes_per_job=sum(job.resizes for job in jobs) / len(jobs),
        utilisation=held / available if available else 0.0,
        makespan=makespan,
        lost_share=sum(job.lost_slot_seconds for job in jobs) / held if held else 0.0,
        slot_hours=None if paid is None else paid / HOUR,
    )


@dataclass(frozen=True, slots=True)
class TeamSummary:
    jobs: int
    mean_slowdown: float
    mean_flow_time: float
    slot_seconds: float


def summarise_teams(replay: Replay, submissions: Sequence[Submission]) -> dict[str, TeamSummary]:
    teams = defaultdict(list)
    for submission, job in zip(submissions, replay.jobs, strict=True):
        teams[submission.team or submission.user or "default"].append(job)
    return {
        team: TeamSummary(
            len(jobs),
            fmean(job.slowdown for job in jobs),
            fmean(job.flow_time for job in jobs),
            sum(job.slot_seconds for job in jobs),
        )
        for team, jobs in sorted(teams.items())
    }


def summarise_record(
    submissions: Sequence[Submission], slots: int, pools: tuple[tuple[str, int], ...] = ()
) -> Summary | None:
    """What the site saw, if it recorded most jobs' waits. Slowdown is over the same run time alone
    as in a replay, so that the two can be compared."""
    jobs, settings = [], ReplaySettings(slots, pools=pools)
    for job in submissions:
        if job.recorded:
            wait, run_time, width = job.recorded
            finish, alone = job.arrival + wait + run_time, settings.solo_time(job.spec)
            held = run_time * width
            jobs.append(FinishedJob(job.name, job.arrival, finish, job.spec.size, alone, 1, held))
    if 2 * len(jobs) <= len(submissions):
        return None
    return summarise(Replay(settings, jobs, Timeline(), events=0))
