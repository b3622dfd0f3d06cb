from tests.e2e.chaos.faults import WEIGHTS
from tests.e2e.chaos.run import run_chaos


def test_no_invariant_breaks_under_one_fault_of_every_kind(cluster, release, tmp_path):
    try:
        findings = run_chaos(cluster, release, tmp_path, len(WEIGHTS), seed=1, on_fault=print)
    finally:
        cluster.api.delete(release.lease_path)

    print(findings)
    assert findings.broken == []
    assert min(findings.grows, findings.jobs) >= 5
