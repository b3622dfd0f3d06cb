"""A JobSet under its own controller and webhooks, and under the Job controller below that."""

import copy
from contextlib import contextmanager

import pytest

from tests.controllers.workloads import LEADER, WORKERS, await_replicas, example, pods
from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.doctor import Diagnosis
from tests.e2e.rig.shell import Shell
from tests.e2e.rig.waiting import becomes, stays, until

NAME = "jobset"
FAILS_ON_ANY_CODE = {"action": "FailJob", "onExitCodes": {"operator": "NotIn", "values": [0]}}


@pytest.fixture
def admin(cluster, tmp_path):
    config = cluster.plane.write_kubeconfig(tmp_path / "admin", namespace=cluster.namespace)
    return Shell(cluster.plane, config)


def only_workers(width=1, **spec):
    """Also the spec of the workers' Job."""
    target, job = example(NAME, **spec)
    del target["spec"]["replicatedJobs"][0], target["spec"]["successPolicy"]
    del target["metadata"]["annotations"]["hesrpt.io/worker-group"]
    workers = target["spec"]["replicatedJobs"][0]["template"]["spec"]
    workers |= {"parallelism": width, "completions": width}
    return target, job, workers


def workers_of(cluster):
    """By Job and index, as in their names."""
    return sorted(pods(cluster, WORKERS[NAME]), key=lambda pod: pod["metadata"]["name"])


def set_width(cluster, target, width):
    at = "/spec/replicatedJobs/0/template/spec"
    patch = [
        {"op": "add", "path": f"{at}/{field}", "value": width}
        for field in ("parallelism", "completions")
    ]
    cluster.api.call("PATCH", cluster.path_of(target), patch, "application/json-patch+json")


def ending_of(cluster, target):
    return cluster.get(target).get("status", {}).get("terminalState")


def writes_to_job_sets(cluster):
    writes = cluster.operator_writes()
    return [w["responseStatus"]["code"] for w in writes if w["objectRef"]["resource"] == "jobsets"]


def await_refusal(cluster, reason, name=NAME):
    becomes(lambda: cluster.reason(name, "Accepted"), reason)
    return cluster.condition(name, "Accepted")["message"]


def stop_slowly(workers):
    workers["template"]["metadata"] = {"annotations": {"test.hesrpt.io/stop-delay": "60s"}}


def end_stopping_pods(cluster, count, phase, exit_code):
    def stopping():
        return [pod for pod in workers_of(cluster) if "deletionTimestamp" in pod["metadata"]]

    becomes(lambda: len(stopping()), count)
    for pod in stopping():
        cluster.end_pod(pod, phase, exit_code)


@contextmanager
def ended_pods_kept(cluster):
    """kwok removes an ended pod at once. A kubelet takes long enough for its Job to see it."""
    paths = {cluster.path("v1", "Pod", p["metadata"]["name"]): p for p in workers_of(cluster)}
    for path, pod in paths.items():
        finalizers = [*pod["metadata"]["finalizers"], "example.com/hold"]
        cluster.api.patch(path, {"metadata": {"finalizers": finalizers}})
    try:
        yield
    finally:
        release = {"metadata": {"$deleteFromPrimitiveList/finalizers": ["example.com/hold"]}}
        for path in paths:
            cluster.api.call("PATCH", path, release, "application/strategic-merge-patch+json")


@pytest.mark.parametrize(("phase", "code"), [("Failed", 143), ("Succeeded", 0)])
def test_pods_that_a_shrink_or_a_park_stops_neither_fail_restart_nor_complete_it(
    cluster, operator, phase, code
):
    cluster.add_nodes(4)
    target, job, workers = only_workers()
    workers["backoffLimit"], workers["template"]["spec"]["restartPolicy"] = 0, "Never"
    target["spec"]["failurePolicy"] = {"maxRestarts": 1}
    stop_slowly(workers)
    cluster.create(target, job)
    await_replicas(cluster, NAME, 4)
    kept = [pod["metadata"]["uid"] for pod in workers_of(cluster)[:2]]

    def stop_two(**change):
        with ended_pods_kept(cluster):
            cluster.edit(NAME, **change)
            end_stopping_pods(cluster, 2, phase, code)
            stays(lambda: ending_of(cluster, target), None, 3)

    stop_two(maxReplicas=2)
    await_replicas(cluster, NAME, 2)
    assert [pod["metadata"]["uid"] for pod in workers_of(cluster)] == kept
    stop_two(suspend=True)
    cluster.edit(NAME, suspend=False, maxReplicas=3)
    await_replicas(cluster, NAME, 3)

    assert (cluster.get(target)["status"].get("restarts", 0), ending_of(cluster, target)) == (
        0,
        None,
    )
    for pod in workers_of(cluster):
        cluster.end_pod(pod, exit_code=0)
    becomes(lambda: cluster.phase(NAME), "Succeeded")


def test_a_policy_by_which_a_shrink_would_fail_it_is_refused(cluster, operator):
    cluster.add_nodes(2)
    target, job, workers = only_workers(2)
    target["spec"]["suspend"], workers["template"]["spec"]["restartPolicy"] = False, "Never"
    workers["podFailurePolicy"] = {"rules": [FAILS_ON_ANY_CODE]}
    stop_slowly(workers)
    cluster.create(target, job)

    assert "exit codes 137 and 143" in await_refusal(cluster, "NotResizable")

    # What the refusal prevents.
    becomes(cluster.running, 2)
    with ended_pods_kept(cluster):
        set_width(cluster, target, 1)
        end_stopping_pods(cluster, 1, "Failed", 143)
        until(lambda: "FailureTarget" in cluster.job_conditions("jobset-workers-0"))


def with_one_rank_of_three_done(cluster):
    cluster.add_nodes(3)
    target, job, _ = only_workers()
    cluster.create(target, job)
    await_replicas(cluster, NAME, 3)
    cluster.end_pod(workers_of(cluster)[0], exit_code=0)
    becomes(lambda: cluster.reason(NAME, "Allocated"), "Draining")
    return target


def test_once_a_rank_has_succeeded_it_is_not_shrunk_onto_that_rank(cluster, operator):
    target = with_one_rank_of_three_done(cluster)

    cluster.edit(NAME, maxReplicas=1)
    stays(lambda: (cluster.running(), ending_of(cluster, target)), (2, None), 4)

    # What that prevents: the other two ranks never finish, and yet it succeeds.
    set_width(cluster, target, 1)
    becomes(lambda: ending_of(cluster, target), "Completed")


def test_once_a_rank_has_succeeded_a_time_limit_still_stops_the_others(cluster, operator, admin):
    target = with_one_rank_of_three_done(cluster)

    assert "can no longer be paused" in admin("pause", NAME, code=2)
    cluster.edit(NAME, timeLimit="1s")

    becomes(lambda: (cluster.phase(NAME), cluster.running()), ("Failed", 0))
    stays(
        lambda: (cluster.get(target)["spec"]["suspend"], ending_of(cluster, target)),
        (True, None),
        2,
    )


def test_one_that_restarts_keeps_its_width_and_one_that_fails_says_why(cluster, operator):
    cluster.add_nodes(3)
    target, job, workers = only_workers()
    workers["backoffLimit"], workers["template"]["spec"]["restartPolicy"] = 0, "Never"
    target["spec"]["failurePolicy"] = {"maxRestarts": 1}
    cluster.create(target, job)
    await_replicas(cluster, NAME, 3)

    cluster.end_pod(workers_of(cluster)[0], "Failed", exit_code=1)
    attempt = "jobset.sigs.k8s.io/restart-attempt"
    becomes(lambda: [p["metadata"]["labels"][attempt] for p in workers_of(cluster)], ["1"] * 3)
    await_replicas(cluster, NAME, 3)
    cluster.submit("next", "1000h", minReplicas=3)
    cluster.end_pod(workers_of(cluster)[0], "Failed", exit_code=1)

    becomes(lambda: cluster.phase(NAME), "Failed")
    assert "ReachedMaxRestarts" in cluster.status(NAME)["failureMessage"]
    becomes(lambda: cluster.running("next"), 3)


def test_a_replica_is_one_index_in_each_job_and_the_leader_has_room_too(cluster, operator):
    cluster.add_nodes(8)
    target, job = example(NAME, maxReplicas=8)
    target["spec"]["replicatedJobs"][1]["replicas"] = 2
    cluster.create(target, job)
    await_replicas(cluster, NAME, 3, pods_each=2)
    [leader] = pods(cluster, LEADER)

    cluster.edit(NAME, maxReplicas=1)

    await_replicas(cluster, NAME, 1, pods_each=2)
    names = [pod["metadata"]["name"].rpartition("-")[0] for pod in workers_of(cluster)]
    assert names == ["jobset-workers-0-0", "jobset-workers-1-0"]
    assert (pods(cluster, LEADER), cluster.running()) == ([leader], 3)


def test_a_slow_first_step_is_left_to_finish_and_is_not_taken_for_the_leader(cluster, operator):
    cluster.add_nodes(3)
    target, job, _ = only_workers()
    [workers] = target["spec"]["replicatedJobs"]
    target["spec"]["replicatedJobs"].insert(0, copy.deepcopy(workers) | {"name": "download"})
    workers["dependsOn"] = [{"name": "download", "status": "Complete"}]
    target["metadata"]["annotations"]["hesrpt.io/worker-group"] = "workers"
    cluster.create(target, job)
    becomes(cluster.running, 1)
    [download] = cluster.pods()
    cluster.submit("other", "1000h", minReplicas=2)

    # If its workers were simply missing, it would be parked after 30 s, to make way for the other.
    stays(cluster.pods, [download], 40)
    cluster.edit("other", suspend=True)
    cluster.end_pod(download, exit_code=0)

    await_replicas(cluster, NAME, 3)


def test_the_pool_label_adopts_it_and_none_of_its_jobs(cluster, operator):
    cluster.add_nodes(3)
    target, _, _ = only_workers()
    label = {"labels": {"hesrpt.io/pool": "default"}}
    target["metadata"] |= label
    del target["metadata"]["annotations"]["hesrpt.io/job"]
    target["spec"]["replicatedJobs"][0]["template"]["metadata"] = label

    cluster.create(target)

    until(lambda: NAME in cluster.statuses())
    await_replicas(cluster, NAME, 3)
    stays(lambda: list(cluster.statuses()), [NAME], 2)


def test_pods_that_are_refused_to_its_job_are_explained(cluster, operator):
    cluster.add_nodes(2)
    target, job, workers = only_workers()
    workers["template"]["spec"]["serviceAccountName"] = "absent"

    cluster.create(target, job)

    until(lambda: '"absent" not found' in cluster.condition(NAME, "Scaled").get("message", ""), 60)


def test_without_the_gate_one_write_is_refused_and_the_cause_is_named(cluster, operator, admin):
    cluster.add_nodes(3)
    target, job, _ = only_workers()

    with cluster.plane.without_elastic_job_sets():
        cluster.create(target, job)
        assert "feature gate ElasticJobSet" in await_refusal(cluster, "NotResizable")
        cluster.submit("other", "1000h")
        becomes(lambda: cluster.running("other"), 3)
        stays(lambda: writes_to_job_sets(cluster), [422], 12)
        diagnosis = Diagnosis(admin, code=0)
        assert diagnosis.statuses("jobset") == ["warning"]
        assert "ElasticJobSet" in diagnosis.words("jobset")

    assert Diagnosis(admin, code=0).statuses("jobset") == ["ok"]
    assert cluster.get(target)["spec"]["suspend"]
    cluster.edit(NAME, minReplicas=2, maxReplicas=2)
    await_replicas(cluster, NAME, 2)


def test_without_the_gate_one_with_shards_is_started_and_parked_at_its_own_width(cluster, operator):
    cluster.add_nodes(4)
    target, job, workers = only_workers(2)
    workers["completions"] = 10

    with cluster.plane.without_elastic_job_sets():
        cluster.create(target, job)
        assert 'hesrpt.io/replicas: "2"' in await_refusal(cluster, "NotResizable")
        cluster.kubectl("annotate", NAME, NAME, "hesrpt.io/elastic-", "hesrpt.io/replicas=2")
        await_replicas(cluster, NAME, 2)
        cluster.edit(NAME, suspend=True)
        await_replicas(cluster, NAME, 0)
        cluster.edit(NAME, suspend=False)
        await_replicas(cluster, NAME, 2)

    assert writes_to_job_sets(cluster) == [200] * 3
    assert (
        cluster.api.get(cluster.path("batch/v1", "Job", "jobset-workers-0"))["spec"]["completions"]
        == 10
    )


def test_neither_a_train_job_nor_its_job_set_is_written_to(cluster, operator):
    """TrainJob's controller does not run here, so the test makes the JobSet as that would."""
    cluster.add_nodes(4)
    owner = {"apiVersion": "trainer.kubeflow.org/v1alpha1", "kind": "TrainJob"}
    spec = {"runtimeRef": {"name": "torch"}, "trainer": {"numNodes": 2}}
    train_job = objects.consenting(*owner.values(), "train", spec)
    cluster.submit(train_job)
    owner |= {"name": "train", "uid": cluster.get(train_job)["metadata"]["uid"], "controller": True}
    target, job, _ = only_workers(2)
    target["metadata"]["ownerReferences"], target["spec"]["suspend"] = [owner], False

    cluster.create(target, job)

    assert "numNodes, is immutable" in await_refusal(cluster, "NotResizable", "train")
    assert "belongs to a TrainJob" in await_refusal(cluster, "OtherScaler")
    becomes(cluster.running, 2)
    stays(lambda: writes_to_job_sets(cluster), [], 2)
    # If a newer release lets this through, TrainJob can have an adapter.
    with pytest.raises(RefusedError, match="immutable"):
        cluster.api.patch(cluster.path_of(train_job), {"spec": {"trainer": {"numNodes": 3}}})


def test_it_starts_in_the_faster_pool_and_stays_there(cluster, operator):
    for pool in ("slow", "fast"):
        cluster.add_nodes(2, pool, labels={pool: "yes"})
        cluster.create(objects.pool(pool, nodeSelector={pool: "yes"}))
    target, job, _ = only_workers(pools=["slow", "fast"], speeds={"fast": 2})

    def nodes():
        return sorted(pod["spec"].get("nodeName", "") for pod in workers_of(cluster))

    cluster.create(target, job)
    becomes(nodes, ["fast-0", "fast-1"])
    cluster.edit(NAME, suspend=True)
    await_replicas(cluster, NAME, 0)
    cluster.edit(NAME, suspend=False, speeds={"slow": 4})

    await_replicas(cluster, NAME, 2)
    assert nodes() == ["fast-0", "fast-1"]
    assert "It stays in pool fast" in str(cluster.status(NAME))


def test_release_starts_a_parked_one_and_cancel_deletes_it(cluster, admin):
    cluster.add_nodes(4)
    cluster.create(*example(NAME, minReplicas=2))

    assert "went from 0 to 2" in admin("release")
    becomes(lambda: (len(workers_of(cluster)), cluster.running()), (2, 3))

    admin("cancel", NAME)
    becomes(cluster.pods, [])
