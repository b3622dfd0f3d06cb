"""Other kinds that name two pools, under their own controllers and webhooks."""

import pytest

from tests.controllers.workloads import WORKERS, await_replicas, example, pods
from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes


@pytest.mark.parametrize("name", ["pytorchjob", "mpijob", "raycluster"])
def test_it_starts_in_the_faster_pool_and_moves_when_it_is_parked(cluster, operator, name):
    # The head pods stay where they land, on the only node that has no taint.
    cluster.add_nodes(1, "head")
    for pool in ("slow", "fast"):
        cluster.add_nodes(2, pool, labels={"type": pool}, taints=["typed"])
        nodes = {
            "nodeSelector": {"type": pool},
            "tolerations": [{"key": "typed", "operator": "Exists"}],
        }
        cluster.create(objects.pool(pool, **nodes))
    target, job = example(name, pools=["slow", "fast"], speeds={"fast": 2})
    if name == "raycluster":
        target["spec"]["workerGroupSpecs"][0] |= {"replicas": 0, "minReplicas": 0}
    else:
        target["spec"].setdefault("runPolicy", {})["suspend"] = True

    def nodes_of_workers():
        return sorted(pod["spec"].get("nodeName", "") for pod in pods(cluster, WORKERS[name]))

    cluster.create(target, job)
    await_replicas(cluster, name, 2)
    assert nodes_of_workers() == ["fast-0", "fast-1"]

    cluster.edit(name, suspend=True)
    await_replicas(cluster, name, 0)
    cluster.edit(name, suspend=False, speeds={"slow": 4})
    becomes(nodes_of_workers, ["slow-0", "slow-1"], 60)
    await_replicas(cluster, name, 2)
