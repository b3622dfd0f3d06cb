"""What a long queue costs: in CPU, and to the short jobs that arrive behind it.

python -m benchmarks.backlog

All jobs arrive at once, with log-normal sizes, in the simulator. The operator's row includes
statuses and forecasts. The ratios of the replays vary widely beside other work, so take the median
of several runs. Under `rigid` the longer backlog has more turns for each job, and so more than ten
times the resizes.

The second table has five-minute jobs arrive behind 60 of two days. Turning `maxWait` off gains them
nothing, since checks of the long jobs' sizes then take the slot that turns did.
"""

import math
import random
import time
from statistics import fmean, median

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import replay
from hesrpt.control.runtime.operator import Operator
from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import DEFAULT_MAX_WAIT
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission

NODES = 24


def queued(jobs: int) -> list[Submission]:
    draw = random.Random(0)
    specs = (
        JobSpec(draw.lognormvariate(8.5, 1), PowerLaw(draw.choice([0.5, 0.7, 0.9])))
        for _ in range(jobs)
    )
    return [Submission(f"job-{number}", 0.0, spec) for number, spec in enumerate(specs)]


def replay_seconds(jobs: int, policy: str) -> float:
    submissions, started = queued(jobs), time.process_time()
    replay(submissions, ReplaySettings(NODES, policy))
    return time.process_time() - started


def operator_seconds(jobs: int) -> float:
    """For the first 100 departures, with statuses and forecasts, once the queue has been met."""
    cluster, ended = SimulatedCluster(NODES), []
    cluster.on_finish = ended.append
    for submission in queued(jobs):
        cluster.submit(submission.name, submission.spec)
    driver = Driver(cluster, Operator(cluster).step)
    driver.run_until(MINUTE)
    started = time.process_time()
    driver.run_until(done=lambda: len(ended) >= 100)
    return time.process_time() - started


def short_jobs_slowdown(max_wait: float) -> float:
    long = [Submission(f"long-{n}", 0.0, JobSpec(2 * DAY, PowerLaw(0.8))) for n in range(60)]
    spec = JobSpec(5 * MINUTE, PowerLaw(0.8))
    short = [Submission(f"short-{n}", (13 + 2.1 * n) * HOUR, spec) for n in range(40)]
    ended = replay(long + short, ReplaySettings(4, max_wait=max_wait)).jobs
    return median(job.slowdown for job in ended[len(long) :])


def main() -> None:
    parser_for(__doc__).parse_args()
    print(f"| CPU on {NODES} nodes | Few jobs | Ten times as many | Ratio |\n|---|---|---|---|")
    rows = {
        "Replaying 200 and 2,000": lambda scale: replay_seconds(200 * scale, "hesrpt"),
        "Replaying 200 and 2,000 under `rigid`": lambda scale: replay_seconds(200 * scale, "rigid"),
        "The operator, for 100 departures from 200 and 2,000": lambda scale: operator_seconds(
            200 * scale
        ),
    }
    for what, seconds in rows.items():
        # Short runs come on both sides of the long one, in case the machine's pace drifts.
        before, many, after = [seconds(1), seconds(1)], seconds(10), [seconds(1), seconds(1)]
        few = fmean(before + after)
        print(f"| {what} | {few:.2f} s | {many:.2f} s | {many / few:.1f} |", flush=True)
    print("\n| Five-minute jobs behind 60 of two days, on 4 nodes | Median slowdown |\n|---|---|")
    print(f"| With the default `maxWait` | {short_jobs_slowdown(DEFAULT_MAX_WAIT):.2f} |")
    print(f"| With none | {short_jobs_slowdown(math.inf):.2f} |")


if __name__ == "__main__":
    main()
