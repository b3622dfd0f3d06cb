"""Counters and histograms: what has happened since the process started.

Prometheus' `increase()` needs two samples of a series. So it misses a job that finishes before the
leader's first scrape of that job's pool, namespace and size class, as during a takeover.
"""

from prometheus_client import CollectorRegistry, Counter, Histogram

from hesrpt.control.cache.cache import NO_POOL
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.lessons import run_of
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.model.durations import DAY, HOUR, MINUTE

_SLOWDOWNS = (1, 1.05, 1.1, 1.25, 1.5, 2, 3, 5, 7.5, 10, 20, 50, 100, 1000)
_FLOW_TIMES = (10, 30, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 4 * HOUR, 12 * HOUR, DAY, 7 * DAY)
_LATENCIES = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_SIZE_CLASSES = ((HOUR, "small"), (DAY, "medium"), (7 * DAY, "large"))
_JOB_CLASS = ("pool", "job_namespace", "size_class")


def size_class(size: float) -> str:
    return next((name for limit, name in _SIZE_CLASSES if size < limit), "huge")


class History(Listener):
    def __init__(self, registry: CollectorRegistry) -> None:
        def histogram(
            name: str, text: str, buckets: tuple[float, ...], labels: tuple[str, ...] = ()
        ) -> Histogram:
            return Histogram(name, text, labels, "hesrpt", registry=registry, buckets=buckets)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, "hesrpt", registry=registry)

        self._slowdown = histogram(
            "slowdown",
            "Flow time over the time alone in the pool, of jobs that succeeded. size_class is by "
            "declared size: small under 1h, medium under 1d, large under 7d, huge, or undeclared.",
            _SLOWDOWNS,
            _JOB_CLASS,
        )
        self._flow_time = histogram(
            "flow_time_seconds",
            "Time from arrival to finish, of jobs that succeeded.",
            _FLOW_TIMES,
            _JOB_CLASS,
        )
        self._cycle = histogram("cycle_duration_seconds", "Time that one cycle took.", _LATENCIES)
        self._reaction = histogram(
            "reaction_seconds",
            "Time from seeing a change to the end of the cycle that it woke.",
            _LATENCIES,
        )
        self._finished = counter("jobs_finished", "Jobs that have ended.", "pool", "outcome")
        self._declared_work = counter(
            "declared_work_seconds",
            "The sizes that jobs declared, of those that succeeded and were counted whole.",
            "pool",
            "job_namespace",
        )
        self._real_work = counter(
            "real_work_seconds", "The work that the same jobs really did.", "pool", "job_namespace"
        )
        self._lost_work = counter(
            "lost_work_seconds",
            "The work that jobs lost by going back to checkpoints, in seconds on one replica. A "
            "job is added when it ends.",
            "pool",
            "job_namespace",
        )
        self._decisions = counter("decisions", "Times that a pool was shared out.", "pool")
        self._resizes = counter(
            "resizes", "Replica counts changed, or pretended to be.", "pool", "direction"
        )
        self._cycle_errors = counter("cycle_errors", "Cycles that ended in an exception.")
        self._api_errors = counter(
            "api_errors", "Failed API requests, by HTTP status or 'network'.", "verb", "code"
        )
        self._api_errors.labels("GET", "network")

    def arrived(self, pool: TrackedPool, job: TrackedJob) -> None:
        # rate() misses a series' first observation unless it has been scraped at zero.
        if pool.name != NO_POOL and not job.outcome:
            self._slowdown.labels(*_class_of(pool, job))
            self._flow_time.labels(*_class_of(pool, job))
            for work in (self._declared_work, self._real_work, self._lost_work):
                work.labels(pool.name, job.id.namespace)

    def finished(self, pool: TrackedPool, job: TrackedJob) -> None:
        succeeded = job.outcome is not None and job.outcome.succeeded
        self._finished.labels(pool.name, "succeeded" if succeeded else "failed").inc()
        lost = job.estimator.loss_tracker.losses.work
        self._lost_work.labels(pool.name, job.id.namespace).inc(lost)
        if job.final_slowdown is not None:
            self._slowdown.labels(*_class_of(pool, job)).observe(job.final_slowdown)
            self._flow_time.labels(*_class_of(pool, job)).observe(job.flow_time)
        if (run := run_of(job, pool.full_size)) and run.declared_size:
            self._declared_work.labels(pool.name, job.id.namespace).inc(run.declared_size)
            self._real_work.labels(pool.name, job.id.namespace).inc(run.size)

    def decided(self, pool: TrackedPool) -> None:
        self._decisions.labels(pool.name).inc()
        for direction in ("grow", "shrink"):
            self._resizes.labels(pool.name, direction)
        for outcome in ("succeeded", "failed"):
            self._finished.labels(pool.name, outcome)

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None:
        self._resizes.labels(pool.name, "grow" if after > before else "shrink").inc()

    def cycle_ran(self, seconds: float, reaction: float | None, *, failed: bool) -> None:
        self._cycle.observe(seconds)
        if reaction is not None:
            self._reaction.observe(reaction)
        if failed:
            self._cycle_errors.inc()

    def api_failed(self, verb: str, code: str) -> None:
        self._api_errors.labels(verb, code).inc()


def _class_of(pool: TrackedPool, job: TrackedJob) -> tuple[str, str, str]:
    spec = job.view.spec
    size = "undeclared" if spec and not spec.has_size else size_class(spec.size if spec else 0)
    return pool.name, job.id.namespace, size
