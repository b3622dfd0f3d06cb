"""A Job is routed on every version. Once it has started, it moves only from 1.36 on."""

from tests.e2e import test_gpu_types as gpu
from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, stays

types = gpu.types


def test_a_parked_job_moves_or_says_why_it_cannot(cluster, release, types, operator, minor):
    cluster.submit(objects.job("train", gpu.ONE_GPU, suspend=True), **gpu.BOTH)
    becomes(lambda: gpu.nodes_of(cluster, "train"), ["h100-0"] * 2)

    gpu.hold_the_h100s(cluster)
    becomes(lambda: cluster.running("holder"), 2)

    if minor >= 36:
        becomes(lambda: gpu.nodes_of(cluster, "train"), ["a100-0"] * 2)
        return
    stays(lambda: gpu.nodes_of(cluster, "train"), [], 2)
    assert "needs Kubernetes 1.36" in cluster.status("train")["routing"]["obstacles"][0]
    cluster.edit("holder", suspend=True)
    becomes(lambda: gpu.nodes_of(cluster, "train"), ["h100-0"] * 2)
