"""The pauses of a real training, and the work counted for it. Needs root, as `make e2e-nodes` does.

python -m benchmarks.training

The tutorial's script runs under `submit --torchrun`, on real kubelets. A pause is from its last
step before a change to its first step after; out of a park, it is from the grant. The script uses
`hesrpt.elastic`, so a shrink's pause includes its save.

Index 0 holds the rendezvous, so losing it costs a cold start, after the 10 s that the Job
controller waits to replace a pod. A lost node would add the time that Kubernetes takes to give it
up. The counted work is extrapolated to one replica from the speeds at two and four. Eight processes
load PyTorch at once, so on few cores any other load moves every figure widely.
"""

import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.arguments import parser_for
from tests.e2e.rig.waiting import becomes
from tests.nodes.rig import cgroups
from tests.nodes.rig.cluster import RealCluster
from tests.nodes.team import Team
from tests.nodes.training import Training, shrink_park_and_regrow

STEPS = 500
LONGER_THAN_A_STEP = 3.0


def cold_start(team: Team, name: str) -> float:
    training = Training(team, name, STEPS)
    training.await_steps(1, on=4)
    team.shell(f"hesrpt cancel {name}")
    becomes(team.pods, [], 120)
    return training.steps[0].time - training.submitted_at


def step_time_alone(team: Team) -> float:
    training = Training(team, "alone", 21, flags="--max-replicas 1")
    training.await_success()
    return (training.steps[-1].time - training.steps[0].time) / 20


def pauses_of(team: Team, training: Training) -> dict[str, float]:
    resumed_at = shrink_park_and_regrow(team, training, steps_at_each=60)
    training.await_steps(40, on=4)
    lost_at = time.monotonic()
    team.shell(f"kubectl delete pod {team.pods_of(training.name)[0]['metadata']['name']}")
    training.await_success()
    pauses: dict[str, float] = {}
    for before, after in training.gaps(LONGER_THAN_A_STEP):
        start, what = before.time, f"From {before.replicas} replicas to {after.replicas}"
        if before.time < resumed_at < after.time:
            start, what = resumed_at, "From 0 replicas to 4"
        elif after.time > lost_at:
            what = "Index 0 is deleted"
        pauses[what] = pauses.get(what, 0.0) + after.time - start
    return pauses


def main() -> None:
    parser_for(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder, RealCluster(Path(folder)) as cluster:
        team = Team(cluster)
        team.make_gpu_pool()
        # First, so that no cold start pays for reading PyTorch from the disk.
        logged = STEPS * step_time_alone(team)
        cold = median(cold_start(team, f"cold-{number}") for number in range(3))
        pauses = pauses_of(team, Training(team, "train", STEPS))
        counted = team.status("train")["ledger"]["workSeconds"]

    print(f"| On cgroup v{cgroups.version()} | Seconds | Ratio |\n|---|---|---|")
    print(f"| A cold start on 4 replicas | {cold:.1f} | 1 |")
    for what, seconds in pauses.items():
        print(f"| {what} | {seconds:.1f} | {seconds / cold:.2f} |")
    print(f"| Work by its step log | {logged:.0f} | 1 |")
    print(f"| Work that the operator counted | {counted:.0f} | {counted / logged:.3f} |")


if __name__ == "__main__":
    main()
