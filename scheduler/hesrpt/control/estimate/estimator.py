"""Counts one job's work, and corrects the job's estimate by the progress that it reports.

Work grows at the speedup of the job's ready replicas, and stands still in the pause of a resize.
Each report replaces that count with the job's own figure, and refits the size and the curve. A
sharded Job that does not report is corrected by its completions.
"""

import math
from dataclasses import replace

from hesrpt.control import settings
from hesrpt.control.estimate.doubt import Doubt
from hesrpt.control.estimate.inherited import expected_pauses, first_curve
from hesrpt.control.estimate.ledger import Ledger, Unmeasured, overrun_point, size_and_remaining
from hesrpt.control.estimate.losses import LossTracker, Run
from hesrpt.control.estimate.shards import size_by_shards
from hesrpt.control.estimate.speeds import SpeedTracker
from hesrpt.control.snapshot import Report, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.inference.learning import Estimate, Learned, learn
from hesrpt.inference.patience import next_patience
from hesrpt.inference.pauses import PauseTimer
from hesrpt.inference.priors import Prior
from hesrpt.model.job import MIN_SIZE, JobSpec, clamped_size
from hesrpt.model.speedup import PowerLaw, Speedup


class Estimator:
    """`current` is what the job declared, until its reports or its shards say otherwise. Before
    that, `doubt` is set if history says that the job's size is not to be taken as exact."""

    def __init__(self, stored: JobStatus) -> None:
        self.ledger, self.unmeasured = stored.ledger, stored.unmeasured
        self.declared, self.learned = stored.declared, stored.learned
        self.reported, self.reported_at = stored.reported, stored.reported_at
        self.report_gap = stored.report_gap
        self.current = stored.estimate or Estimate(1.0, PowerLaw(1.0))
        self.completed, self.adopted_late = stored.completed, stored.adopted_late
        self.prior = Prior()
        self.doubt: Doubt | None = None
        self.first_patience = math.inf
        self.pause_timer = PauseTimer(stored.pauses)
        self.loss_tracker = LossTracker(stored.losses)
        self.is_saving = self.is_silent = False
        self.review_at = math.inf
        self._speeds = SpeedTracker(self.learned.measurements if self.learned else ())
        self._last_report_stamp = self._last_pod_stamp = 0.0
        # The end of the last pause in which a report came.
        self._pause_with_a_report = 0.0
        # The log of how far reports have moved the time left, since they last caused a decision.
        self._drift = 0.0
        self._work_at_last_overrun = 0.0
        self._has_seen_target, self._has_run = False, self.ledger.ready > 0
        # The count at which all replicas were last ready. None while the job is being resized.
        self._settled_at: int | None = None

    @property
    def has_counted_it_all(self) -> bool:
        return (self._has_run or self.ledger.work > 0) and not self.adopted_late

    @property
    def knows_its_speed(self) -> bool:
        return bool(self._speeds.measurements())

    @property
    def overrunning(self) -> bool:
        return self._work_at_last_overrun > 0

    def count(self, now: float, spec: JobSpec, target: TargetView, report: Report | None) -> bool:
        """Returns whether the estimate has moved enough to matter to a decision."""
        spec = spec if spec.has_speedup else replace(spec, speedup=self._curve_for(spec, target))
        self.choose_pauses(spec)
        if self.declared != (spec.size, spec.speedup):
            self._redeclare(now, spec)
        # Shards work apart, so a resize sends none of those that stay back to a checkpoint.
        interval = spec.checkpoint_interval if target.shards <= 1 else None
        self.loss_tracker.declare(interval, saves_on_stop=target.save_time is not None)
        self._follow_pods(now, target)
        drifted = False
        if report is not None and self.is_new(report):
            drifted = self._take(report, now, spec, target)
        if target.shards > 1 and self.reported is None:
            drifted = self._count_shards(now, spec, target)
        if self.learned and self.doubt:
            self.doubt, drifted = None, True
        if self.doubt:
            outlasted = self.doubt.has_outlasted_trial(self.work_counted(now))
        else:
            outlasted = self._check_overrun(now)
        self.review_at = min(
            self._check_reports(now, target.save_time or 0.0),
            self._next_outlasting_at(now),
            self.loss_tracker.check_for_a_save(now),
        )
        return drifted or outlasted

    def assume(self, prior: Prior, now: float, siblings_work: float | None = None) -> bool:
        """Takes in what history says. Returns whether that may change the job's rank."""
        self.prior, had_doubt = prior, self.doubt is not None
        self.doubt = None
        if prior.belief and not self.learned:
            self.doubt = Doubt(prior.belief, self.work_counted(now), siblings_work)
        return had_doubt or self.doubt is not None

    def choose_pauses(self, spec: JobSpec) -> None:
        grow, shrink = expected_pauses(spec, self.prior, self.pause_timer.timed)
        if (grow, shrink) != self.current[2:]:
            self.current = self.current._replace(pause=grow, shrink_pause=shrink)

    def rescale(self, now: float, factor: float, declared_size: float) -> None:
        """For a job that has moved to a pool where the same work takes `factor` times as long."""
        # The ledger still runs if the last operator died before it had written that the job moved.
        ledger = self.ledger.moved(now, self.ledger.ready, self.ledger.rate)
        self.ledger = ledger._replace(work=ledger.work * factor)
        self.unmeasured = self.unmeasured._replace(work=self.unmeasured.work * factor)
        losses = self.loss_tracker.losses
        self.loss_tracker.losses = losses._replace(work=losses.work * factor)
        self._work_at_last_overrun *= factor
        measurements = tuple(each.elsewhere(factor) for each in self._speeds.measurements())
        self._speeds = SpeedTracker(measurements)
        self.declared = self.declared and (declared_size, self.declared[1])
        if learned := self.learned:
            self.learned = Learned(
                clamped_size(learned.size * factor), learned.speedup, measurements
            )
        self.current = self.current._replace(
            size=self.learned.size if self.learned else declared_size
        )

    def work_counted(self, now: float) -> float:
        """The work that was seen being done, without any that came from a checkpoint."""
        fraction, counted = self.unmeasured
        return max(0.0, self.ledger.work_at(now) - fraction * self.current.size + counted)

    def work_survived(self, now: float) -> float:
        """The work that the job has done without ending, as evidence of its siblings' sizes. A job
        whose reports have shown its size gives none: a trial would show each sibling's as well."""
        return 0.0 if self.learned else self.work_counted(now)

    def patience(self, now: float, replicas: int) -> float:
        """How long the job may stay parked before its size is checked by a turn at that count."""
        if self.learned or self.first_patience == math.inf:
            return math.inf
        speed, left = self.current.speedup(replicas), self.likely(now)[1]
        # A sibling's run has checked the belief that the two jobs share.
        siblings_work = self.doubt.siblings_work if self.doubt else None
        time_run = max(self.work_counted(now), siblings_work or 0.0) / speed
        return next_patience(self.first_patience, time_run, left / speed, self.current.pause)

    def stop(self, time: float) -> None:
        if self.ledger.ready:
            self.ledger = self.ledger.moved(time, ready=0, rate=0.0)
            self._speeds.interrupt()
            self.pause_timer.cancel()
            self.loss_tracker.begin_run(None)
        self.review_at = math.inf

    def size_and_remaining(self, now: float) -> tuple[float, float]:
        """The job's size and remaining work, as the policy should take them."""
        if self.is_saving:
            return self.current.size, MIN_SIZE
        if self.doubt:
            return self.doubt.size_and_remaining(self.work_counted(now), self.ledger.ready > 0)
        return size_and_remaining(self.current.size, self.ledger.work_at(now))

    def likely(self, now: float, level: float = 0.5) -> tuple[float, float]:
        """The job's size and remaining work for a forecast, at the quantile `level`."""
        if self.is_saving or not self.doubt:
            return self.size_and_remaining(now)
        work = self.work_counted(now)
        size = self.doubt.belief.quantile(level, work)
        return size, size - work

    def settle(self, best_speedup: float) -> float:
        """Books the work that an ended job really did. Returns how long that would take alone."""
        size, pause = self.current.size, self.current.pause
        reported_work, counted = self.unmeasured.fraction * size, self.unmeasured.work
        # The declared pause may have been too long, so the count can be short by that much.
        real = min(reported_work, counted + pause * best_speedup)
        if not self.knows_its_speed:
            real = max(real, counted)
        work = max(0.0, self.ledger.work - reported_work + real)
        self.ledger, self.unmeasured = self.ledger._replace(work=work), Unmeasured()
        # A job that ends within its first pause has had no work counted.
        return max(work / best_speedup, min(size / best_speedup, pause))

    def _curve_for(self, spec: JobSpec, target: TargetView) -> Speedup:
        """The curve of a job that declares none. A curve stays once work is counted by it."""
        if self.declared and (self.ledger.ready or self.ledger.work):
            return self.declared[1]
        return first_curve(spec, self.prior, target.shards)

    def _count_shards(self, now: float, spec: JobSpec, target: TargetView) -> bool:
        """Returns whether completions have moved the job's size materially."""
        left, size = target.limits.shards_left, self.current.size
        completed, before = 1 - left / target.shards, self.completed
        self.completed, work = completed, self.work_counted(now)
        if before is None and completed and not work:
            # The Job was adopted part of the way through, so its first shards were never counted.
            self.unmeasured, self.adopted_late = Unmeasured(completed), True
        elif completed > (before or 0.0) and work and left:
            done = round((completed - self.unmeasured.fraction) * target.shards)
            running = min(left, max(target.replicas - 1, 0))
            expected = None if self.doubt else size
            found = size_by_shards(work, max(done, 1), running, target.shards, expected)
            self._refit(spec, fallback_size=clamped_size(found))
        else:
            return False
        work += self.unmeasured.fraction * self.current.size
        self._anchor(max(now, self.ledger.since), work)
        return abs(math.log(self.current.size / size)) > settings.MATERIAL_DRIFT

    def _redeclare(self, now: float, spec: JobSpec) -> None:
        """An edit keeps the work that was counted, or the fraction if the job has reported it."""
        is_edit, self.declared = self.declared is not None, (spec.size, spec.speedup)
        work = self.ledger.work_at(now)
        fraction = work / self.current.size
        self._refit(spec, fallback_size=spec.size)
        if is_edit:
            work = work if self.reported is None else fraction * self.current.size
            self._anchor(max(now, self.ledger.since), work)

    def _follow_pods(self, now: float, target: TargetView) -> None:
        ready = min(target.pods.ready, target.replicas)
        if ready != self.ledger.ready:
            # A pod that is merely replaced, as each shard's is, does not pause the others. Nor
            # does adopting a workload that is already running.
            adopted = not self._has_seen_target and not self.ledger.since
            began = target.pods.last_ready_at
            self.adopted_late |= adopted and 0 < began < now - settings.LATE_ADOPTION
            is_resize = target.replicas != self._settled_at and not adopted
            self._change_width(self._time_of_change(now, ready, target), ready, target, is_resize)
        elif not self.ledger.since and now:
            self.ledger = self.ledger._replace(since=now)
        if ready and self.loss_tracker.losses.run is None:
            progress = self.ledger.work / self.current.size
            self.loss_tracker.begin_run(Run(self.ledger.since, progress, target.replicas))
        self._has_seen_target, self._has_run = True, self._has_run or ready > 0
        self._last_pod_stamp = max(target.pods.last_ready_at, target.resized_at)
        if ready == target.replicas:
            self._settled_at = ready
        elif target.replicas != self._settled_at:
            self._settled_at = None

    def _change_width(self, time: float, ready: int, target: TargetView, is_resize: bool) -> None:
        before, size, tracker = self.ledger, self.current.size, self.loss_tracker
        pause = self.current.pause_of(before.ready, ready) if is_resize else 0
        self.ledger = before.moved(time, ready, self.current.speedup(ready), pause)
        run, grew = tracker.losses.run, ready > before.ready
        # Pods also stop being ready as a job ends, and that loses nothing.
        ends_run = run is not None and (target.replicas != run.replicas or (is_resize and grew))
        if ends_run and target.shards <= 1 and not target.draining:
            reports = self.reported is not None
            lost = tracker.interrupt(time, self.ledger.work, before.rate, size, reports)
            self.ledger = self.ledger._replace(work=self.ledger.work - lost)
        if ends_run or not ready:
            tracker.begin_run(None)
        self.pause_timer.cancel()
        if is_resize and ready and self.knows_its_speed:
            self.pause_timer.start(time, self.ledger.work / size, pause, grew=grew)
            self._speeds.note_resize(time, before.ready, self._last_report_of(run))
        else:
            self._speeds.interrupt()

    def _last_report_of(self, run: Run | None) -> Report | None:
        time = self._last_report_stamp or self.reported_at
        if run and time and time >= run.since and self.reported is not None:
            return Report(self.reported, time)
        return None

    def _time_of_change(self, now: float, ready: int, target: TargetView) -> float:
        """When the width changed, by the cluster's stamps: no operator may have been watching."""
        stamp = 0.0
        if ready > self.ledger.ready:
            stamp = max(target.pods.last_ready_at, target.resized_at)
        elif ready == target.replicas and not target.draining:
            stamp = target.resized_at
        # A stamp that was there at the last look belongs to an earlier change.
        is_new = stamp > max(self.ledger.since, self._last_pod_stamp)
        return stamp if self.ledger.since and is_new and stamp < now else now

    def is_new(self, report: Report) -> bool:
        if report.time:
            return report.time > self._last_report_stamp and report.fraction != self.reported
        # A lower figure of unknown age is more likely an old report than a rollback.
        rose = not self._last_report_stamp and report.fraction > (self.reported or 0.0)
        return self.reported is None or rose

    def _take(self, report: Report, now: float, spec: JobSpec, target: TargetView) -> bool:
        """Returns whether the reports have by now moved the estimate materially."""
        time_left, ready = self._log_time_left(now), self.ledger.ready
        gain = report.fraction - (self.reported or 0.0)
        work = self.ledger.work_at(now) - (self.reported or 0.0) * self.current.size
        size = self._size_implied_by(report, gain, work)
        still_paused = self._is_from_before_the_pause(report, now)
        if still_paused:
            self._pause_with_a_report = self.ledger.since
        at_old_width = not still_paused and self._speeds.record(report, ready, target)
        is_old = still_paused or at_old_width or not ready
        done = report.fraction if target.shards > 1 else self._book_losses(report, now, is_old)
        if report.time:
            self.pause_timer.record(report.time, done, at_old_width=at_old_width)
            self.choose_pauses(spec)
        if not self.knows_its_speed:
            self.unmeasured = self.unmeasured.plus(gain, work)
        self.report_gap = max(now - self.ledger.since, self.report_gap * settings.GAP_FADING)
        self.reported, self.reported_at, self._last_report_stamp = report.fraction, now, report.time
        self._refit(spec, fallback_size=size)
        self._anchor(self.ledger.since if still_paused else now, done * self.current.size)
        if not is_old:
            speed = self.ledger.rate / self.current.size
            self.loss_tracker.note_work(now, done, speed, self.current.pause)
        self._drift += self._log_time_left(now) - time_left
        drifted = abs(self._drift) > settings.MATERIAL_DRIFT
        self._drift = 0.0 if drifted else self._drift
        return drifted

    def _book_losses(self, report: Report, now: float, is_old: bool) -> float:
        """Returns the fraction of the job that is done, and is not presumed to be lost."""
        tracker, fraction, size = self.loss_tracker, report.fraction, self.current.size
        if self.reported is not None and fraction < self.reported:
            correction = tracker.note_fall(now, self.reported, fraction, size, self.report_gap)
        elif is_old:
            return tracker.note_old_report(fraction)
        else:
            correction = tracker.note_rise(now, fraction, size, self.report_gap)
        self.pause_timer.set_back(correction)
        return fraction

    def _is_from_before_the_pause(self, report: Report, now: float) -> bool:
        """The first report in a pause may tell of earlier work. A second one ends the pause."""
        is_paused = now < self.ledger.since
        is_first = self.ledger.since != self._pause_with_a_report
        return is_paused and is_first and (self.ledger.work > 0 or not report.time)

    def _size_implied_by(self, report: Report, gain: float, work: float) -> float:
        """The work counted since the last report, over the gain. Used until a speed is known."""
        size = self.current.size
        if gain < settings.LEAST_TELLING_GAIN or work <= 0:
            return size
        least = self.doubt.belief.quantile(0.05) if self.doubt else size
        began_from_a_checkpoint = work / gain < least / settings.MOST_CREDIBLE_JUMP
        if began_from_a_checkpoint and report.fraction < 1:
            return size
        return clamped_size(work / gain)

    def _refit(self, spec: JobSpec, fallback_size: float) -> None:
        if measurements := self._speeds.measurements():
            self.learned = learn(spec.speedup, measurements, spec.size if spec.has_size else None)
        else:
            self.learned = (
                Learned(fallback_size, spec.speedup) if fallback_size != spec.size else None
            )
        believed = self.learned or spec
        self.current = self.current._replace(size=believed.size, speedup=believed.speedup)

    def _anchor(self, time: float, work: float) -> None:
        self.ledger = Ledger(work, time, self.current.speedup(self.ledger.ready), self.ledger.ready)

    def _log_time_left(self, now: float) -> float:
        # At twice the job's width, so that a change of curve shows as well as a change of size.
        speed = self.current.speedup(2 * self.ledger.ready or 1)
        return math.log(self.size_and_remaining(now)[1] / speed)

    def _check_reports(self, now: float, save_time: float) -> float:
        """Notes whether the job is saving its result, or is silent. Returns when to look again."""
        saved_by = silent_at = math.inf
        if self.reported == 1:
            saved_by = (self.reported_at or self.ledger.since) + settings.SAVING_TIME
        elif self.reported is not None and self.ledger.ready:
            patience = max(settings.GAPS_IN_A_SILENCE * self.report_gap, settings.SHORTEST_SILENCE)
            # After a resize the job first saves, and is silent for as long as that takes.
            run = self.loss_tracker.losses.run
            silent_at = max(self.ledger.since, run.since + save_time if run else 0.0) + patience
        self.is_saving = self.reported == 1 and now < saved_by
        self.is_silent = now >= silent_at
        return min((time for time in (saved_by, silent_at) if time > now), default=math.inf)

    def _check_overrun(self, now: float) -> bool:
        """True as an overrun begins, and again each time that the work has doubled."""
        work = self.ledger.work_at(now)
        if work < overrun_point(self.current.size):
            self._work_at_last_overrun = 0.0
        elif work >= 2 * self._work_at_last_overrun:
            self._work_at_last_overrun = work
            return True
        return False

    def _next_outlasting_at(self, now: float) -> float:
        if self.doubt:
            work = self.doubt.trial_end + self.ledger.work_at(now) - self.work_counted(now)
        else:
            work = max(overrun_point(self.current.size), 2 * self._work_at_last_overrun)
        # A second late, so that rounding cannot leave the work just short, to be checked for ever.
        return max(self.ledger.time_of(work), now) + 1
