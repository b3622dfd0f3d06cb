"""Who is blamed for pods that a workload lacks. tests/e2e has the real controllers' words."""

import pytest

from hesrpt.backends.kube.observe.missing_pods import MissingPods
from hesrpt.backends.kube.observe.views import Views
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.control.snapshot import Limits
from tests.e2e.rig import objects
from tests.kube.container_states import exited, with_states
from tests.kube.virtual_time import stamp
from tests.kube.workloads import read
from tests.kube.world import World, job, pod, stored

PODS, EVENTS = "/api/v1/namespaces/ns/pods", "/api/v1/namespaces/ns/events"
DISRUPTED = {"type": "DisruptionTarget", "status": "True", "reason": "EvictionByEvictionAPI"}


class ShortJob(World):
    """A Job that should have two pods."""

    def __init__(self):
        super().__init__()
        self.missing = MissingPods(self.api, self.caches.wake)
        self.views = Views(self.caches, None, self.missing)
        self.put(objects.node("a"), job("j", 2), objects.malleable_job(job("j")))

    def failed(self, name, age=0, **status):
        item = pod(name, "a", "j", creationTimestamp=stamp(-age))
        self.api.put(PODS, item | {"status": {"phase": "Failed"} | status})

    def refused(self, message, age=0, **fields):
        event = {"reason": "FailedCreate", "lastTimestamp": stamp(-age)} | fields
        self.api.put(EVENTS, event | {"metadata": {"name": "e"}, "message": message})

    def trouble(self):
        self.target()
        self.missing.look_into("uid-j")
        return self.target().trouble


@pytest.fixture
def short(clock):
    return ShortJob()


def ended(**codes):
    reasons = {137: "ContainerStatusUnknown"}
    return [
        {"name": name, "state": {"terminated": {"exitCode": code, "reason": reasons.get(code)}}}
        for name, code in codes.items()
    ]


@pytest.mark.parametrize(
    ("status", "reason"),
    [
        ({"reason": "UnexpectedAdmissionError"}, "PodsLost"),
        ({"reason": "OutOfcpu"}, "PodsLost"),
        ({"containerStatuses": ended(main=143)}, "PodsLost"),
        ({"reason": "Terminated", "containerStatuses": ended(main=1)}, "PodsLost"),
        ({"reason": "Evicted", "message": "The node was low on resource: memory."}, "PodsLost"),
        ({"conditions": [DISRUPTED], "containerStatuses": ended(main=1)}, "PodsLost"),
        ({"containerStatuses": ended(main=137)}, "PodsLost"),
        ({"containerStatuses": ended(main=1, proxy=137)}, "PodsCrashing"),
        ({"reason": "Evicted", "message": 'Volume "x" exceeds the limit "1Gi".'}, "PodsCrashing"),
        ({"reason": "DeadlineExceeded"}, "PodsCrashing"),
        ({"containerStatuses": ended(main=0, proxy=1)}, "PodsNotReady"),
    ],
    ids=str,
)
def test_a_failed_pod_is_laid_at_the_right_door(short, status, reason):
    short.failed("p", **status)

    assert short.trouble().reason == reason


def test_the_latest_thing_that_happened_is_the_reason_unless_that_was_long_ago(short):
    short.failed("long-ago", age=3600)
    assert short.trouble() is None
    short.failed("crashed", age=300)
    assert short.trouble().reason == "PodsCrashing"
    short.refused("no", age=200)
    assert short.trouble().reason == "PodsNotCreated"
    short.failed("rejected", age=100, reason="OutOfcpu")
    assert "Node a rejected or lost pod rejected (OutOfcpu)" in short.trouble().message

    short.put(pod("p", "a", "j"), pod("q", "a", "j"))

    assert short.trouble() is None


def test_an_eviction_that_leaves_no_pod_behind_is_not_taken_for_an_earlier_crash(short):
    short.failed("crashed", age=300)
    evicted = pod("evicted", "a", "j", deletionTimestamp="x") | {
        "status": {"conditions": [DISRUPTED]}
    }
    short.put(evicted)
    short.target()
    short.delete(evicted)

    assert short.trouble().reason == "PodsLost"


def test_nor_is_one_that_shows_only_in_the_jobs_count_of_failures(short):
    short.target()
    short.put(job("j", 2) | {"status": {"failed": 2}})

    assert short.trouble().reason == "PodsLost"


@pytest.mark.parametrize(
    "prefix",
    [
        'Error creating: pods "j-x7k2p" is ',
        '(combined from similar events): Error creating: pods "j-9dd0q" is ',
        'create Pod j-0 in StatefulSet j failed error: pods "j-0" is ',
        "Error creating: ",
    ],
)
def test_a_refusal_has_the_servers_words_and_not_the_name_of_the_attempt(short, prefix):
    short.refused(f"{prefix}forbidden: exceeded quota: q")

    assert short.trouble().message == "Its pods were refused: forbidden: exceeded quota: q"


def test_without_the_right_to_list_events_failed_pods_still_tell(short):
    short.api.failures[EVENTS] = 403
    assert short.trouble() is None

    short.failed("p", reason="OutOfcpu")

    assert short.trouble().reason == "PodsLost"


def test_it_asks_only_for_that_workloads_failed_pods_and_warnings(short):
    short.trouble()

    failed = {"labelSelector": "app in (j)", "fieldSelector": "status.phase=Failed"}
    assert short.api.reads == [
        (PODS, failed | {"resourceVersion": "0"}),
        (EVENTS, {"fieldSelector": "involvedObject.uid=job-j,type=Warning"}),
    ]


def test_only_a_jobs_failed_pods_are_read_since_other_kinds_replace_theirs_at_once(short):
    short.missing.why("uid-d", read(objects.deployment("d", replicas=1)), [])

    short.missing.look_into("uid-d")

    assert [path for path, _ in short.api.reads] == [EVENTS]


@pytest.mark.parametrize(
    ("event", "tells"),
    [
        ({"reason": "FailedToCreateWorkerPod"}, True),
        ({"reason": "FailedCreateService"}, False),
        ({"age": 899}, True),
        ({"age": 900}, False),
        ({"age": 3600, "series": {"lastObservedTime": stamp(0)}}, True),
        ({"lastTimestamp": None}, True),
    ],
)
def test_an_event_tells_if_it_is_about_creating_a_pod_and_was_seen_lately(short, event, tells):
    short.refused("no", **event)

    assert bool(short.trouble()) is tells


def test_a_pod_that_a_shrink_removed_is_no_failure(short):
    short.api.put(PODS, pod("p", "a", "j", deletionTimestamp=stamp(0)))

    assert short.trouble() is None


def test_a_failed_pods_own_container_is_known_from_the_template(short):
    short.api.put(PODS, with_states(stored(pod("p", "a", "j")), acme=exited(1), main=exited(0)))

    assert "failed in container acme" in short.trouble().message


def test_an_old_failure_does_not_hide_that_pods_were_removed_since(short):
    short.failed("long-ago", age=3600)
    short.target()
    short.put(job("j", 2) | {"status": {"failed": 1}})

    assert short.trouble().message.startswith("Pods were evicted, preempted or deleted.")


def test_a_count_of_failures_tells_only_for_a_while_after_it_rose(clock, short):
    short.target()
    short.put(job("j", 2) | {"status": {"failed": 1}})
    short.target()
    clock.sleep(900)
    short.put(pod("p", "a", "j"))

    assert short.trouble() is None


@pytest.mark.parametrize(
    ("changes", "pods", "is_short"),
    [
        ({}, [{}], True),
        ({}, [{}, {}], False),
        ({}, [{}, {"deletionTimestamp": "x"}], True),
        ({"pods_per_replica": 2}, [{}, {}, {}], True),
        ({"limits": Limits(shards_left=1)}, [{}], False),
        ({"draining": True}, [], False),
        ({"awaits_admission": True}, [], False),
        ({"trouble": "its controller has said why"}, [], False),
    ],
)
def test_nothing_is_read_unless_pods_are_missing_for_no_known_reason(
    short, changes, pods, is_short
):
    workload = read(job("j", 2))
    workload = workload._replace(scaling=workload.scaling._replace(**changes))
    pods = [read_pod(stored(pod("p", "a", **metadata))) for metadata in pods]

    assert short.missing.why("uid-j", workload, pods) is None
    short.missing.look_into("uid-j")

    assert bool(short.api.reads) is is_short


def test_the_cycle_is_woken_only_when_the_answer_changes(short):
    short.refused("no")
    before = short.wakes

    assert short.trouble() == short.trouble()
    assert (short.wakes, short.missing.take_answered()) == (before + 1, set())


def test_the_answer_stands_while_the_server_cannot_be_asked(short, logged):
    short.refused("no")
    answer = short.trouble()

    short.api.failures[EVENTS] = 503

    assert short.trouble() == answer
    assert logged() == [("DEBUG", "cannot tell why pods are missing", {"error": "refused"})]


def test_the_answer_is_not_kept_for_a_new_workload(short):
    short.refused("no")
    short.trouble()

    short.put(stored(job("j", 2), uid="another"))

    assert short.target().trouble is None
    assert short.trouble().reason == "PodsNotCreated"


@pytest.mark.parametrize(
    "end",
    [
        lambda short: short.delete(objects.malleable_job(job("j"))),
        lambda short: short.put(stored(job("j", 2), annotations={})),
    ],
    ids=["deleted", "no consent"],
)
def test_a_job_that_is_no_longer_managed_is_no_longer_looked_into(short, end):
    short.target()
    end(short)
    short.views.snapshot(0)

    short.missing.look_into("uid-j")

    assert short.api.reads == []


def test_it_looks_after_two_seconds_and_then_ever_less_often(clock, short):
    times, pages = [], short.api.pages

    def noting_the_time(path, query):
        times.extend([clock.elapsed] * (path == EVENTS))
        return pages(path, query)

    short.api.pages = noting_the_time
    short.missing.start()
    clock.sleep(10)

    short.target()
    clock.sleep(200)

    assert times == pytest.approx([12, 16, 24, 40, 72, 132, 192])


def test_the_case_that_is_due_first_is_looked_into_first(clock, short):
    short.missing.start()
    short.target()
    clock.sleep(40)
    short.api.reads.clear()

    short.missing.why("uid-k", read(job("k", 1)), [])
    clock.sleep(3)

    assert short.api.reads[0][1]["labelSelector"] == "app in (k)"


def test_a_bug_in_one_look_does_not_end_the_looking(clock, short, logged):
    short.refused("no", lastTimestamp="nonsense")
    short.missing.start()
    short.target()
    clock.sleep(3)

    short.refused("no")
    clock.sleep(4)

    assert logged() == [("ERROR", "cannot tell why pods are missing", {})]
    assert short.target().trouble.reason == "PodsNotCreated"
