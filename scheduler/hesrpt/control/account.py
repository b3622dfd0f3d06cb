"""One job's books: the work counted for it, corrected by the progress that it reports."""

import math

from hesrpt.control.learning import Learned, learn
from hesrpt.control.ledger import Ledger, overrun_point, size_and_remaining
from hesrpt.control.measuring import Speedometer
from hesrpt.control.snapshot import Report, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.job import MIN_SIZE, JobSpec
from hesrpt.model.speedup import PowerLaw, Speedup

# Reports are frequent, so they call for a new decision only once they have moved the job's
# estimate by this much, as a logarithm.
_MATERIAL_DRIFT = 0.1
_LEAST_TELLING_GAIN = 0.01
_MOST_CREDIBLE_JUMP = 30
_LEAST_REVIEW_GAP = 1.0


class Account:
    """`size` and `speedup` are the declared ones until reports say otherwise.

    `revision` rises whenever they, or an overrun, have changed enough to matter to a decision.
    """

    def __init__(self, stored: JobStatus) -> None:
        self.ledger = stored.ledger
        self.reported = stored.reported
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
        self._review_overrun(now)

    def stop(self, time: float) -> None:
        if self.ledger.ready:
            self.ledger = self.ledger.moved(time, ready=0, rate=0.0)
            self._speedometer.interrupt()
        self.review_at = math.inf

    def estimate(self, now: float) -> tuple[float, float]:
        """The job's size and remaining work, as the policy should take them."""
        return size_and_remaining(self.size, self.ledger.work_at(now))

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
        paused = now < self.ledger.since and self._reported_in_pause != self.ledger.since
        resumes = self._reported_in_pause = self.ledger.since if paused else now
        self.reported, self._report_time = report.fraction, report.time
        if report.time and not paused:
            self._speedometer.record(report.time, report.fraction, self.ledger.ready)
        self._refit(spec, fallback_size=size)
        self._anchor(resumes, report.fraction * self.size)
        self._drift += self._log_time_left(now) - before
        if abs(self._drift) > _MATERIAL_DRIFT:
            self._drift = 0.0
            self.revision += 1

    def _size_implied_by(self, report: Report, now: float) -> float:
        """The work counted since the last report, over the gain. Used until a speed is known."""
        gain = report.fraction - (self.reported or 0.0)
        work = self.ledger.work_at(now) - (self.reported or 0.0) * self.size
        if gain < _LEAST_TELLING_GAIN or work <= 0:
            return self.size
        # So large a jump is a job that began from a checkpoint, and not one that is tiny.
        if work / gain < self.size / _MOST_CREDIBLE_JUMP:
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

    def _review_overrun(self, now: float) -> None:
        """Ask for a decision as the overrun begins, and again each time that the work doubles."""
        work = self.ledger.work_at(now)
        if work < overrun_point(self.size):
            self._reviewed_work = 0.0
        elif work >= 2 * self._reviewed_work:
            self._reviewed_work = work
            self.revision += 1
        due = self.ledger.time_of(max(overrun_point(self.size), 2 * self._reviewed_work))
        self.review_at = max(due, now) + _LEAST_REVIEW_GAP
