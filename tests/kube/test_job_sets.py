"""A JobSet together with its Jobs, and on a cluster that lacks the gate ElasticJobSet."""

import pytest

from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.doctor.job_sets import check_job_sets
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.user.pod_logs import workers_of
from hesrpt.backends.kube.user.releasing import release_job
from hesrpt.control.backend import Resize, Verdict
from hesrpt.model.errors import ClusterError
from hesrpt.model.reasons import Reason
from tests.e2e.rig import objects
from tests.kube.workloads import child_job, job_set, replicated_job
from tests.kube.world import INDEX, JOB_ID, annotated, labelled, pod, stored

DENIED = (
    'admission webhook "vjobset.kb.io" denied the request: JobSet.jobset.x-k8s.io "j" is invalid'
)
NO_GATE = ApiError(422, f"{DENIED}: spec.replicatedJobs: Invalid value: [{'x' * 5000}]: immutable")
TOO_FEW = ApiError(
    422, f"{DENIED}: spec.replicatedJobs[0].template.spec.parallelism: Invalid value"
)


@pytest.mark.parametrize(
    ("child", "is_draining"),
    [
        (child_job(succeeded=1), True),
        (child_job(uncountedTerminatedPods={"succeeded": ["uid"]}), True),
        (child_job(failedIndexes="2"), True),
        (child_job(failed=1), False),
        (child_job("download", succeeded=1), False),
        (child_job(parent_uid="an earlier one", succeeded=1), False),
    ],
)
def test_it_is_left_as_it_is_once_one_of_its_indexes_has_ended(world, child, is_draining):
    world.manage(job_set())
    assert not world.target().draining
    wakes = world.wakes

    world.put(stored(child, annotations={}))

    assert (world.target().draining, world.wakes) == (is_draining, wakes + 1)


def test_one_that_was_parked_as_an_index_ended_is_resumed_at_the_same_width(world):
    world.manage(job_set(suspend=True))
    world.put(child_job(succeeded=1))

    assert (world.target().draining, world.target().limits[:2]) == (False, (3, 3))
    assert release(world) == 3


def test_no_minimum_in_its_malleable_job_changes_the_completions_of_one_of_exact_width(world):
    sharded = job_set(replicated_job(completions=50), suspend=True)
    world.manage(annotated(sharded, elastic="", replicas="3"), minReplicas=5)

    assert release(world) == 3
    [(_, _, patch)] = world.api.writes
    assert [each["path"] for each in patch if each["op"] == "add"] == ["/spec/suspend"]


def test_its_jobs_are_not_adopted_although_they_have_the_label(world):
    world.put(labelled(job_set()), labelled(child_job()))

    world.views.snapshot(0)

    assert list(world.views.labelled) == ["jobset-j"]


@pytest.mark.parametrize(
    ("consent", "reason"), [({}, None), ({"hesrpt.io/job": "j"}, Reason.OTHER_SCALER)]
)
def test_one_of_its_jobs_can_be_managed_unless_the_job_set_is(world, consent, reason):
    world.put(stored(job_set(), annotations=consent))
    world.manage(child_job())

    problem = world.view().problem

    assert (problem and problem.reason) == reason


def test_a_labelled_job_of_a_job_set_that_does_not_consent_is_adopted(world):
    world.put(stored(job_set(), annotations={}), labelled(child_job()))

    world.views.snapshot(0)

    assert list(world.views.labelled) == ["job-j-workers-0"]


@pytest.mark.parametrize("in_order", [True, False])
def test_workers_that_start_after_other_pods_are_awaited_until_the_first_is_there(world, in_order):
    needs = None if in_order else [{"name": "first", "status": "Complete"}]
    policy = {"startupPolicyOrder": "InOrder" if in_order else "AnyOrder"}
    item = job_set(replicated_job("first", 1), replicated_job(after=needs), startupPolicy=policy)
    world.manage(annotated(item, worker_group="workers"))
    assert world.target().awaits_other_pods

    world.put(pod("worker", "a", labels=child_job()["metadata"]["labels"]))

    assert not world.target().awaits_other_pods


def resize(world, answer):
    backend = KubeBackend(world.api, world.caches)
    world.manage(job_set())
    backend.snapshot()
    world.api.answers["PATCH"].append(answer)
    [result] = backend.resize([Resize(JOB_ID, "jobset-j", 3, 5)])
    return result.verdict, lambda: backend.snapshot().jobs[0].problem


@pytest.mark.parametrize(
    "remedy",
    [
        stored(objects.malleable_job(job_set(), maxReplicas=4), generation=2),
        annotated(job_set(), elastic="", replicas="3"),
        stored(job_set(), uid="made again"),
    ],
    ids=["edited", "exact width", "made again"],
)
def test_without_the_gate_it_is_left_alone_until_its_owner_does_something(world, remedy):
    verdict, problem = resize(world, NO_GATE)
    world.put(objects.pool("other"), child_job(failed=1))

    assert (verdict, problem().reason) == (Verdict.STALE, Reason.NOT_RESIZABLE)
    assert "feature gate ElasticJobSet" in problem().message
    world.put(remedy)
    assert problem() is None


def test_any_other_refusal_is_not_blamed_on_the_gate(world):
    verdict, problem = resize(world, TOO_FEW)

    assert (verdict, problem()) == (Verdict.REJECTED, None)


def release(world):
    return release_job(
        world.api, catalogue(world.api), world.caches.jobs.get(("ns", "j")), dry_run=False
    )


def test_release_names_the_gate(world):
    world.manage(job_set(suspend=True))
    world.api.answers["PATCH"].append(NO_GATE)

    with pytest.raises(ClusterError, match="feature gate ElasticJobSet"):
        release(world)


@pytest.mark.parametrize(
    ("item", "answer", "statuses"),
    [
        (job_set(), {}, ["ok"]),
        (job_set(), NO_GATE, ["warning"]),
        (annotated(job_set(), elastic="", replicas="3"), NO_GATE, []),
        (stored(job_set(), annotations={}), NO_GATE, []),
    ],
    ids=["gate on", "gate off", "exact width", "no consent"],
)
def test_doctor_tries_a_resize_as_a_dry_run(world, item, answer, statuses):
    queries = []

    def attempt(_verb, path, body, query):
        queries.append(query)
        return world.api.patch(path, body)

    world.put(item)
    world.api.attempt, world.api.answers["PATCH"] = attempt, [answer]

    assert [each.status for each in check_job_sets(world.api, "ns")] == statuses
    assert queries == [{"dryRun": "All"}] * len(statuses)


def test_logs_are_those_of_the_workers_by_index(world):
    def running(group, index):
        metadata = {"labels": child_job(group)["metadata"]["labels"], "annotations": {INDEX: index}}
        item = pod(f"j-{group}-0-{index}-abcde", "a", **metadata)
        state = {"name": item["spec"]["containers"][0]["name"], "state": {"running": {}}}
        return item | {"status": {"phase": "Running", "containerStatuses": [state]}}

    world.manage(job_set())
    world.put(running("workers", "1"), running("leader", "0"), running("workers", "0"))
    world.api.selects_by_label = True

    workers = workers_of(world.api, catalogue(world.api), world.caches.jobs.get(("ns", "j")))

    assert [(each.rank, each.name) for each in workers] == [
        (0, "j-workers-0-0-abcde"),
        (1, "j-workers-0-1-abcde"),
    ]
