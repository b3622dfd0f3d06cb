"""The work that resizes and crashes cost a job that goes back to its last checkpoint.

A run is a stretch of work at one width. When a resize ends a run, the operator presumes a loss from
the job's checkpoint interval, and takes it off the work done. If the job reports its progress, its
next reports confirm or correct that figure. A report that falls back also teaches the interval.

A learned interval belongs to one run of one job, and is not passed on to the job's family.
"""

import math
from typing import NamedTuple

from hesrpt.control.settings import FRUITLESS_RUNS_BEFORE_HELP, JOINING_TIME
from hesrpt.model.checkpoints import Checkpoints
from hesrpt.model.durations import MAX_SECONDS


class Run(NamedTuple):
    since: float
    """When the work began. During the pause after a resize, this lies in the future."""
    progress: float
    """The fraction of the job that was done when the run began."""
    replicas: int
    """The target's count, which may be more than are ready."""


class Interruption(NamedTuple):
    """A run that a resize ended, kept until reports have shown what was lost. The fields are
    fractions of the job, and `speed` is the fraction that the run did in a second."""

    began: float
    reached: float
    speed: float
    presumed_lost: float = 0.0

    @property
    def kept(self) -> float:
        return max(0.0, self.reached - self.presumed_lost)


class Losses(NamedTuple):
    """What is stored in the job's status."""

    work: float = 0.0
    """All the work that the job has lost, in seconds on one replica."""
    interval: float | None = None
    """The checkpoint interval by which the job's resizes are priced, declared or learned."""
    learned_interval: float | None = None
    fruitless_runs: int = 0
    """How many runs in a row a resize has ended before their first save."""
    run: Run | None = None
    interruption: Interruption | None = None

    def surviving(self, reported: float) -> float:
        """The job's last report, less what a resize is presumed to have undone since."""
        cut = self.interruption
        return min(reported, cut.kept) if cut and cut.presumed_lost else reported


class LossTracker:
    """Keeps one job's `losses` up to date."""

    def __init__(self, stored: Losses) -> None:
        self.losses = stored
        self._declared: float | None = None
        self._can_learn = True

    @property
    def needs_headway(self) -> bool:
        return self.losses.fruitless_runs >= FRUITLESS_RUNS_BEFORE_HELP

    def checkpoints(self, now: float) -> Checkpoints | None:
        """None if a resize is not expected to lose anything."""
        interval, run = self.losses.interval, self.losses.run
        if interval is None:
            return None
        ran_for = max(0.0, now - run.since) if run else 0.0
        return Checkpoints(interval, interval == self._declared, ran_for)

    def declare(self, interval: float | None, *, saves_on_stop: bool) -> None:
        """A declared interval wins over the program's word that it saves when told to stop."""
        self._declared = interval
        self._can_learn = interval is not None or not saves_on_stop
        self._set_learned(self.losses.learned_interval if self._can_learn else None)

    def begin_run(self, run: Run | None) -> None:
        self.losses = self.losses._replace(run=run)

    def interrupt(self, time: float, work: float, rate: float, size: float, reports: bool) -> float:
        """A resize ends the run, with `work` done. Returns the work that is presumed lost."""
        losses, checkpoints = self.losses, self.checkpoints(time)
        if losses.run is None or time <= losses.run.since:
            return 0.0
        lost, fruitless_runs, cut = 0.0, 0, None
        if checkpoints:
            lost = min(work, checkpoints.unsaved * rate)
            has_saved = checkpoints.ran_for >= checkpoints.interval
            fruitless_runs = 0 if has_saved else losses.fruitless_runs + 1
        began, reached = losses.run.progress, min(work / size, 1.0)
        if reports and reached > began:
            speed = (reached - began) / (time - losses.run.since)
            cut = Interruption(began, reached, speed, min(lost / size, reached))
        self.losses = losses._replace(
            work=losses.work + lost, fruitless_runs=fruitless_runs, interruption=cut
        )
        return lost

    def note_old_report(self, fraction: float) -> float:
        """Takes a report from before the resize. Returns the part that is presumed to survive."""
        if cut := self.losses.interruption:
            self.losses = self.losses._replace(interruption=cut._replace(reached=fraction))
        return self.losses.surviving(fraction)

    def note_rise(self, now: float, fraction: float, size: float, report_gap: float) -> float:
        """Takes a report that rose. Returns the change in the lost fraction, which is 0 or less."""
        cut, run = self.losses.interruption, self.losses.run
        if cut is None or run is None:
            return 0.0
        # A small loss can be made good between two reports, so a rise disproves only a large one.
        refund = cut.presumed_lost if cut.presumed_lost > 2 * report_gap * cut.speed else 0.0
        # The old workers may still be at work, so a fall can yet come for a while.
        may_yet_fall = now < run.since + JOINING_TIME
        self.losses = self.losses._replace(
            work=max(0.0, self.losses.work - refund * size),
            fruitless_runs=0 if refund else self.losses.fruitless_runs,
            run=run._replace(progress=run.progress + refund),
            interruption=cut._replace(reached=fraction, presumed_lost=0) if may_yet_fall else None,
        )
        if not may_yet_fall and (learned := self.losses.learned_interval):
            self._set_learned(learned / 2 if learned / 2 > report_gap else None)
        return -refund

    def note_fall(
        self, now: float, before: float, fraction: float, size: float, report_gap: float
    ) -> float:
        """Takes a report that fell. Returns the change in the lost fraction."""
        cut, run = self.losses.interruption, self.losses.run
        if cut is None:
            # No resize is to blame, so this is a crash. It says nothing of what a resize costs.
            more_lost, run = before - fraction, run and run._replace(since=max(now, run.since))
        else:
            more_lost = cut.kept - fraction
            if cut.presumed_lost and abs(more_lost) <= report_gap * cut.speed:
                more_lost = 0.0
            self._learn_from(cut, fraction, report_gap)
        self.losses = self.losses._replace(
            work=max(0.0, self.losses.work + more_lost * size),
            run=run and run._replace(progress=fraction),
            interruption=None,
        )
        return more_lost

    def note_work(self, now: float, fraction: float, speed: float, pause: float) -> None:
        """The new workers have reported. If that is before their pause was expected to end, the
        run's start is moved back to when work at `speed` must have begun."""
        if (run := self.losses.run) and now < run.since:
            since = max(now - max(fraction - run.progress, 0.0) / speed, run.since - pause)
            self.begin_run(run._replace(since=min(since, now)))

    def check_for_a_save(self, now: float) -> float:
        """A save ends a series of fruitless runs. Returns when to check again."""
        run = self.losses.run
        checkpoints = self.checkpoints(now) if self.losses.fruitless_runs else None
        if not (run and checkpoints):
            return math.inf
        if now < (saved_at := run.since + checkpoints.first_save):
            return saved_at
        self.losses = self.losses._replace(fruitless_runs=0)
        return math.inf

    def _learn_from(self, cut: Interruption, resumed_at: float, report_gap: float) -> None:
        """The interval is longer than the time lost, and no longer than the time kept, if any.
        A resize falls anywhere between two saves, so on average it loses half an interval."""
        if not self._can_learn:
            return
        lost = max(cut.reached - resumed_at, 0.0) / cut.speed
        kept = (resumed_at - cut.began) / cut.speed
        ran = lost + kept
        interval, learned = self.losses.interval, self.losses.learned_interval
        fruitless_runs = self.losses.fruitless_runs
        if kept > report_gap:
            fruitless_runs = 0
            if learned or not self._declared:
                learned = max(lost, min(kept, lost + (learned or 2 * lost) / 2))
        elif interval is None:
            fruitless_runs, learned = 1, 2 * ran
        elif ran > (interval if learned else interval + report_gap):
            # The run outlasted the interval and still did not save, so the job is helped at once.
            fruitless_runs, learned = FRUITLESS_RUNS_BEFORE_HELP, 2 * ran
        self.losses = self.losses._replace(fruitless_runs=fruitless_runs)
        self._set_learned(learned and min(max(learned, 0.0), MAX_SECONDS))

    def _set_learned(self, learned: float | None) -> None:
        """Reports can show that a declared interval is too short, but never shorten it."""
        interval, losses = max(self._declared or 0.0, learned or 0.0) or None, self.losses
        if interval != losses.interval or learned != losses.learned_interval:
            self.losses = losses._replace(
                interval=interval,
                learned_interval=learned or None,
                fruitless_runs=losses.fruitless_runs if interval else 0,
            )
