"""What wrong sizes, wrong curves and under-declaring cost, and how good the forecasts are.

python -m benchmarks.wrong_estimates DATA_FOLDER

It replays the four reference workloads, with a resize cost of 30 s. Wrong sizes are off by a
log-normal factor of sigma 1, and their ratios are geometric means of mean slowdown over the
workloads and two seeds. Reports come every 30 s, each gain blurred by 5%. The errors are
independent of each other, so history has little to learn from them; estimates.py has real users'
errors, which are not.

Forecasts are of runs of 50 jobs with true sizes and no further arrivals. They nearly match because
the forecast and the simulator share a model; a real cluster adds the time that pods take to start.
"""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, geometric_mean

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import Playback, replay
from hesrpt.control.runtime.operator import Operator
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.workloads import read_workload

Row = tuple[str, str]
Workload = tuple[Sequence[Submission], ReplaySettings]

SEEDS = range(2)
REPORTS = {"report_interval": 30.0, "report_noise": 0.05}
FORECAST_JOBS = 50


def mean_slowdown(jobs: Sequence[Submission], settings: ReplaySettings, but: str = "") -> float:
    return fmean(job.slowdown for job in replay(jobs, settings).jobs if job.name != but)


def declaring(job: Submission, factor: float) -> Submission:
    return replace(job, declared=replace(job.spec, size=job.spec.size * factor))


def blurred(jobs: Sequence[Submission], seed: int) -> list[Submission]:
    chance = random.Random(seed)
    return [declaring(job, chance.lognormvariate(0, 1)) for job in jobs]


def wrong_sizes(workloads: Sequence[Workload]) -> Iterator[Row]:
    def overall(seeds: Sequence[int | None], **changes: object) -> float:
        return geometric_mean(
            mean_slowdown(jobs if seed is None else blurred(jobs, seed), replace(pool, **changes))
            for jobs, pool in workloads
            for seed in seeds
        )

    true, blind = overall([None]), overall([None], policy="fair-speedup", max_wait=math.inf)
    silent, reporting = overall(SEEDS), overall(SEEDS, **REPORTS)
    figure = f"{silent / blind:.3f} ({silent / true:.3f} of true sizes)"
    yield "Wrong sizes, no reports: over `fair-speedup`", figure
    yield "Wrong sizes, with reports: over true sizes", f"{reporting / true:.3f}"


def under_declaring(workloads: Sequence[Workload]) -> Iterator[Row]:
    ratios = []
    for jobs, settings in workloads:
        liar = max(jobs, key=lambda job: job.spec.size)
        lying = [declaring(job, 0.01) if job is liar else job for job in jobs]
        honest = mean_slowdown(jobs, settings, but=liar.name)
        ratios.append(mean_slowdown(lying, settings, but=liar.name) / honest)
    what = "The largest job declares a hundredth: the others' slowdown, at worst"
    yield what, f"{max(ratios):.3f}"


def learned_p(seed: int) -> float:
    """One job is left to the pool as that grows from 4 to 16 to 64 nodes."""
    truth = JobSpec(30_000, PowerLaw(0.5))
    job = Submission("learner", 0, truth, replace(truth, speedup=PowerLaw(0.9)))
    cluster = Playback([job], ReplaySettings(4, seed=seed, **REPORTS)).cluster
    cluster.at(600, lambda: cluster.add_nodes(12))
    cluster.at(1200, lambda: cluster.add_nodes(48))
    Driver(cluster, Operator(cluster).step).run_until(1800)
    [workload] = cluster.workloads.values()
    return workload.status.learned.speedup.p


def learning() -> Iterator[Row]:
    error = max(abs(learned_p(seed) - 0.5) for seed in range(50))
    what = "Declared p = .9, true p = .5: error of the learned p, worst of 50 seeds"
    yield what, f"{error:.3f}"


def forecast_errors(jobs: Sequence[Submission], settings: ReplaySettings) -> Iterator[float]:
    playback = Playback(jobs, settings)
    operator = Operator(playback.cluster)
    asked_at = jobs[-1].arrival + 1
    # Only this one forecast is wanted, so the bare cycle runs before and after it.
    driver = Driver(playback.cluster, operator.cycle.run_once)
    driver.run_until(jobs[-1].arrival)
    Driver(playback.cluster, operator.step).run_until(asked_at)
    estimates = {job.id.name: job.status.outlook for job in operator.summary.jobs}
    driver.run_until(done=playback.is_over)
    for job in playback.result().jobs:
        if job.finish > asked_at:
            yield abs(estimates[job.name].finish - job.finish) / (job.finish - asked_at)


def forecasts(workloads: Sequence[Workload]) -> Iterator[Row]:
    """Runs of 50 jobs, as they arrived and all at once."""
    errors = [
        error
        for jobs, settings in workloads
        for first in range(0, len(jobs), 4 * FORECAST_JOBS)
        for run in [jobs[first : first + FORECAST_JOBS]]
        for arrivals in (run, [replace(job, arrival=0.0) for job in run])
        for error in forecast_errors(arrivals, settings)
    ]
    figure = f"{max(errors):.1%} at worst, {fmean(errors):.2%} on average, of {len(errors):,}"
    yield "Error of estimated finishes, over the time left", figure


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds workloads/")
    files = sorted((parser.parse_args().data / "workloads").glob("*.csv"))
    if not files:
        parser.error("there is no workloads/*.csv in that folder")
    workloads = [
        (read_workload(file), ReplaySettings(int(file.stem.rpartition("-")[2]))) for file in files
    ]
    print("| In the simulator | Figure |\n|---|---|")
    for rows in (
        learning(),
        forecasts(workloads),
        under_declaring(workloads),
        wrong_sizes(workloads),
    ):
        for what, figure in rows:
            print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
