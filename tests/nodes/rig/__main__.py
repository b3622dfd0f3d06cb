"""`make cluster-nodes`: a cluster that runs real containers, with the chart installed."""

from tests.e2e.rig.foreground import until_interrupted
from tests.nodes.rig import cgroups
from tests.nodes.rig.cluster import RealCluster

with until_interrupted(RealCluster) as cluster:
    print(
        f"A cluster of {len(cluster.workers)} workers is running, on cgroup v{cgroups.version()}, "
        "with the operator installed. Next: docs/tutorial.md"
    )
