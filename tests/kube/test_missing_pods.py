"""Who is blamed for pods that a workload lacks. tests/e2e has the real controllers' words."""

import time

import pytest

from hesrpt.backends.kube.client.times import format_time
from hesrpt.backends.kube.observe.missing_pods import MissingPods
from hesrpt.backends.kube.observe.views import Views
from tests.e2e.rig import objects
from tests.kube.test_views import World, job, pod

PODS, EVENTS = "/api/v1/namespaces/ns/pods", "/api/v1/namespaces/ns/events"
DISRUPTED = {"type": "DisruptionTarget", "status": "True", "reason": "EvictionByEvictionAPI"}


class ShortJob(World):
    """A Job that should have two pods."""

    def __init__(self):
        super().__init__()
        self.missing = MissingPods(self.api, lambda: None)
        self.views = Views(self.caches, None, self.missing)
        self.put(objects.node("a"), job("j", 2), objects.malleable_job(job("j")))

    def failed(self, name, age=0, **status):
        item = pod(name, "a", "j", creationTimestamp=format_time(time.time() - age))
        self.api.put(PODS, item | {"status": {"phase": "Failed"} | status})

    def refused(self, message, age=0):
        event = {"reason": "FailedCreate", "lastTimestamp": format_time(time.time() - age)}
        self.api.put(EVENTS, event | {"metadata": {"name": "e"}, "message": message})

    def trouble(self):
        self.target()
        self.missing.look_into("uid-j")
        return self.target().trouble


@pytest.fixture
def short():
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
