"""The operator counts a submitted Job's crashes in place of the Job controller."""

import pytest

from hesrpt.backends.kube.client.api import WriteDeniedError
from hesrpt.backends.kube.manifests.failure_policy import failure_policy
from hesrpt.backends.kube.write.retries import NO_LIMIT, RetryKeeper, hand_back_retries
from tests.kube.container_states import exited, waiting, with_states
from tests.kube.virtual_time import stamp
from tests.kube.world import condition, job, pod, stored

JOBS, PODS = "/apis/batch/v1/namespaces/ns/jobs", "/api/v1/namespaces/ns/pods"


def submitted(limit=2, retries=None, crashed=None, status=None, **spec):
    item = job("j", 1)
    item["spec"] |= {
        "backoffLimit": limit,
        "podFailurePolicy": failure_policy(torchrun=False),
    } | spec
    noted = {"hesrpt.io/retries": retries, "hesrpt.io/crashed-pods": crashed}
    annotations = {key: value for key, value in noted.items() if value is not None}
    item = stored(item, labels={"hesrpt.io/submitted": "j"}, annotations=annotations)
    return item | {"status": status or {}}


def counting(retries="2", crashed=None, failed=1, **spec):
    """As the operator has left it."""
    return submitted(NO_LIMIT, retries, crashed, {"failed": failed}, **spec)


def failed_pod(name, worker=None, **status):
    item = stored(pod(name, "a", "j")) | {"status": status}
    return with_states(item, worker=worker or exited(1))


def patch(limit, retries="2", crashed=None):
    annotations = {"hesrpt.io/retries": retries, "hesrpt.io/crashed-pods": crashed}
    metadata = {"uid": "job-j", "annotations": annotations}
    return "PATCH", f"{JOBS}/j", {"metadata": metadata, "spec": {"backoffLimit": limit}}


@pytest.fixture
def writes_for(clock, api, logged):
    def run(item, *pods):
        api.put(JOBS, item)
        for each in pods:
            api.put(PODS, each)
        RetryKeeper(api, "ns")
        clock.sleep(3)
        return api.writes

    yield run
    assert "ERROR" not in [level for level, _, _ in logged()]


@pytest.mark.parametrize("limit", [0, 2, 1000])
def test_the_limit_moves_into_an_annotation_when_the_job_is_first_given_pods(
    api, writes_for, limit
):
    assert writes_for(submitted(limit)) == [patch(NO_LIMIT, str(limit))]
    assert api.reads == [(JOBS, {"labelSelector": "hesrpt.io/submitted"}), (f"{JOBS}/j", None)]


@pytest.mark.parametrize(
    "item",
    [
        submitted(parallelism=0),
        submitted(podFailurePolicy=None),
        submitted(1001),
        submitted(NO_LIMIT, status={"failed": 1}),
        counting(failed=0),
        counting(crashed="p"),
        *(
            submitted(status={"conditions": [condition(ending)]})
            for ending in ("Complete", "Failed", "FailureTarget")
        ),
    ],
)
def test_a_job_is_left_alone_when_there_is_nothing_new_to_count(writes_for, item):
    assert writes_for(item, failed_pod("p")) == []


def test_crashes_are_noted_even_while_the_job_is_parked(api, writes_for):
    writes = writes_for(counting(crashed="q", parallelism=0), failed_pod("p"))

    assert writes == [patch(NO_LIMIT, crashed="p q")]
    query = {"labelSelector": "app in (j)", "fieldSelector": "status.phase=Failed"}
    assert api.reads[-1] == (PODS, query)


def test_the_crash_that_is_one_too_many_puts_the_limit_back(writes_for):
    assert writes_for(counting(crashed="a b"), failed_pod("p")) == [patch(2, crashed="a b p")]


@pytest.mark.parametrize(
    "item",
    [
        failed_pod("p", exited(0)),
        failed_pod("p", exited(143)),
        failed_pod("p", waiting()),
        failed_pod("p", exited(137, reason="ContainerStatusUnknown")),
        failed_pod("p", reason="Evicted"),
        stored(failed_pod("p", exited(137)), deletionTimestamp=stamp(1)),
        with_states(stored(pod("p", "a", "j")), proxy=exited(1)),
        stored(pod("p", "a", "j")),
    ],
)
def test_a_pod_that_failed_through_no_fault_of_its_program_is_not_counted(writes_for, item):
    assert writes_for(counting(), item) == []


@pytest.mark.parametrize(
    ("text", "retries"),
    [(" 7\n", "7"), ("999999999", "1000"), ("many", "4"), ("٣", "4"), ("-1", "4")],
)
def test_users_may_edit_the_retries_and_a_slip_gives_the_default(writes_for, text, retries):
    assert writes_for(counting(text), failed_pod("p")) == [patch(NO_LIMIT, retries, "p")]


def test_no_more_names_are_kept_than_the_most_retries_need(writes_for):
    names = [f"{number:04}" for number in range(1002)]

    writes = writes_for(counting("1000", " ".join(names)))

    assert writes == [patch(1000, "1000", " ".join(names[:1001]))]


@pytest.mark.parametrize("now", [stored(submitted(), uid="another"), submitted(parallelism=0)])
def test_the_job_is_read_afresh_before_it_is_written(api, writes_for, now):
    api.answers["GET"].append(now)

    assert writes_for(submitted()) == []


def test_a_write_that_an_overdue_lease_has_stopped_is_sent_again(api, writes_for, logged):
    api.answers["PATCH"].append(WriteDeniedError())

    assert writes_for(submitted()) == [patch(NO_LIMIT)] * 2
    [(_, _, fields)] = logged()
    assert fields == {"of": "retries", "key": "job-j", "error": "the lease is overdue for renewal"}


def test_each_further_failure_is_a_reason_to_count_again(clock, api, writes_for):
    assert writes_for(counting()) == []

    api.put(PODS, failed_pod("p"))
    api.publish(JOBS, counting(failed=2))
    clock.sleep(2)

    assert api.writes == [patch(NO_LIMIT, crashed="p")]


def test_an_operator_that_may_not_watch_jobs_says_nothing_of_it(api, writes_for, logged):
    api.failures[JOBS] = 403

    assert (writes_for(submitted()), logged()) == ([], [])


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(
    ("item", "left", "limit"),
    [
        (submitted(NO_LIMIT, "4"), 4, 4),
        (counting("4", "p", failed=6), 3, 9),
        (counting("1", "p q", failed=2), 0, 2),
        (counting("4", failed=NO_LIMIT), 4, NO_LIMIT - 1),
    ],
)
def test_a_released_job_keeps_the_retries_that_it_has_left(api, item, left, limit, dry_run):
    api.put(JOBS, item)

    assert hand_back_retries(api, "ns", "j", dry_run=dry_run) == left

    body = {"metadata": {"uid": "job-j"}, "spec": {"backoffLimit": limit}}
    assert api.writes == ([] if dry_run else [("PATCH", f"{JOBS}/j", body)])


@pytest.mark.parametrize(
    "item",
    [
        stored(counting(), name="another"),
        submitted(2, "2"),
        submitted(NO_LIMIT),
        submitted(NO_LIMIT, "2", status={"conditions": [condition("Complete")]}),
    ],
)
def test_nothing_is_handed_back_unless_the_operator_is_counting(api, item):
    api.put(JOBS, item)

    assert (hand_back_retries(api, "ns", "j", dry_run=False), api.writes) == (None, [])
