"""The operator on a real API server, against a bare script in the same run.

python -m benchmarks.cluster_speed [reaction] [burst] [scale] [turnover]

Needs Linux, for /proc.

The script, bare_script.py, has the same rights and the same control plane. The operator runs as the
chart runs it.

- reaction: the time from just before a MalleableJob is created until its patch appears on a watch,
  for 21 jobs two seconds apart.
- burst: the time until each of 500 jobs has its patch, a status and an Event. The script makes
  those three writes one at a time; the operator also writes statuses for readiness and forecasts.
  Both share the cores with the controllers that are starting 500 pods, which sets the pace.
- scale: half of the pods are the jobs', and half are small ones of others. They are leaner than
  most real pods, which would add to the time to parse them but little to the trimmed caches.
  Start-up is the median of three, from starting the process to its first decision; the script only
  lists nodes, pods, Jobs and MalleableJobs. Beside other work, single starts vary twofold.
- turnover: short jobs pass through 250 at a time, and no controller makes pods for them. Neither
  memory nor the number of metric series should grow.
"""

import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from urllib3.exceptions import HTTPError

from benchmarks.arguments import parser_for
from benchmarks.usage import cpu_seconds, peak_mib
from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Operator, Release
from tests.e2e.rig.processes import Process
from tests.e2e.rig.turnover import lasting_series, pass_through
from tests.e2e.rig.waiting import until

Row = tuple[str, str]

REACTIONS = 21
BURST = 500
NODES, JOBS, PODS = 5000, 1000, 10_000
STARTS = 3
IDLE_SECONDS = 60
HEARTBEATS = 500
TURNOVER, BATCH = 10_000, 250


class Contestants:
    """Starts the operator or the bare script, with the same ServiceAccount's rights."""

    def __init__(self, plane: ControlPlane) -> None:
        self.plane = plane
        self.release = Release(plane, "hesrpt", {})
        self._folders = (plane.folder / f"run-{number}" for number in count())
        (plane.folder / "token").write_text(self.release.new_token())

    @contextmanager
    def operator(self) -> Iterator[Operator]:
        operator = self.release.start(next(self._folders))
        try:
            until(lambda: operator.records("decided"), 300)
            yield operator
        finally:
            operator.terminate()

    def start_script(self, mode: str) -> Process:
        access = (self.plane.url, self.plane.certificate, self.plane.folder / "token")
        command = [sys.executable, "-m", "benchmarks.bare_script", mode, *access]
        return Process(command, next(self._folders))

    @contextmanager
    def script(self, mode: str) -> Iterator[None]:
        script = self.start_script(mode)
        try:
            until(lambda: "watching" in script.log())
            yield
        finally:
            script.kill()


def in_parallel(action: Callable[..., object], items: Iterable[object]) -> None:
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(action, items))


def first_seen(cluster: Cluster, path: str, is_done: Callable[[dict], object]) -> dict[str, float]:
    """Fills up with the time at which each object first met the condition."""
    times: dict[str, float] = {}
    position = cluster.api.get(path)["metadata"]["resourceVersion"]

    def follow() -> None:
        with suppress(HTTPError, RefusedError):
            for event in cluster.api.watch(path, position):
                if is_done(event["object"]):
                    times.setdefault(event["object"]["metadata"]["name"], time.perf_counter())

    threading.Thread(target=follow, daemon=True).start()
    return times


def first_patched(cluster: Cluster) -> dict[str, float]:
    return first_seen(cluster, cluster.path("batch/v1", "Job"), lambda j: j["spec"]["parallelism"])


def median_reaction(plane: ControlPlane) -> float:
    cluster = Cluster(plane)
    cluster.add_nodes(REACTIONS)
    jobs = [cluster.create(objects.job(f"job-{index}")) for index in range(REACTIONS)]
    patched, created = first_patched(cluster), {}
    for job in jobs:
        time.sleep(2)
        created[job["metadata"]["name"]] = time.perf_counter()
        cluster.create(objects.malleable_job(job, "100h", maxReplicas=1))
    until(lambda: len(patched) == REACTIONS)
    cluster.clean_up()
    return statistics.median(patched[name] - created[name] for name in created)


def time_to_settle(plane: ControlPlane) -> float:
    cluster = Cluster(plane)
    in_parallel(cluster.create, (objects.node(f"node-{index}") for index in range(BURST)))
    jobs = [objects.job(f"job-{index}") for index in range(BURST)]
    in_parallel(cluster.create, jobs)
    time.sleep(10)
    patched = first_patched(cluster)
    stored = first_seen(cluster, cluster.mjob_path(), lambda j: j.get("status", {}).get("replicas"))
    events = cluster.path("v1", "Event") + "?fieldSelector=reason=Resized"
    announced = first_seen(cluster, events, lambda _: True)
    began = time.perf_counter()
    in_parallel(cluster.create, (objects.malleable_job(job, "100h", maxReplicas=1) for job in jobs))
    until(lambda: min(len(patched), len(stored), len(announced)) >= BURST, 300)
    took = max(*patched.values(), *stored.values(), *announced.values()) - began
    cluster.clean_up()
    time.sleep(20)
    return took


def ratio_row(what: str, ours: float, bare: float, unit: str = "s") -> Row:
    scale = 1000 if unit == "ms" else 1
    figure = f"{ours / bare:.2f} ({ours * scale:.1f} {unit} against {bare * scale:.1f} {unit})"
    return f"{what}, over the script's", figure


def reaction(contestants: Contestants) -> Iterator[Row]:
    with contestants.script("patch"):
        bare = median_reaction(contestants.plane)
    with contestants.operator():
        ours = median_reaction(contestants.plane)
    yield ratio_row("Median time from a new MalleableJob to its patch", ours, bare, "ms")


def burst(contestants: Contestants) -> Iterator[Row]:
    with contestants.script("patch-and-report"):
        bare = time_to_settle(contestants.plane)
    with contestants.operator():
        ours = time_to_settle(contestants.plane)
    yield ratio_row(f"Time to settle a burst of {BURST} jobs", ours, bare)


def fill(cluster: Cluster) -> None:
    """Half of the pods are the jobs', which fill the pool. The rest are small and share nodes."""
    width = NODES // JOBS
    in_parallel(cluster.create, (objects.node(f"node-{index}") for index in range(NODES)))
    small = {"requests": {"cpu": "100m", "memory": "128Mi"}}
    others = range(PODS - NODES)
    in_parallel(
        cluster.create,
        (
            objects.pod(f"agent-{n}", {"app": "agent"}, nodeName=f"node-{n}", **small)
            for n in others
        ),
    )

    def submit(index: int) -> None:
        job = objects.job(f"job-{index}", parallelism=width)
        cluster.submit(job, 500_000 + 1000 * index, maxReplicas=width, resizeCost="30s")

    in_parallel(submit, range(JOBS))
    pending = cluster.path("v1", "Pod") + "?fieldSelector=status.phase=Pending&limit=1"
    last = objects.job(f"job-{JOBS - 1}")
    while cluster.api.items(pending) or cluster.get(last)["status"].get("ready") != width:
        time.sleep(10)


def wait_for_quiet(cluster: Cluster) -> int:
    writes = -1
    while writes != (writes := len(cluster.operator_writes())):
        time.sleep(15)
    return writes


def scale(contestants: Contestants) -> Iterator[Row]:
    cluster = Cluster(contestants.plane)
    fill(cluster)
    with contestants.operator() as operator:
        writes, cpu = wait_for_quiet(cluster), cpu_seconds(operator.pid)
        time.sleep(IDLE_SECONDS)
        busy = (cpu_seconds(operator.pid) - cpu) / IDLE_SECONDS
        writes = len(cluster.operator_writes()) - writes

        cycles = operator.metric("hesrpt_cycle_duration_seconds_count")
        beat = [{"type": "Ready", "status": "True", "lastHeartbeatTime": "2030-01-01T00:00:00Z"}]
        for index in range(HEARTBEATS):
            cluster.api.patch(
                f"/api/v1/nodes/node-{index}/status", {"status": {"conditions": beat}}
            )
        time.sleep(2)
        cycles = operator.metric("hesrpt_cycle_duration_seconds_count") - cycles
        assert operator.metric("hesrpt_pool_used_slots") == NODES
        peak = peak_mib(operator.pid)

    bare, ours = [], []
    for _ in range(STARTS):
        began = time.time()
        assert contestants.start_script("list").wait(300) == 0
        bare.append(time.time() - began)
        began = time.time()
        with contestants.operator() as operator:
            decided = datetime.fromisoformat(operator.records("decided")[0]["time"])
            ours.append(decided.timestamp() - began)
            time.sleep(5)
            peak = max(peak, peak_mib(operator.pid))

    size = f"{NODES:,} nodes, {JOBS:,} jobs, {PODS:,} pods"
    yield f"{size}: peak memory", f"{peak:.0f} MiB"
    times = statistics.median(ours), statistics.median(bare)
    yield ratio_row("The same: time from start to first decision", *times)
    yield "The same: CPU when idle", f"{busy:.2%} of a core"
    yield f"The same: writes in {IDLE_SECONDS} s when idle", str(writes)
    yield f"The same: cycles for {HEARTBEATS} node heartbeats", f"{cycles:.0f}"


def turnover(contestants: Contestants) -> Iterator[Row]:
    cluster = Cluster(contestants.plane)
    cluster.add_nodes(16)
    with contestants.operator() as operator, cluster.plane.frozen("kube-controller-manager"):
        after_each_batch = []
        for first in range(0, TURNOVER, BATCH):
            pass_through(cluster, operator, [f"job-{n}" for n in range(first, first + BATCH)])
            resident = operator.metric("process_resident_memory_bytes") / 2**20
            after_each_batch.append((resident, lasting_series(operator)))
    # By then the bounded memories, of deleted workloads and of Events, are full.
    (memory, series), (last_memory, last_series) = after_each_batch[7], after_each_batch[-1]
    what = f"{TURNOVER:,} short jobs, against the first {8 * BATCH:,}"
    figure = f"{last_memory:.0f} MiB against {memory:.0f} MiB"
    yield f"{what}: memory", figure
    yield f"{what}: series", f"{last_series} against {series}"


def main() -> None:
    parts = {part.__name__: part for part in (reaction, burst, scale, turnover)}
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", help="which to run; all by default")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - parts.keys():
        sys.exit(f"choose from {', '.join(parts)}, not {', '.join(unknown)}")
    print("| On a real API server | Figure |\n|---|---|")
    for name in chosen or parts:
        with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
            for what, figure in parts[name](Contestants(plane)):
                print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
