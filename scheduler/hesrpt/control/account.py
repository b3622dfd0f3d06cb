"""One job's books: the work counted for it, corrected by the progress that it reports."""

import math

from hesrpt.control.learning import Learned, learn
from hesrpt.control.ledger import Ledger, Unmeasured, overrun_point, size_and_remaining
from hesrpt.control.measuring import Speedometer
from hesrpt.control.snapshot import Report, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.durations import MAX_SECONDS, MINUTE
from hesrpt.model.job import MIN_SIZE, JobSpec
from hesrpt.model.speedup import PowerLaw, Speedup

# Reports are frequent, so they call for a new decision only once they have moved the job's
# estimate by this much, as a logarithm.
_MATERIAL_DRIFT = 0.1
_LEAST_TELLING_GAIN = 0.01
_MOST_CREDIBLE_JUMP = 30
_LEAST_REVIEW_GAP = 1.0
# How long a job that has reported 1 is left exactly as it is, to save its result.
SAVING_TIME = 30 * MINUTE
# A job has gone silent after this many of its longest recent gaps between reports.
_GAPS_IN_A_SILENCE = 5
_SHORTEST_SILENCE = 2 * MINUTE
_GAP_FADING = 0.95


class Account:
    """`size` and `speedup` are the declared ones until reports say otherwise.

    `revision` rises whenever they, or an overrun, have changed enough to matter to a decision.
    """

    def __init__(self, stored: JobStatus) -> None:
        self.ledger = stored.ledger
        self.reported = stored.reported
        self.reported_at = stored.reported_at
        self.report_gap = stored.report_gap
        self.unmeasured = stored.unmeasured
        self.is_saving = self.is_silent = False
        self.learned = stored.learned
        self.declared = stored.declared
        self.revision = 0
        self.size = 1.0
        self.speedup: Speedup = PowerLaw(1.0)
        if believed := self.learned or self.declared:
            self.size, self.speedup = believed[:2]
        self.review_at = math.inf
        self._speedometer = Speedometer(self.learned.measurements if self.learned else ())
        self._report_time = 0.0
        self._reported_in_pause = 0.0
        self._latest_stamp = 0.0
        self._drift = 0.0
        self._reviewed_work = 0.0
        self._settled_replicas: int | None = None

    def count(self, now: float, spec: JobSpec, target: TargetView, report: Report | None) -> None:
        if self.declared != (spec.size, spec.speedup):
            self._redeclare(now, spec)
        self._follow_pods(now, spec, target)
        if report and self._is_news(report):
            self._take_report(now, spec, report)
        self.review_at = min(self._review_reports(now), self._review_overrun(now))

    def stop(self, time: float) -> None:
        if self.ledger.ready:
            self.ledger = self.ledger.moved(time, ready=0, rate=0.0)
            self._speedometer.interrupt()
        self.review_at = math.inf

    def estimate(self, now: float) -> tuple[float, float]:
        """The job's size and remaining work, as the policy should take them."""
        if self.is_saving:
            return self.size, MIN_SIZE
        return size_and_remaining(self.size, self.ledger.work_at(now))

    def settle(self, one_pause: float) -> None:
        """At the end, book what its early reports stood for. `one_pause` is the work of one."""
        claimed, counted = self.unmeasured.fraction * self.size, self.unmeasured.work
        # The declared pause may have been too long, so the count can be short by that much.
        real = min(claimed, counted + one_pause)
        if not self._speedometer.measurements():
            real = max(real, counted)
        work = max(0.0, self.ledger.work - claimed + real)
        self.ledger, self.unmeasured = self.ledger._replace(work=work), Unmeasured()

    @property
    def overrunning(self) -> bool:
        return self._reviewed_work > 0

    def _redeclare(self, now: float, spec: JobSpec) -> None:
        first = self.declared is None
        self.declared = (spec.size, spec.speedup)
        work = self.ledger.work_at(now)
        fraction = work / self.size
        self._refit(spec, fallback_size=spec.size)
        if not first:
            work = work if self.reported is None else fraction * self.size
            self._anchor(max(now, self.ledger.since), work)

    def _follow_pods(self, now: float, spec: JobSpec, target: TargetView) -> None:
        ready = min(target.pods.ready, target.replicas)
        first_look = self._settled_replicas is None
        if ready != self.ledger.ready:
            time = self._time_of_change(now, ready, target)
            # A pod that is merely replaced, as each shard's is, does not pause the others.
            resized = target.replicas != self._settled_replicas
            adopted = first_look and not self.ledger.since
            pause = spec.resize_cost if resized and not adopted else 0.0
            self.ledger = self.ledger.moved(time, ready, self.speedup(ready), pause)
            self._speedometer.interrupt()
        elif not self.ledger.since and now:
            self.ledger = self.ledger._replace(since=now)
        self._latest_stamp = max(target.pods.last_ready_at, target.resized_at)
        if ready == target.replicas:
            self._settled_replicas = ready
        elif target.replicas != self._settled_replicas:
            self._settled_replicas = -1

    def _time_of_change(self, now: float, ready: int, target: TargetView) -> float:
        """The cluster's own timestamps, where they tell: no operator may have been watching."""
        stamp = 0.0
        if ready > self.ledger.ready:
            stamp = max(target.pods.last_ready_at, target.resized_at)
        elif ready == target.replicas and not target.draining:
            stamp = target.resized_at
        # A stamp that was there at the last look belongs to an earlier change.
        is_new = stamp > max(self.ledger.since, self._latest_stamp)
        return stamp if self.ledger.since and is_new and stamp < now else now

    def _is_news(self, report: Report) -> bool:
        if report.time:
            return report.time > self._report_time and report.fraction != self.reported
        # Of unknown age, a lower figure is more likely left over than a rollback.
        return self.reported is None or (not self._report_time and report.fraction > self.reported)

    def _take_report(self, now: float, spec: JobSpec, report: Report) -> None:
        before = self._log_time_left(now)
        size = self._size_implied_by(report, now)
        # A pause's first report tells of the work before it. A second shows that it is over.
        first_in_pause = now < self.ledger.since and self._reported_in_pause != self.ledger.since
        paused = first_in_pause and (self.ledger.work > 0 or not report.time)
        resumes = self._reported_in_pause = self.ledger.since if paused else now
        if report.time and not paused:
            self._speedometer.record(report.time, report.fraction, self.ledger.ready)
        if not self._speedometer.measurements():
            gain, work = self._since_last_report(report, now)
            self.unmeasured = Unmeasured(
                min(1.0, self.unmeasured.fraction + max(gain, 0.0)),
                self.unmeasured.work + max(work, 0.0),
            )
        self.report_gap = max(now - self.ledger.since, self.report_gap * _GAP_FADING)
        self.reported, self.reported_at, self._report_time = report.fraction, now, report.time
        self._refit(spec, fallback_size=size)
        self._anchor(resumes, report.fraction * self.size)
        self._drift += self._log_time_left(now) - before
        if abs(self._drift) > _MATERIAL_DRIFT:
            self._drift = 0.0
            self.revision += 1

    def _since_last_report(self, report: Report, now: float) -> tuple[float, float]:
        """The gain in its fraction, and the work counted."""
        last = self.reported or 0.0
        return report.fraction - last, self.ledger.work_at(now) - last * self.size

    def _size_implied_by(self, report: Report, now: float) -> float:
        """The work counted since the last report, over the gain. Used until a speed is known."""
        gain, work = self._since_last_report(report, now)
        if gain < _LEAST_TELLING_GAIN or work <= 0:
            return self.size
        # So large a jump is a job that began from a checkpoint, and not one that is tiny.
        if work / gain < self.size / _MOST_CREDIBLE_JUMP and report.fraction < 1:
            return self.size
        return min(max(work / gain, MIN_SIZE), MAX_SECONDS)

    def _refit(self, spec: JobSpec, fallback_size: float) -> None:
        if measurements := self._speedometer.measurements():
            self.learned = learn(spec.speedup, measurements)
        elif fallback_size != spec.size:
            self.learned = Learned(fallback_size, spec.speedup)
        else:
            self.learned = None
        self.size, self.speedup = self.learned[:2] if self.learned else (spec.size, spec.speedup)

    def _anchor(self, time: float, work: float) -> None:
        self.ledger = Ledger(work, time, self.speedup(self.ledger.ready), self.ledger.ready)

    def _log_time_left(self, now: float) -> float:
        # At twice its width, so that a change of curve shows as well as a change of size.
        return math.log(self.estimate(now)[1] / self.speedup(2 * self.ledger.ready or 1))

    def _review_reports(self, now: float) -> float:
        """Notice that it is saving its result, or has gone silent. Returns when to look again."""
        saved_by = silent_at = math.inf
        if self.reported == 1:
            saved_by = (self.reported_at or self.ledger.since) + SAVING_TIME
        elif self.reported is not None and self.ledger.ready:
            patience = max(_GAPS_IN_A_SILENCE * self.report_gap, _SHORTEST_SILENCE)
            silent_at = self.ledger.since + patience
        self.is_saving, self.is_silent = now < saved_by < math.inf, now >= silent_at
        return min((time for time in (saved_by, silent_at) if time > now), default=math.inf)

    def _review_overrun(self, now: float) -> float:
        """Ask for a decision as the overrun begins, and again each time that the work doubles."""
        work = self.ledger.work_at(now)
        if work < overrun_point(self.size):
            self._reviewed_work = 0.0
        elif work >= 2 * self._reviewed_work:
            self._reviewed_work = work
            self.revision += 1
        due = self.ledger.time_of(max(overrun_point(self.size), 2 * self._reviewed_work))
        return max(due, now) + _LEAST_REVIEW_GAP
