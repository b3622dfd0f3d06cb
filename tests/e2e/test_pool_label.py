"""The label hesrpt.io/pool, with no MalleableJob written by anyone."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, until

LABEL = "hesrpt.io/pool"


def labelled(item, pool="default"):
    return item | {"metadata": {"name": item["metadata"]["name"], "labels": {LABEL: pool}}}


@pytest.mark.parametrize("build", [objects.job, objects.deployment])
def test_a_labelled_workload_is_managed_and_takes_its_malleable_job_with_it(
    cluster, operator, build
):
    cluster.add_nodes(3)
    workload = cluster.create(labelled(build("a")))
    becomes(lambda: cluster.running("a"), 3)
    assert list(cluster.statuses()) == ["a"]

    cluster.api.delete(cluster.path_of(workload))

    becomes(cluster.statuses, {})


def test_a_cron_jobs_runs_are_one_family_even_if_each_is_deleted_as_it_ends(
    cluster, operator, release
):
    cluster.add_nodes(2)
    spec = objects.job("nightly", ttlSecondsAfterFinished=0)["spec"]
    template = {"metadata": {"labels": {LABEL: "default"}}, "spec": spec}
    cron = {"schedule": "0 3 1 1 *", "suspend": True, "jobTemplate": template}
    cluster.create(labelled(objects.consenting("batch/v1", "CronJob", "nightly", cron)))

    cluster.kubectl("create", "job", "nightly-1", "--from=cronjob/nightly")
    becomes(lambda: cluster.statuses().get("nightly-1", {}).get("readyReplicas"), 2)
    for pod in cluster.pods("nightly"):
        cluster.end_pod(pod)
    becomes(cluster.statuses, {})
    until(lambda: cluster.api.items(release.history_path))
    cluster.kubectl("create", "job", "nightly-2", "--from=cronjob/nightly")

    basis = until(lambda: cluster.statuses().get("nightly-2", {}).get("estimateBasis"))
    assert basis.startswith("the last job of this family")


def test_a_job_that_cannot_be_resized_says_so_and_runs_as_it_is(cluster, operator):
    cluster.add_nodes(3)
    cluster.create(labelled(objects.job("one", parallelism=1, completions=1)))
    until(lambda: "one" in cluster.statuses())

    becomes(lambda: cluster.reason("one", "Accepted"), "NotResizable")
    assert "one completion" in cluster.condition("one", "Accepted")["message"]
    becomes(lambda: cluster.running("one"), 1)
    cluster.complete("one")
    becomes(lambda: cluster.phase("one"), "Succeeded")


def test_a_job_follows_its_label_and_removing_that_ends_consent(cluster, operator):
    cluster.add_nodes(3, labels={"tier": "big"})
    cluster.create(objects.pool("big", nodeSelector={"tier": "big"}))
    path = cluster.path_of(cluster.create(labelled(objects.job("a"), "typo")))
    until(cluster.statuses)
    becomes(lambda: cluster.reason("a", "Accepted"), "PoolMissing")

    cluster.api.patch(path, {"metadata": {"labels": {LABEL: "big"}}})
    becomes(lambda: cluster.api.get(cluster.mjob_path("a"))["spec"]["pool"], "big")
    becomes(lambda: cluster.running("a"), 3)

    cluster.api.patch(path, {"metadata": {"labels": {LABEL: None}}})
    becomes(lambda: cluster.reason("a", "Accepted"), "NoConsent")


def test_a_name_that_is_taken_is_left_alone_and_the_workload_is_told(cluster, operator):
    cluster.add_nodes(2)
    cluster.submit("a")
    becomes(lambda: cluster.running("a"), 2)
    other = cluster.create(labelled(objects.deployment("a")))

    warnings = f"{cluster.path('v1', 'Event')}?fieldSelector=reason=NotAdopted"
    [event] = until(lambda: cluster.api.items(warnings))
    assert event["involvedObject"]["kind"] == "Deployment"
    assert (cluster.get(other)["spec"]["replicas"], cluster.widths()) == (0, {"a": 2})


def test_cancel_does_not_bring_a_labelled_deployment_back(cluster, operator, user):
    cluster.add_nodes(2)
    workload = cluster.create(labelled(objects.deployment("a")))
    becomes(lambda: cluster.running("a"), 2)

    user("cancel", "a")
    cluster.submit("next")

    becomes(lambda: cluster.running("next"), 2)
    assert (cluster.get(workload)["spec"]["replicas"], list(cluster.statuses())) == (0, ["next"])


def test_a_dry_run_decides_for_a_labelled_workload_and_creates_nothing(
    cluster, start_operator, dry_release
):
    cluster.add_nodes(3)
    cluster.create(labelled(objects.job("a")))
    operator = start_operator(of=dry_release)

    becomes(lambda: operator.metric("hesrpt_job_desired_replicas", malleablejob="a"), 3)
    assert (cluster.statuses(), cluster.operator_writes()) == ({}, [])
