"""Does a replay of 82,000 jobs stay as fast per event as a short one, and fit in memory?

python -m benchmarks.replay_scale DATA_FOLDER

Needs Linux, for /proc.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.usage import cpu_seconds
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.parallel import available_cores

SLOTS = 1024
POLICIES = "hesrpt,equi"


class Footprint(NamedTuple):
    peak_mib: float
    running_at_once: int
    longest_cpu_seconds: float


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


def cpu_seconds_per_event(jobs: Sequence[Submission]) -> float:
    start = time.process_time()
    events = replay(jobs, ReplaySettings(SLOTS)).events
    return (time.process_time() - start) / events


def footprint_of_command(trace: Path) -> Footprint:
    """Watch `hesrpt simulate --report` and its workers, adding up their resident memory."""
    peak_kib, running, longest = 0, [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hesrpt", "simulate", str(trace), "--nodes", str(SLOTS)]
        command += ["--policy", POLICIES, "--report", f"{folder}/report.html"]
        with subprocess.Popen(command, stdout=sys.stderr) as process:
            while process.poll() is None:
                statuses = family_statuses(process.pid)
                resident = sum(int(each.get("VmRSS", "0").split()[0]) for each in statuses)
                peak_kib = max(peak_kib, resident)
                running.append(sum(each["State"].startswith("R") for each in statuses[1:]))
                with suppress(OSError):  # One has just ended.
                    longest = max(longest, *(cpu_seconds(int(each["Pid"])) for each in statuses), 0)
                time.sleep(0.25)
    if process.returncode:
        sys.exit(f"hesrpt simulate failed with status {process.returncode}")
    return Footprint(peak_kib / 1024, int(np.percentile(running, 75)), longest)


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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds traces/philly.csv")
    arguments = parser.parse_args()
    trace = arguments.data / "traces" / "philly.csv"
    if not trace.is_file():
        parser.error(f"{trace} is missing")

    jobs = load_scenario(trace, Assumptions(slots=SLOTS)).submissions
    tenth, footprint = cpu_seconds_per_event(busiest_tenth(jobs)), footprint_of_command(trace)
    # An upper bound for hesrpt: the slowest worker's time, its start and its report included.
    whole = footprint.longest_cpu_seconds / (2 * len(jobs))
    rows = {
        "Time per event, over that of the busiest tenth": (
            f"{whole / tenth:.2f} ({whole * 1e3:.2f} ms against {tenth * 1e3:.2f} ms)"
        ),
        f"Policies replaying at once, on {available_cores()} cores": footprint.running_at_once,
        "Peak memory, all processes together": f"{footprint.peak_mib:.0f} MiB",
    }
    print(f"| {len(jobs):,} jobs on {SLOTS:,} slots | Figure |\n|---|---|")
    for what, figure in rows.items():
        print(f"| {what} | {figure} |")


if __name__ == "__main__":
    main()
