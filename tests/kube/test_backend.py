"""The backend as the cycle uses it: each call reaches its writer, and closing stops them all."""

import pytest

from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.control.backend import Event, Resize, Verdict
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.status import JobStatus, Phase
from hesrpt.inference.history import Run
from tests.e2e.rig import objects
from tests.kube.world import JOB_ID, JOB_PATH, World, job, labelled, malleable_job, pod, stored

EVENTS = "/api/v1/namespaces/ns/events"


@pytest.fixture
def world(clock):
    return World(namespace="ns", history_namespace="system")


@pytest.fixture
def backend(world):
    return KubeBackend(world.api, world.caches)


def sent(clock, world):
    clock.sleep(0)
    return [(verb, path) for verb, path, _ in world.api.writes]


def resized(world, backend, target=None, request=None):
    """Asks for 5 replicas in place of 2."""
    target = target or job("j", 2)
    world.put(target, malleable_job())
    backend.snapshot()
    world.api.answers["PATCH"].append(stored(job("j", 5)))
    [result] = backend.resize([request or Resize(JOB_ID, "job-j", 2, 5)])
    return result


def test_a_resize_is_dated_and_shows_in_the_next_snapshot(clock, world, backend):
    assert resized(world, backend) == (Verdict.APPLIED, "", clock.time(), None)

    snapshot = backend.snapshot()
    assert (snapshot.now, snapshot.jobs[0].target.replicas) == (clock.time(), 5)
    assert world.api.writes[0][2][-1] == {"op": "add", "path": "/spec/parallelism", "value": 5}


@pytest.mark.parametrize(
    "case",
    [
        {"request": Resize(JOB_ID._replace(uid="another"), "job-j", 2, 5)},
        {"request": Resize(JOB_ID, "another", 2, 5)},
        {"request": Resize(JOB_ID, "job-j", 3, 5)},
        {"target": job("j", 2) | {"status": {"succeeded": 1}}},
        {"target": stored(job("j", 2), annotations={"hesrpt.io/job": "another"})},
    ],
    ids=["job", "target", "count", "draining", "consent"],
)
def test_a_resize_of_what_is_no_longer_so_is_stale_and_is_not_sent(world, backend, case):
    assert (resized(world, backend, **case).verdict, world.api.writes) == (Verdict.STALE, [])


def test_a_bug_in_a_resize_leaves_its_outcome_unknown(world, backend, logged):
    world.api.answers["PATCH"].append(KeyError("bug"))

    assert resized(world, backend)[:2] == (Verdict.UNKNOWN, "KeyError('bug')")
    assert logged() == [("ERROR", "a resize failed", {"job": "ns/j"})]


def test_statuses_events_expiries_and_history_are_each_sent(clock, world, backend):
    world.put(malleable_job({"phase": "Succeeded"}), objects.pool("gpu"))

    backend.store(JOB_ID, JobStatus(Phase.SUCCEEDED))
    backend.store_pool("gpu", PoolStatus(4))
    backend.announce(Event(JOB_ID, "Resized", "From 2 to 5."))
    backend.expire(JOB_ID)
    backend.history.add("gpu", "vision", Run("uid", 0, "train", 8, 900))

    assert sorted(sent(clock, world)) == [
        ("DELETE", JOB_PATH),
        ("PATCH", "/api/v1/namespaces/system/configmaps/hesrpt-history-34b45d8acc7d4ab32474"),
        ("PATCH", "/apis/hesrpt.io/v1alpha1/malleablepools/gpu/status"),
        ("PATCH", f"{JOB_PATH}/status"),
        ("POST", EVENTS),
    ]
    [event] = [body for _, path, body in world.api.writes if path == EVENTS]
    assert event["involvedObject"]["kind"] == "MalleableJob"


def test_events_are_dropped_once_two_thousand_are_waiting(clock, world, backend):
    for number in range(2001):
        backend.announce(Event(JOB_ID._replace(uid=str(number)), "Resized", ""))

    assert len(sent(clock, world)) == 2000


def test_a_snapshot_adopts_labelled_workloads_and_tells_a_bad_pool(clock, world, backend):
    world.put(labelled(job("j")), objects.pool("gpu", policy="magic"))

    assert list(backend.snapshot().jobs) == []
    assert sorted(sent(clock, world)) == [
        ("PATCH", "/apis/hesrpt.io/v1alpha1/malleablepools/gpu/status"),
        ("POST", EVENTS),
        ("POST", JOB_PATH.removesuffix("/j")),
    ]
    assert [body["reason"] for _, path, body in world.api.writes if path == EVENTS] == ["NoWidth"]


def test_a_workload_that_cannot_be_adopted_gets_a_warning_of_its_own(clock, world, backend):
    world.put(labelled(job("j")), objects.malleable_job(job("other"), name="j"))

    backend.snapshot()

    assert sent(clock, world) == [("POST", EVENTS)]
    event = world.api.writes[0][2]
    about = {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "namespace": "ns",
        "name": "j",
        "uid": "job-j",
    }
    assert (event["involvedObject"], event["type"], event["reason"]) == (
        about,
        "Warning",
        "NotAdopted",
    )
    assert event["message"].startswith("MalleableJob j is for Job/other.")


def test_a_pool_without_slots_is_told_which_device_it_lacks(clock, world, backend):
    world.put(objects.node("a"), objects.pool("gpu", slot={objects.GPU: 1}))

    backend.store_pool("gpu", PoolStatus())
    clock.sleep(0)

    [problem] = world.api.writes[0][2][1]["value"]["problems"]
    assert problem["reason"] == "DevicesUnknown"


def test_what_is_found_out_off_the_cycles_path_wakes_it(clock, world, backend):
    target = job("j", 2)
    target["spec"]["template"]["spec"]["containers"][0]["env"] = [{"name": "HESRPT_JOB"}]
    world.put(objects.node("a"), target, malleable_job(), pod("p", "a", "j"))
    refusal = {"reason": "FailedCreate", "message": "over quota", "metadata": {"name": "e"}}
    world.api.put(EVENTS, refusal)
    world.api.answers["POST"].append({"status": {"allowed": False}})
    backend.snapshot()
    before = world.wakes

    clock.sleep(3)

    [view] = backend.snapshot().jobs
    assert (view.warning.reason, view.target.trouble.reason) == ("ReportsRefused", "PodsNotCreated")
    assert world.wakes == before + 2


def test_a_dry_run_imagines_adoptions_and_leaves_pools_and_retries_alone(clock, world):
    backend = KubeBackend(world.api, world.caches, dry_run=True)
    world.put(labelled(job("j", 2), "default"), objects.pool("default"))

    [view] = backend.snapshot().jobs
    backend.store_pool("default", PoolStatus(4))
    clock.sleep(5)

    assert (view.target.uid, world.api.reads, world.api.writes) == ("job-j", [], [])
    assert backend.close() is True


def test_closing_stops_every_thread(clock, world, backend):
    clock.sleep(0)
    assert clock.thread_names() == [
        *(
            "access review",
            "adoption",
            "adoption",
            "deadline",
            "event",
            "expiry",
            "history",
            "missing pods",
        ),
        *("pool status", "quotas", "retries", *["status"] * 4, "usage", "watch jobs.batch"),
    ]
    assert [path for path, _ in world.api.reads] == ["/apis/batch/v1/namespaces/ns/jobs"]

    assert (backend.close(), clock.elapsed) == (True, 0)

    clock.sleep(0)
    assert clock.thread_names() == []


@pytest.mark.parametrize(
    ("write_takes", "patience", "has_stopped", "waited"),
    [(3, [10], True, 3), (10.5, [10], True, 10.5), (60, [10], False, 11), (60, [], False, 0)],
)
def test_closing_waits_for_a_status_and_says_whether_one_is_still_on_its_way(
    clock, world, backend, write_takes, patience, has_stopped, waited
):
    def patch(path, body):
        clock.sleep(write_takes)
        return malleable_job()

    world.api.patch = patch
    world.put(malleable_job())
    backend.store(JOB_ID, JobStatus())
    clock.sleep(0)

    assert backend.close(*patience) is has_stopped
    assert clock.elapsed == pytest.approx(waited, abs=0.05)


@pytest.mark.parametrize(("patience", "seconds"), [(10, 1), (0.5, 0.5)])
def test_closing_spends_a_second_at_most_on_events(clock, world, backend, patience, seconds):
    def create(path, body):
        clock.sleep(0.125)
        raise ApiError(503, "down")

    world.api.create = create
    for number in range(100):
        backend.announce(Event(JOB_ID, f"Reason{number}", ""))

    assert backend.close(patience) is True
    assert clock.elapsed == pytest.approx(seconds, abs=0.15)
