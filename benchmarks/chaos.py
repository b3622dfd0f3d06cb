"""The long chaos run, on a real control plane. It exits 1 if an invariant breaks.

python -m benchmarks.chaos [--faults 200] [--seed 0]

Two operators, each behind a faulty proxy, share 16 nodes, of which only some have a GPU. Jobs
arrive, succeed, fail, and are deleted or applied again; some need a GPU, and some have a broken
image. Meanwhile nodes fail and return, watches are cut and expire, requests are refused, answers
are lost, the API server restarts, and the leader is cut off, frozen, terminated and killed. The
seed fixes the faults and the users' choices, but not their timing. `make e2e` has a run with one
fault of each kind.

A witness with watches of its own holds the operator to four invariants:

- No grow takes the grants above the Ready nodes, once the leader's metrics show a change in those
  nodes; and the grants come down to fit.
- In the audit log, every write that landed is from the process that last wrote the Lease.
- Each MalleableJob's last phase is its Job's.
- Counted work is within what seeing each change of speed one cycle (1 s) late would explain. Pods
  that go while no leader can see them leave no timestamp, so those changes may be as late as the
  fault is long.

A leader that cannot give up its Lease as it stops is replaced only when the Lease expires, as after
a kill.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.arguments import parser_for
from tests.e2e.chaos.run import run_chaos
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Release


def worst(seconds: list[float]) -> str:
    return f"{max(seconds):.2f} s (the worst of {len(seconds)})" if seconds else "none"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    folder = Path(tempfile.mkdtemp(prefix="hesrpt-chaos-"))
    with ControlPlane(folder) as plane:
        release = Release(plane, "hesrpt", {})
        findings = run_chaos(
            Cluster(plane),
            release,
            folder,
            arguments.faults,
            arguments.seed,
            on_fault=lambda fault: print(fault, file=sys.stderr),
        )

    rows = {
        "Faults": ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in findings.faults.items()),
        "Jobs submitted": ", ".join(f"{n} {what}" for what, n in findings.users.items()),
        "Jobs, and grows, checked": f"{findings.jobs}, and {findings.grows}",
        "Broken invariants": len(findings.broken),
        "Worst error in counted work, as a delay": worst(findings.work_errors),
        "The same, of jobs that lost pods while no leader could see them": worst(
            findings.errors_after_a_gap
        ),
    }
    for how, seconds in findings.takeovers.items():
        rows[f"Slowest takeover after {how}"] = worst(seconds)
    print(f"| {arguments.faults} faults, seed {arguments.seed} | Figure |\n|---|---|")
    for what, figure in rows.items():
        print(f"| {what} | {figure} |")
    if findings.broken:
        sys.exit("\n".join([*findings.broken, f"The logs are in {folder}."]))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
