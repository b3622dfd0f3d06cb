"""Jobs that declare nothing, and the history that they leave."""

import json
import time

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.waiting import becomes, until

FAMILY = "the last job of this family"


def undeclared(target, **spec):
    item = objects.malleable_job(target)
    item["spec"] = {"targetRef": item["spec"]["targetRef"]} | spec
    return item


def run_one(cluster, name):
    cluster.submit(name, "10h")
    becomes(lambda: cluster.status(name).get("readyReplicas"), 2)
    time.sleep(1)
    cluster.complete(name)
    becomes(lambda: cluster.phase(name), "Succeeded")


def runs(cluster, release):
    records = cluster.api.items(release.history_path)
    return [run for each in records for run in json.loads(each["data"]["record.json"])["runs"]]


def basis_of_next(cluster, name):
    cluster.submit(name, "10h")
    return until(lambda: cluster.status(name).get("estimateBasis"))


def test_only_the_target_is_required_and_the_commands_show_the_doubt(cluster, operator, user):
    cluster.add_nodes(2)
    target = cluster.create(objects.job("a"))
    with pytest.raises(RefusedError, match="endAtSize"):
        cluster.create(undeclared(target, endAtSize=True))
    cluster.create(undeclared(target))

    becomes(lambda: cluster.running("a"), 2)
    until(lambda: "estimatedFinishRange" in cluster.status("a"))
    [job] = user.json("status")["jobs"]
    assert job["finish_range"]["earliest"] < job["finish_range"]["latest"]
    assert " to " in user("status")
    explained = " ".join(user("explain", "a").split())
    assert "80% likely to finish in" in explained
    assert "rests on the default of about an hour's work" in explained


def test_history_is_written_at_a_success_and_outlives_the_leader(cluster, start_operator, release):
    cluster.add_nodes(2)
    leader = start_operator("--leader-elect")
    until(leader.leads)
    standby = start_operator("--leader-elect")
    cluster.submit(objects.job("etl-1", backoffLimit=0), "10h")
    becomes(lambda: cluster.running("etl-1"), 2)
    cluster.end_pod(cluster.pods("etl-1")[0], "Failed")
    becomes(lambda: cluster.phase("etl-1"), "Failed")
    assert runs(cluster, release) == []

    run_one(cluster, "etl-2")
    [run] = until(lambda: runs(cluster, release))
    assert (run["family"], run["declaredSizeSeconds"]) == ("etl none", 36_000)
    assert 1 < run["sizeSeconds"] < 60
    leader.terminate()
    until(standby.leads)

    assert basis_of_next(cluster, "etl-3").startswith(FAMILY)
    assert runs(cluster, release) == [run]


def test_a_damaged_record_is_set_aside_and_learning_goes_on(cluster, start_operator, release):
    cluster.add_nodes(2)
    first = start_operator()
    run_one(cluster, "etl-1")
    [record] = until(lambda: cluster.api.items(release.history_path))
    first.terminate()
    path = f"/api/v1/namespaces/{release.namespace}/configmaps/{record['metadata']['name']}"
    cluster.api.patch(path, {"data": {"record.json": '{"version": 1, "po'}})

    second = start_operator()
    run_one(cluster, "etl-2")

    [warning] = second.records("a damaged history record is set aside")
    assert warning["config_map"] == record["metadata"]["name"]
    becomes(lambda: cluster.api.get(path)["data"].get("damaged"), '{"version": 1, "po')
    assert len(runs(cluster, release)) == 1


def test_a_sharded_jobs_completions_are_its_progress(cluster, operator):
    cluster.add_nodes(2)
    target = objects.job("shards", completions=8, completionMode="Indexed")
    cluster.create(target, undeclared(target, resizeCost=0))
    becomes(lambda: cluster.status("shards").get("readyReplicas"), 2)

    for pod in cluster.pods("shards"):
        cluster.end_pod(pod)

    becomes(lambda: cluster.status("shards")["progress"], 0.25)
    assert cluster.status("shards")["estimateBasis"] == "its completed shards"
    assert cluster.status("shards")["learned"]["sizeSeconds"] < 600
