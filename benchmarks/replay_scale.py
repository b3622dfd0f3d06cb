"""Does a replay of 82,000 jobs stay as fast per event as a short one, and fit in memory?

python -m benchmarks.replay_scale DATA_FOLDER

Needs Linux, for /proc.

It replays all of the Philly trace under `hesrpt`, and in turns with it the tenth of the arrivals,
in a row, that asks for the most node time for its length. It compares their CPU time for each
arrival and departure. Two thirds of the whole trace's decisions have too few slots for every job,
against nine tenths in that part, so the ratio cannot go far below 0.75. It then watches the memory
of `hesrpt simulate --policy hesrpt,equi --report` on the whole trace, all processes together.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import Playback
from hesrpt.control.cycle import Cycle
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.parallel import available_cores

SLOTS, TURNS = 1024, 200
POLICIES = "hesrpt,equi"


class Footprint(NamedTuple):
    peak_mib: float
    running_at_once: int


def busiest_tenth(jobs: Sequence[Submission]) -> Sequence[Submission]:
    """The tenth of the arrivals, in a row, that asks for the most node time for its length."""
    count = len(jobs) // 10
    arrivals = np.array([job.arrival for job in jobs])
    asked = np.cumsum([node_seconds(job) for job in jobs])
    loads = (asked[count:] - asked[:-count]) / (arrivals[count:] - arrivals[:-count])
    first = int(loads.argmax()) + 1
    return jobs[first : first + count]


def node_seconds(job: Submission) -> float:
    width = job.spec.requested or 1
    return width * job.spec.size / job.spec.speedup(width)


def cpu_seconds_per_event(*sides: Sequence[Submission]) -> list[float]:
    """The replays take turns, so that any other load on the machine falls on all of them alike."""
    ended, seconds, drivers = [0] * len(sides), [0.0] * len(sides), []
    for side, jobs in enumerate(sides):
        cluster = Playback(jobs, ReplaySettings(SLOTS), partial(ended.__setitem__, side)).cluster
        drivers.append(Driver(cluster, Cycle(cluster).run_once))
    for turn, side in product(range(1, TURNS + 1), range(len(sides))):
        goal, start = len(sides[side]) * turn // TURNS, time.process_time()
        drivers[side].run_until(done=lambda side=side, goal=goal: ended[side] >= goal)
        seconds[side] += time.process_time() - start
    return [each / (2 * len(jobs)) for each, jobs in zip(seconds, sides, strict=True)]


def footprint_of_command(trace: Path) -> Footprint:
    """Watch `hesrpt simulate --report` and its workers, adding up their resident memory."""
    peak_kib, running = 0, []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hesrpt", "simulate", str(trace), "--nodes", str(SLOTS)]
        command += ["--policy", POLICIES, "--report", f"{folder}/report.html"]
        with subprocess.Popen(command, stdout=sys.stderr) as process:
            while process.poll() is None:
                statuses = family_statuses(process.pid)
                resident = sum(int(each.get("VmRSS", "0").split()[0]) for each in statuses)
                peak_kib = max(peak_kib, resident)
                running.append(sum(each["State"].startswith("R") for each in statuses[1:]))
                time.sleep(0.25)
    if process.returncode:
        sys.exit(f"hesrpt simulate failed with status {process.returncode}")
    return Footprint(peak_kib / 1024, int(np.percentile(running, 75)))


def family_statuses(pid: int) -> list[dict[str, str]]:
    """The process first, then its children."""
    statuses = []
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # It has just ended.
            pairs = (line.partition(":") for line in path.read_text(errors="replace").splitlines())
            status = {key: value.strip() for key, _, value in pairs}
            if str(pid) in (status.get("Pid"), status.get("PPid")):
                statuses.append(status)
    return sorted(statuses, key=lambda status: status["Pid"] != str(pid))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds traces/philly.csv")
    arguments = parser.parse_args()
    trace = arguments.data / "traces" / "philly.csv"
    if not trace.is_file():
        parser.error(f"{trace} is missing")

    jobs = load_scenario(trace, Assumptions(slots=SLOTS)).submissions
    whole, tenth = cpu_seconds_per_event(jobs, busiest_tenth(jobs))
    ratio = f"{whole / tenth:.2f} ({whole * 1e3:.2f} ms against {tenth * 1e3:.2f} ms)"
    print(f"| {len(jobs):,} jobs on {SLOTS:,} slots | Figure |\n|---|---|")
    print(f"| Time per event, over that of the busiest tenth | {ratio} |", flush=True)
    footprint, cores = footprint_of_command(trace), available_cores()
    print(f"| Policies replaying at once, on {cores} cores | {footprint.running_at_once} |")
    print(f"| Peak memory, all processes together | {footprint.peak_mib:.0f} MiB |")


if __name__ == "__main__":
    main()
