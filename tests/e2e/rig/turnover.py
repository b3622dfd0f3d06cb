"""Short jobs in bulk. Freeze the controller manager meanwhile, so that no time goes on pods."""

from concurrent.futures import ThreadPoolExecutor

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes

_LONG_AGO = "2020-01-01T00:00:00Z"
_COMPLETE = {
    "startTime": _LONG_AGO,
    "completionTime": _LONG_AGO,
    "conditions": [{"type": name, "status": "True"} for name in ("SuccessCriteriaMet", "Complete")],
}


def pass_through(cluster, operator, names):
    """Submit them, complete them and delete them. Returns the number of series at the height."""
    jobs = [objects.job(name) for name in names]

    def complete(job):
        cluster.api.patch(f"{cluster.path_of(job)}/status", {"status": _COMPLETE})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(cluster.submit, jobs))
        becomes(lambda: operator.metric("hesrpt_jobs"), len(jobs), 120)
        series = len(operator.samples())
        list(pool.map(complete, jobs))
    becomes(lambda: operator.metric("hesrpt_jobs", phase="Succeeded"), len(jobs), 120)
    cluster.api.delete(cluster.mjob_path())
    cluster.api.delete(cluster.path("batch/v1", "Job"))
    becomes(lambda: operator.metric("hesrpt_jobs"), 0, 120)
    return series


def lasting_series(operator):
    """Errors are left out: each status code adds one series, the first time that it is met."""
    return sum(sample.name != "hesrpt_api_errors_total" for sample in operator.samples())
