"""Do `hesrpt status` and `hesrpt usage` take time in proportion to the jobs that they read?

On a real API server, one namespace has 5,000 MalleableJobs and another 500. Two more have the
records of 100,000 and of 10,000 deleted jobs, spread over six days, written by the operator's own
store. No operator runs. Each command is started as a process, three times in turns, and its best
time counts. Starting Python costs the same at both sizes, which flatters the ratio, so it is also
given without the time that the command takes on an empty namespace.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.arguments import parser_for
from benchmarks.cluster_speed import in_parallel
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.records.status import write_status
from hesrpt.backends.kube.write.usage_store import UsageStore
from hesrpt.control.backend import UsageNote
from hesrpt.control.estimate.meter import Meter
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import Condition, JobStatus, Outlook, Phase
from hesrpt.model.durations import DAY, HOUR
from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Release

JOBS, RUNS, TURNS = 5000, 100_000, 3
_CONDITIONS = tuple(
    Condition(type_, True, type_, "A sentence about as long as those that the operator writes.")
    for type_ in ("Accepted", "Allocated", "Scaled")
)


def running(draw: random.Random, start: float) -> JobStatus:
    replicas = draw.randint(1, 16)
    return JobStatus(
        Phase.RUNNING,
        replicas=replicas,
        slowdown=draw.uniform(1, 5),
        outlook=Outlook(start + draw.uniform(0, DAY)),
        conditions=_CONDITIONS,
        start_time=start,
        team=f"team-{draw.randrange(5)}",
        meter=Meter().after(start, replicas, is_running=True),
        submitted_by=f"user-{draw.randrange(40)}@example.com",
    )


def with_jobs(plane: ControlPlane, count: int) -> str:
    cluster = Cluster(plane)

    def add(number: int) -> None:
        cluster.create(objects.malleable_job(objects.job(name := f"job-{number}"), "1h"))
        status = write_status(running(random.Random(number), time.time()))
        cluster.api.patch(f"{cluster.mjob_path(name)}/status", {"status": status})

    in_parallel(add, range(count))
    return cluster.namespace


def with_records(plane: ControlPlane, api: Api, count: int) -> str:
    namespace, store, draw = Cluster(plane).namespace, UsageStore(api, None), random.Random(0)
    first = time.time() - 6 * DAY
    for number in range(count):
        end = first + 6 * DAY * number / count
        status = running(draw, end - draw.uniform(0, HOUR))
        ended = replace(
            status, phase=Phase.SUCCEEDED, finish_time=end, meter=status.meter.after(end)
        )
        store.note(UsageNote(JobId(namespace, f"job-{number}", ""), "default", ended, end))
    store.outbox.close(600)
    return namespace


def best_times(command: list[str], namespaces: list[str]) -> list[float]:
    times: list[list[float]] = [[] for _ in namespaces]
    for _ in range(TURNS):
        for own, namespace in zip(times, namespaces, strict=True):
            began = time.perf_counter()
            subprocess.run([*command, "-n", namespace], check=True, capture_output=True)
            own.append(time.perf_counter() - began)
    return list(map(min, times))


def main() -> None:
    parser_for(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        Release(plane, "hesrpt", {})
        kubeconfig = plane.write_kubeconfig(Path(folder) / "user")
        api = Api(Credentials(kubeconfig, None))
        jobs = [with_jobs(plane, count) for count in (JOBS, JOBS // 10, 0)]
        runs = [with_records(plane, api, count) for count in (RUNS, RUNS // 10, 0)]

        def hesrpt(line: str) -> list[str]:
            return [sys.executable, "-m", "hesrpt", *line.split(), f"--kubeconfig={kubeconfig}"]

        counted = json.loads(subprocess.check_output(hesrpt(f"usage -o json -n {runs[0]}")))
        assert counted["total"]["succeeded"] == RUNS
        print(
            "| Command | Jobs | Time | Over a tenth's | Without starting |\n|---|---|---|---|---|"
        )
        for line, count, namespaces in (
            ("status", JOBS, jobs),
            ("status -o json", JOBS, jobs),
            ("usage --by user", RUNS, runs),
        ):
            whole, tenth, empty = best_times(hesrpt(line), namespaces)
            ratios = f"{whole / tenth:.1f} | {(whole - empty) / (tenth - empty):.1f}"
            print(f"| `{line}` | {count:,} | {whole:.1f} s | {ratios} |")


if __name__ == "__main__":
    main()
