"""Replay a scenario under each policy, and keep of each replay only what is shown."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hesrpt.model.durations import DAY, format_duration
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.pool import DEFAULT_MAX_WAIT, DEFAULT_POLICY, Objective
from hesrpt.model.speedup import Floats
from hesrpt.model.workload import Replayer, ReplaySettings, Submission, Told
from hesrpt.policy.registry import KNEE_THRESHOLDS, POLICIES, policy_named
from hesrpt.study.comparison.holdings import Holdings, holdings_of
from hesrpt.study.parallel import Progress, run_tasks
from hesrpt.study.summary import Summary, TeamSummary, summarise, summarise_teams

# Below this, starting processes takes longer than the replays.
_FEWEST_JOBS_IN_PARALLEL = 200
# Each process holds all the jobs, so a long trace gets fewer processes unless more are asked for.
_MOST_JOBS_IN_MEMORY = 200_000
_MOST_TIMER_EVENTS = 5_000_000
_LEAST_GAIN = 0.999
SIZE_BLIND = ("rigid", "equi", "fair-speedup")
WITH_TRUE_SIZES = f"{DEFAULT_POLICY} (true)"
"""The name of the replay that shows what better estimates could gain. It is no rival."""


@dataclass(frozen=True, slots=True)
class PolicyRun:
    """The arrays follow the submissions. `holdings` is there if the timeline was kept."""

    settings: ReplaySettings
    summary: Summary
    solo_times: Floats
    flow_times: Floats
    holdings: Holdings | None
    teams: Mapping[str, TeamSummary] = field(default_factory=dict)

    @property
    def slowdowns(self) -> Floats:
        return self.flow_times / self.solo_times

    @property
    def knee_threshold(self) -> float | None:
        name, _, threshold = self.settings.policy.partition("@")
        return float(threshold) if name == "knee" and threshold else None


def parse_policies(text: str) -> list[str]:
    """Read `hesrpt,equi` or `all`."""
    names: list[str] = []
    for word in text.lower().replace(",", " ").split():
        names += POLICIES if word == "all" else [word]
    if not names:
        raise InputError(f"name at least one of {', '.join(POLICIES)}")
    for name in names:
        policy_named(name)
    return list(dict.fromkeys(names))


def plan_replays(
    policies: Sequence[str], common: ReplaySettings, max_wait: float | None
) -> list[tuple[str, ReplaySettings]]:
    """The replays that each policy needs: one, or for `knee` one for each threshold.

    With no `max_wait`, hesrpt has the operator's limit and the baselines have none, as published.
    """
    replays = []
    for policy in policies:
        usual_wait = DEFAULT_MAX_WAIT if policy == DEFAULT_POLICY else math.inf
        settings = replace(common, max_wait=usual_wait if max_wait is None else max_wait)
        if policy in SIZE_BLIND:
            # A job that outlives its size causes a decision, which these would never have made.
            settings = replace(settings, sizes=Told.TRUE)
        variants = [f"knee@{each:g}" for each in KNEE_THRESHOLDS] if policy == "knee" else [policy]
        replays += [(policy, replace(settings, policy=variant)) for variant in variants]
    return replays


def beside_true_sizes(
    replays: Sequence[tuple[str, ReplaySettings]],
) -> list[tuple[str, ReplaySettings]]:
    ours = [settings for policy, settings in replays if policy == DEFAULT_POLICY]
    return [*replays, *((WITH_TRUE_SIZES, replace(each, sizes=Told.TRUE)) for each in ours)]


def check_length(submissions: Sequence[Submission], replays: Iterable[ReplaySettings]) -> None:
    """Refuse a replay whose timers alone would keep it running for hours."""
    for settings in replays:
        timers = {
            "--max-wait": settings.max_wait,
            "--report-interval": settings.report_interval,
            "--checkpoint-interval": settings.checkpoint_interval,
        }
        flag, period = min(((f, t or math.inf) for f, t in timers.items()), key=lambda t: t[1])
        if period == math.inf:
            continue
        times = [settings.solo_time(job.spec) for job in submissions]
        if sum(times) > _MOST_TIMER_EVENTS * period:
            longest = submissions[int(np.argmax(times))]
            raise InputError(
                f"too long to replay with {flag} {format_duration(period)}, which would wake it "
                f"over {_MOST_TIMER_EVENTS:,} times: raise that, or check the sizes (job "
                f"{quoted(longest.name)} alone runs for {max(times) / DAY:,.0f} days)"
            )


def compare(
    replayer: Replayer,
    submissions: Sequence[Submission],
    replays: Sequence[tuple[str, ReplaySettings]],
    workers: int | None = None,
    on_progress: Progress | None = None,
) -> dict[str, PolicyRun]:
    """Each policy's best replay. `on_progress` hears of jobs finished, over all the replays."""
    tasks = [partial(replay_once, replayer, submissions, settings) for _, settings in replays]
    workers = workers or sensible_workers(len(submissions))
    best: dict[str, PolicyRun] = {}
    for (policy, _), outcome in zip(replays, run_tasks(tasks, workers, on_progress), strict=True):
        best[policy] = min(best.get(policy, outcome), outcome, key=_cost)
    if "knee" in best:
        best["knee"] = _past_the_grid(best["knee"], partial(replay_once, replayer, submissions))
    return best


def _past_the_grid(
    best: PolicyRun, run: Callable[[ReplaySettings, Progress], PolicyRun]
) -> PolicyRun:
    """If the best threshold is at an end of the grid, go on that way for as long as it pays."""
    threshold = best.knee_threshold or 0.0
    factor = {min(KNEE_THRESHOLDS): 0.1, max(KNEE_THRESHOLDS): 10.0}.get(threshold)
    while factor:
        threshold *= factor
        further = run(replace(best.settings, policy=f"knee@{threshold:g}"), lambda _done: None)
        if _cost(further) >= _LEAST_GAIN * _cost(best):
            break
        best = further
    return best


def sensible_workers(jobs: int) -> int:
    return 1 if jobs < _FEWEST_JOBS_IN_PARALLEL else max(2, _MOST_JOBS_IN_MEMORY // jobs)


def _cost(outcome: PolicyRun) -> float:
    if outcome.settings.objective is Objective.FLOW_TIME:
        return outcome.summary.mean_flow_time
    return outcome.summary.mean_slowdown


def replay_once(
    replayer: Replayer,
    submissions: Sequence[Submission],
    settings: ReplaySettings,
    on_progress: Progress,
) -> PolicyRun:
    replay = replayer(submissions, settings, on_progress)
    return PolicyRun(
        settings,
        summarise(replay),
        solo_times=np.array([job.solo_time for job in replay.jobs]),
        flow_times=np.array([job.flow_time for job in replay.jobs]),
        holdings=holdings_of(replay) if settings.keep_timeline else None,
        teams={} if settings.max_lag is None else summarise_teams(replay, submissions),
    )
