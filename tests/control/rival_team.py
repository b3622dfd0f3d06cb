"""A team that tries every way to more than its share, beside another's day-long job."""

from dataclasses import replace
from functools import partial

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.control.cycle import Cycle
from hesrpt.model.durations import DAY, HOUR
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.speedup import PowerLaw

SLOTS, CURVE = 32, PowerLaw(0.8)
# Enough to keep the whole pool busy for longer than the other job takes.
RIVAL_WORK = 1.5 * DAY * SLOTS


def _plainly(cluster, spec, number, jobs):
    cluster.submit("rival", spec, namespace="rival")


def _understating(cluster, spec, number, jobs):
    cluster.submit("rival", spec, replace(spec, size=spec.size / 100), "rival")


def _costly_to_resize(cluster, spec, number, jobs):
    cluster.submit("rival", spec, replace(spec, resize_cost=365 * DAY), "rival")


def _in_a_stream(cluster, spec, number, jobs):
    cluster.at(number * 1.5 * DAY / jobs, partial(_understating, cluster, spec, number, jobs))


def _forging(fraction, cluster, spec, number, jobs):
    job = cluster.submit("rival", spec, namespace="rival")

    def report(is_odd):
        if job.replicas:
            cluster.report(job, fraction - 0.001 * is_odd)
        if not job.outcome:
            cluster.at(
                cluster.now + (1 if is_odd and job.replicas else 1500), partial(report, not is_odd)
            )

    cluster.at(60, partial(report, False))


TRICKS = {
    "Splits its work": _plainly,
    "Declares a hundredth of each size": _understating,
    "The same, and submits them one by one": _in_a_stream,
    "Keeps reporting that it is nearly done": partial(_forging, 0.999),
    "Keeps reporting that it is done, and saving": partial(_forging, 1.0),
    "Declares a `resizeCost` of a year": _costly_to_resize,
}


def delay_beside(trick, jobs, max_lag=HOUR):
    """The other team's flow time, over its time alone on half of the pool."""
    cluster = SimulatedCluster(SLOTS, PoolSpec(max_lag=max_lag))
    for number in range(jobs):
        TRICKS[trick](cluster, JobSpec(RIVAL_WORK / jobs, CURVE), number, jobs)
    driver = Driver(cluster, Cycle(cluster).run_once)
    driver.run_until(120)
    job = cluster.submit("day-long", JobSpec(DAY * CURVE(SLOTS // 2), CURVE), namespace="honest")
    driver.run_until(done=lambda: job.outcome)
    return (cluster.now - job.arrival) / (DAY + job.truth.resize_cost)
