"""PromQL that stays right when the leader changes.

Around a takeover two pods can export the same gauge, so gauges are joined with `max`, never `sum`.
Each pod counts only its own terms, so counters are added up, after `increase` or `rate`.
"""

INSTALL = 'job="$job"'
POOLS = f'{INSTALL}, pool=~"$pool"'
JOBS = f'{POOLS}, job_namespace=~"$job_namespace"'
JOB_LABELS = "pool, job_namespace, malleablejob"


def job_gauge(name: str) -> str:
    return f"max by ({JOB_LABELS}) (hesrpt_job_{name}{{{JOBS}}})"


def pool_gauge(name: str) -> str:
    return f"max by (pool) (hesrpt_pool_{name}{{{POOLS}}})"


def in_dry_run(query: str) -> str:
    return f"{query} and on (pool) {pool_gauge('dry_run')} == 1"


def increase(counter: str, selector: str, span: str, by: str = "") -> str:
    return _sum(f"increase({counter}{{{selector}}}[{span}])", by)


def per_minute(counter: str, selector: str, by: str) -> str:
    return "60 * " + _sum(f"rate({counter}{{{selector}}}[$__rate_interval])", by)


def mean(histogram: str, selector: str, span: str, by: str = "") -> str:
    """No value, rather than NaN, where nothing was observed."""
    total = increase(f"{histogram}_sum", selector, span, by)
    return f"{total} / ({increase(f'{histogram}_count', selector, span, by)} > 0)"


def quantile(fraction: float, histogram: str, selector: str, span: str) -> str:
    """No value, rather than NaN, where nothing was observed."""
    buckets = increase(f"{histogram}_bucket", selector, span, "le")
    return f"histogram_quantile({fraction}, {buckets}) >= 0"


def _sum(query: str, by: str) -> str:
    return f"sum by ({by}) ({query})" if by else f"sum({query})"
