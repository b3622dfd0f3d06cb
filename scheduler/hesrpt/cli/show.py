"""The demo: the real operator, on a simulated cluster whose clock runs fast."""

import random
import time
from collections.abc import Iterator
from itertools import cycle

from rich.console import Group
from rich.live import Live
from rich.text import Text

from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import Playback, replay
from hesrpt.cli.job_table import JobRow, job_table
from hesrpt.cli.offline.tables import comparison_table
from hesrpt.cli.terminal import console
from hesrpt.control.runtime.operator import Operator, Overview
from hesrpt.metrics.gauges import Gauges, Vitals
from hesrpt.metrics.history import History
from hesrpt.metrics.server import new_registry, serve
from hesrpt.model.durations import HOUR, MINUTE, format_duration
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import Amdahl, PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.summary import summarise

_NODES = 16
_JOBS = 30
_FRAME = 0.1
_COLOURS = ("cyan", "magenta", "green", "yellow", "blue", "red")
_BASELINES = ("rigid", "equi", "srpt", "fair-speedup")
_KINDS_OF_JOB = (
    ("eval", 10 * MINUTE, PowerLaw(0.6), 2),
    ("tune", 20 * MINUTE, Amdahl(0.9), 4),
    ("eval", 10 * MINUTE, PowerLaw(0.5), 2),
    ("train", 2 * HOUR, PowerLaw(0.85), 12),
    ("tune", 20 * MINUTE, PowerLaw(0.75), 4),
)


def demo_jobs(seed: int, start: float = 0.0) -> list[Submission]:
    """Mostly short jobs, and now and then a long one."""
    chance, arrival, jobs = random.Random(seed), start, []
    for number in range(1, _JOBS + 1):
        name, size, speedup, requested = chance.choice(_KINDS_OF_JOB)
        spec = JobSpec(size * chance.lognormvariate(0, 0.5), speedup, requested=requested)
        jobs.append(Submission(f"{name}-{number}", arrival, spec))
        arrival += chance.expovariate(1 / (4 * MINUTE))
    return jobs


def _settings(policy: str = "hesrpt") -> ReplaySettings:
    return ReplaySettings(_NODES, policy, start_delay=5, stop_delay=2)


class Show:
    def __init__(self, speed: float, metrics_address: str | None) -> None:
        self._screen = console()
        # With nobody watching and nobody scraping, there is no reason to wait.
        self._paced = self._screen.is_terminal or metrics_address is not None
        self._speed = speed
        self._vitals = Vitals(0.0, Overview())
        registry = new_registry()
        self._history = History(registry)
        registry.register(Gauges(lambda: self._vitals))
        if metrics_address:
            serve(metrics_address, registry, live=lambda: None, ready=lambda: None)

    def play(self, seed: int) -> None:
        self._screen.print(f"{_JOBS} jobs arrive at a simulated cluster of {_NODES} nodes.\n")
        if self._screen.is_terminal:
            with Live(console=self._screen, transient=True, auto_refresh=False) as live:
                for frame in self._frames(seed):
                    live.update(frame, refresh=True)
        else:
            every = max(1, round(30 * MINUTE / (self._speed * _FRAME)))
            for number, frame in enumerate(self._frames(seed), start=1):
                if number % every == 0:
                    self._screen.print(frame, "")

    def compare(self, seed: int) -> None:
        jobs = demo_jobs(seed)
        summaries = {
            policy: summarise(replay(jobs, _settings(policy))) for policy in ("hesrpt", *_BASELINES)
        }
        self._screen.print("The same jobs under each policy:\n", comparison_table(summaries))
        self._screen.print(
            "\nSlowdown is a job's time in the cluster over its time alone there. rigid is the\n"
            "usual practice: each job waits for the width that its owner picked.\n"
            "Try your own jobs with `hesrpt simulate`."
        )

    def _frames(self, seed: int) -> Iterator[Group]:
        start = float(int(time.time()))
        playback = Playback(demo_jobs(seed, start), _settings(), keep_finished_for=MINUTE)
        playback.cluster.advance_to(start)
        cluster, operator = playback.cluster, Operator(playback.cluster, [self._history])

        def timed_step() -> float:
            started = time.perf_counter()
            wake_at = operator.step()
            took = time.perf_counter() - started
            self._history.cycle_ran(took, took, failed=False)
            return wake_at

        driver, colours = Driver(cluster, timed_step), cycle(_COLOURS)
        colour_of: dict[str, str] = {}
        while not playback.is_over():
            driver.run_until(cluster.now + self._speed * _FRAME)
            self._vitals = Vitals(cluster.now, operator.summary)
            for job in operator.summary.jobs:
                colour_of[job.id.uid] = colour_of.get(job.id.uid) or next(colours)
            yield _frame(operator.summary, cluster.now, start, colour_of)
            time.sleep(_FRAME if self._paced else 0)


def _frame(summary: Overview, now: float, start: float, colour_of: dict[str, str]) -> Group:
    nodes = Text(f"{format_duration(now - start):>6}  ")
    for job in summary.jobs:
        number = job.id.name.rpartition("-")[2]
        for _ in range(job.status.ready_replicas):
            nodes.append(f"{number:>2} ", f"reverse {colour_of[job.id.uid]}")
    nodes.append(" . " * (_NODES - sum(job.status.ready_replicas for job in summary.jobs)))
    rows = [JobRow(job.id, job.pool, job.status) for job in summary.jobs]
    return Group(nodes, "", job_table(rows, now))
