"""Replays a list of submissions through the operator's own cycle, on a simulated cluster.

Each job is submitted at its arrival time, and runs by its true size and speedup, while the cycle
sees only what the settings let it declare and report. Finishes are collected into a `Replay`.
"""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.workload import SimulatedWorkload
from hesrpt.control.cycle import Cycle
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import DEFAULT_POOL, MAX_WEIGHT, JobSpec
from hesrpt.model.pool import Autoscale, PoolSpec
from hesrpt.model.workload import FinishedJob, Replay, ReplaySettings, Submission, Timeline
from hesrpt.policy.registry import policy_named


def replay(
    submissions: Sequence[Submission],
    settings: ReplaySettings,
    on_progress: Callable[[int], None] | None = None,
) -> Replay:
    """Runs the submissions to their end. This is the simulator's `Replayer`."""
    playback = Playback(submissions, settings, on_progress)
    Driver(playback.cluster, Cycle(playback.cluster).run_once).run_until(done=playback.is_over)
    return playback.result()


class Playback:
    """A simulated cluster whose users submit these jobs, and delete each when it has finished."""

    def __init__(
        self,
        submissions: Sequence[Submission],
        settings: ReplaySettings,
        on_progress: Callable[[int], None] | None = None,
        keep_finished_for: float = 0.0,
    ) -> None:
        policy_named(settings.policy)
        (name, slots), *others = pools = settings.pools or [(DEFAULT_POOL, settings.slots)]
        for submission in submissions:
            _check_can_finish(submission, max(slots for _, slots in pools))
        pool = PoolSpec(
            name,
            objective=settings.objective,
            policy=settings.policy,
            max_wait=settings.max_wait,
            max_weight=MAX_WEIGHT,
            max_lag=settings.max_lag,
        )
        if renting := settings.renting:
            terms = Autoscale(renting.min_nodes, slots, renting.worth, renting.node_delay)
            pool, slots = replace(pool, autoscale=terms), renting.min_nodes
        self.cluster = SimulatedCluster(slots, pool, settings.start_delay, settings.stop_delay)
        self._autoscaler = renting and self.cluster.add_autoscaler(
            renting.node_delay, renting.node_idle
        )
        for name, slots in others:
            self.cluster.add_pool(replace(pool, name=name), slots)
        self.cluster.on_finish = self._record_finish
        if settings.keep_timeline:
            self.cluster.on_resize = self._record_width
        self._submissions = submissions
        self._settings = settings
        self._on_progress = on_progress
        self._keep_finished_for = keep_finished_for
        self._order = sorted(range(len(submissions)), key=lambda at: submissions[at].arrival)
        self._finished: dict[int, FinishedJob] = {}
        self._timeline = Timeline()
        self._noise = random.Random(settings.seed)
        self._submit_in_time(0)

    def is_over(self) -> bool:
        return len(self._finished) == len(self._submissions)

    def result(self) -> Replay:
        if not self.is_over():
            stuck = next(iter(self.cluster.workloads.values())).id.name
            raise InputError(f"job {quoted(stuck)} never finishes under {self._settings.policy}")
        jobs = [self._finished[at] for at in range(len(self._submissions))]
        paid = None
        if self._autoscaler and self._settings.renting:
            before_the_first = self._settings.renting.min_nodes * min(it.arrival for it in jobs)
            paid = self._autoscaler.node_seconds(self.cluster.now) - before_the_first
        return Replay(self._settings, jobs, self._timeline, 2 * len(jobs), paid)

    def _submit_in_time(self, position: int) -> None:
        """Schedules only the next arrival, which keeps the cluster's agenda short."""
        if position == len(self._order):
            return
        submission = self._submissions[self._order[position]]

        def submit() -> None:
            truth = _saving_as_set(submission.spec, self._settings)
            declared = submission.as_told(self._settings.sizes, self._settings.speedups)
            declared = _saving_as_set(declared, self._settings)
            if save_time := self._settings.save_time:
                declared = replace(declared, resize_cost=declared.resize_cost + save_time)
            truth = _in_the_pools(truth, self._settings, has_speeds=True)
            declared = _in_the_pools(declared, self._settings, self._settings.tells_speeds)
            user = submission.user or "default"
            workload = self.cluster.submit(submission.name, truth, declared, user)
            workload.save_time = self._settings.save_time
            workload.family, workload.team = submission.family, submission.team
            self._report_later(workload, 0.0, 0.0)
            self._submit_in_time(position + 1)

        self.cluster.at(submission.arrival, submit)

    def _report_later(self, workload: SimulatedWorkload, done: float, reported: float) -> None:
        if not self._settings.report_interval:
            return

        def report() -> None:
            if workload.outcome:
                return
            now_done = workload.work_at(self.cluster.now) / workload.truth.size
            sigma = self._settings.report_noise
            blur = self._noise.lognormvariate(-(sigma**2) / 2, sigma)
            now_reported = min(max(reported + (now_done - done) * blur, 0.0), 1.0)
            if now_reported != reported:
                self.cluster.report(workload, now_reported)
            self._report_later(workload, now_done, now_reported)

        self.cluster.at(self.cluster.now + self._settings.report_interval, report)

    def _record_width(self, workload: SimulatedWorkload) -> None:
        job = self._order[workload.index]
        self._timeline.append(self.cluster.now, job, workload.replicas)

    def _record_finish(self, workload: SimulatedWorkload) -> None:
        cluster = self.cluster
        self._finished[self._order[workload.index]] = FinishedJob(
            workload.id.name,
            workload.arrival,
            cluster.now,
            workload.truth.size,
            self._settings.solo_time(workload.truth),
            workload.resizes,
            workload.slot_seconds,
            workload.lost_slot_seconds,
        )
        cluster.on_resize(workload)
        # Deleting the job sooner would turn pods that are still stopping into a loss of capacity.
        saving = (workload.save_time or 0.0) if workload.terminating else 0.0
        if delay := max(self._keep_finished_for, saving + cluster.stop_delay):
            cluster.at(cluster.now + delay, lambda: cluster.delete(workload))
        else:
            cluster.delete(workload)
        if self._on_progress:
            self._on_progress(len(self._finished))


def _saving_as_set(spec: JobSpec, settings: ReplaySettings) -> JobSpec:
    """Puts the settings' checkpoint interval or save time in place of the job's own interval."""
    if settings.checkpoint_interval is None and settings.save_time is None:
        return spec
    return replace(spec, checkpoint_interval=settings.checkpoint_interval)


def _in_the_pools(spec: JobSpec, settings: ReplaySettings, has_speeds: bool) -> JobSpec:
    """The job as it runs in any of the replay's pools, whichever it names itself. It runs to its
    end, since a job that is stopped early has no slowdown to compare."""
    spec = spec if spec.time_limit is None else replace(spec, time_limit=None)
    if pools := tuple(name for name, _ in settings.pools):
        speeds = tuple((name, spec.speed_in(name)) for name in pools if has_speeds)
        return replace(spec, pool=pools[0], pools=pools, speeds=speeds, suspend=False)
    if spec.pool != DEFAULT_POOL or spec.pools or spec.suspend:
        return replace(spec, pool=DEFAULT_POOL, pools=(), speeds=(), suspend=False)
    return spec


def _check_can_finish(submission: Submission, slots: int) -> None:
    needed = (submission.declared or submission.spec).min_replicas
    if needed > slots:
        raise InputError(
            f"job {quoted(submission.name)} needs at least {needed} nodes, and the pool has {slots}"
        )
