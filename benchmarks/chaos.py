"""The long chaos run, on a real control plane. It exits 1 if an invariant breaks.

python -m benchmarks.chaos [--faults 200] [--seed 0]
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from tests.e2e.chaos.run import run_chaos
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Release


def worst(seconds: list[float]) -> str:
    return f"{max(seconds):.2f} s (the worst of {len(seconds)})" if seconds else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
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
