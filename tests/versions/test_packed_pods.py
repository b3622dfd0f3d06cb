"""Each version's scheduler packs the pods of `hesrpt submit`."""

from tests.e2e import test_packing as packing

gpus = packing.gpus


def test_a_training_spans_few_nodes_and_a_small_job_joins_it(cluster, release, gpus, owner):
    # --force, since --torchrun is refused before 1.31.
    training = packing.start(cluster, owner, "train", 12, "--force", *packing.TORCHRUN)
    small = packing.start(cluster, owner, "small", 2)

    assert sorted((training + small).values()) == [6, 8]
