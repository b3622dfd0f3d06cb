"""Puts a range around a job's forecast finish, and says in words what the forecast rests on."""

import math

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.settings import MAX_FORECAST, SIZE_TAIL
from hesrpt.inference.priors import Basis, Source
from hesrpt.model.durations import format_duration
from hesrpt.model.job import MIN_SIZE

_PARTS = {2: "half", 3: "a third", 4: "a quarter", 5: "a fifth", 10: "a tenth", 100: "a hundredth"}


def finish_range(
    pool: TrackedPool, job: TrackedJob, finish: float, now: float
) -> tuple[float, float]:
    """The range around `finish`, a forecast that took median sizes and let no job arrive."""
    estimator = job.estimator
    least, likely, most = (estimator.likely(now, at)[1] for at in (SIZE_TAIL, 0.5, 1 - SIZE_TAIL))
    likely = max(likely, MIN_SIZE)
    left, ledger = max(finish - now, 0.0), estimator.ledger
    pause = max(ledger.since - now, 0.0) if ledger.ready else estimator.current.pause
    working = max(left - pause, 0.0)
    speed = estimator.current.speedup(job.desired) or job.best_speedup(pool.full_size)
    earliest = left - working * max(0.0, 1 - least / likely)
    latest = left + (most - likely) * min(working / likely, 1 / speed)
    # The longer a job stays, the more newcomers it shares with. Most leave again, hence the root.
    latest *= math.sqrt(1 + latest / pool.arrivals.horizon(now))
    return now + earliest, now + min(latest, MAX_FORECAST)


def basis_of(job: TrackedJob) -> str:
    estimator, spec = job.estimator, job.view.spec
    # History is consulted only once the target is seen, since that tells the family.
    if spec is None or job.view.target is None or job.outcome:
        return ""
    if estimator.learned:
        return "its own reports" if estimator.reported is not None else "its completed shards"
    return _in_words(estimator.prior.basis, has_size=spec.has_size)


def _in_words(basis: Basis, *, has_size: bool) -> str:
    source, runs, typical = basis
    match source:
        case Source.DECLARATION:
            return "its declared size, which nothing has put in doubt"
        case Source.DEFAULT:
            return "the default of about an hour's work, for want of a size and of any history"
        case Source.POOL if has_size:
            return "how far off the sizes that other namespaces declared in this pool were"
        case Source.POOL:
            return "the sizes of other namespaces' jobs in this pool"
    jobs, they = ("job", "it") if runs == 1 else (f"{runs} jobs", "they")
    whose = f"the last {jobs} of this {'family' if source is Source.FAMILY else 'namespace'}"
    if has_size:
        return f"{whose}, which used {_part(typical)} what {they} declared"
    return f"{whose}, which took about {format_duration(_roughly(typical))} on one replica"


def _part(ratio: float) -> str:
    if ratio > 1.05:
        return f"{_roughly(ratio):g} times"
    name = _PARTS.get(round(1 / ratio)) if ratio < 0.55 else None
    return f"{name} of" if name else f"{_roughly(100 * ratio):g}% of"


def _roughly(number: float) -> float:
    return float(f"{number:.2g}")
