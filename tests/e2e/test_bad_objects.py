"""Objects that got past validation get a condition, and harm nobody else."""

import pytest
import yaml

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.operator import Operator
from tests.e2e.rig.waiting import becomes


@pytest.mark.parametrize(
    "progress", ["NaN", "-1", "1e999", "half", "9" * 250_000], ids=lambda s: s[:6]
)
def test_a_bad_progress_annotation_is_flagged_and_ignored(cluster, operator, progress):
    cluster.add_nodes(2)
    cluster.submit("a")
    cluster.report("a", progress)

    becomes(lambda: cluster.reason("a", "EstimateHolds"), "InvalidProgress")
    assert len(cluster.condition("a", "EstimateHolds")["message"]) < 200
    becomes(cluster.widths, {"a": 2})
    cluster.report("a", 0.5)
    becomes(lambda: cluster.condition("a", "EstimateHolds"), {})


def test_objects_from_a_looser_schema_get_a_condition(bare_plane, tmp_path):
    for file in (ROOT / "manifests" / "crds").iterdir():
        crd = yaml.safe_load(file.read_text())
        anything = {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
        crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"] = anything
        bare_plane.run("kubectl", "apply", "-f", "-", stdin=yaml.safe_dump(crd))
    bare_plane.await_crds()
    cluster = Cluster(bare_plane)
    cluster.add_nodes(4)
    invalid = {
        "nan": {"size": "NaN"},
        "huge": {"size": 1e300},
        "megabyte": {"size": "1" * 1_000_000},
        "list": {"speedup": [0.5]},
        "steep": {"speedup": {"p": 7}},
        "typed": {"minReplicas": "two"},
        "backwards": {"minReplicas": 3, "maxReplicas": 2},
        "aimless": {"targetRef": None},
    }
    for name, spec in invalid.items():
        cluster.submit(name, **spec)
    cluster.create({**objects.malleable_job(objects.job("empty")), "spec": "nothing"})
    cluster.create(objects.pool("broken", policy="magic"))
    cluster.submit("in-broken-pool", pool="broken")
    cluster.submit("garbled", maxReplicas=1, fieldFromTheFuture=True)
    garbage = {"status": {"ledger": {"workSeconds": "lots"}, "conditions": 5}}
    cluster.api.patch(f"{cluster.mjob_path('garbled')}/status", garbage)
    cluster.submit("sound")

    operator = Operator(tmp_path, ["run", f"--kubeconfig={bare_plane.kubeconfig}"], {})
    try:
        becomes(
            lambda: {k: v for k, v in cluster.widths().items() if v}, {"garbled": 1, "sound": 3}, 90
        )
        for name in (*invalid, "empty"):
            becomes(lambda name=name: cluster.reason(name, "Accepted"), "InvalidSpec")
        assert "spec.minReplicas" in cluster.condition("typed", "Accepted")["message"]
        becomes(lambda: cluster.reason("in-broken-pool", "Accepted"), "PoolInvalid")
        becomes(lambda: cluster.phase("garbled"), "Running")
        assert cluster.reason("garbled", "EstimateHolds") == "StatusUnreadable"
        assert "Traceback" not in operator.log()
    finally:
        operator.kill()
