import re

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.write.event_recorder import EventRecorder
from hesrpt.control.backend import Event
from tests.kube.virtual_time import stamp
from tests.kube.world import JOB_ID

EVENTS = "/api/v1/namespaces/ns/events"
RESIZED = Event(JOB_ID, "Resized", "From 2 to 5.")


@pytest.fixture
def record(clock, api):
    """Returns the verbs of the requests that the Events led to."""
    recorder = EventRecorder(api)

    def record_all(*events):
        before = len(api.writes)
        for event in events:
            recorder.record(event)
        return [verb for verb, _, _ in api.writes[before:]]

    return record_all


@pytest.mark.parametrize(("warning", "type_"), [(False, "Normal"), (True, "Warning")])
def test_an_event_is_about_its_job_and_comes_from_hesrpt(api, record, warning, type_):
    record(RESIZED._replace(warning=warning))

    [(verb, path, body)] = api.writes
    assert (verb, path) == ("POST", EVENTS)
    assert re.fullmatch(r"j\.[0-9a-f]{20}", body.pop("metadata")["name"])
    assert body == {
        "involvedObject": {"apiVersion": "hesrpt.io/v1alpha1", "kind": "MalleableJob"}
        | {"namespace": "ns", "name": "j", "uid": "uid-j"},
        "type": type_,
        "reason": "Resized",
        "message": "From 2 to 5.",
        "source": {"component": "hesrpt"},
        "firstTimestamp": stamp(0),
        "lastTimestamp": stamp(0),
        "count": 1,
    }


@pytest.mark.parametrize(("name", "stem"), [("a" * 253, "a" * 200), ("a" * 198 + "--b", "a" * 198)])
def test_a_long_name_or_message_is_cut_to_what_the_server_takes(api, record, name, stem):
    record(Event(JOB_ID._replace(name=name), "Resized", "x" * 5000))

    body = api.writes[0][2]
    assert (body["metadata"]["name"].partition(".")[0], body["message"]) == (stem, "x" * 1000)


def test_a_repeat_raises_the_count_of_the_event_before(clock, api, record):
    for _ in range(3):
        record(RESIZED)
        clock.sleep(10)

    path = f"{EVENTS}/{api.writes[0][2]['metadata']['name']}"
    assert api.writes[1:] == [
        ("PATCH", path, {"count": 2, "lastTimestamp": stamp(10)}),
        ("PATCH", path, {"count": 3, "lastTimestamp": stamp(20)}),
    ]


def test_another_job_reason_or_message_is_no_repeat(record):
    others = ({"job": JOB_ID._replace(uid="another")}, {"reason": "Parked"}, {"message": "Again."})

    assert record(RESIZED, *(RESIZED._replace(**each) for each in others)) == ["POST"] * 4


def test_an_event_that_has_expired_is_created_again(api, record):
    api.answers["PATCH"].append(ApiError(404, "gone"))

    assert record(RESIZED, RESIZED) == ["POST", "PATCH", "POST"]


def test_an_event_that_fails_is_dropped(api, record, logged):
    api.answers["PATCH"].append(ApiError(503, "down"))

    assert record(RESIZED, RESIZED) == ["POST", "PATCH"]
    assert logged() == [("DEBUG", "dropped an Event", {"job": "ns/j", "error": "down"})]


def test_a_flood_for_one_reason_is_cut_off_and_silences_no_other(record):
    flood = [RESIZED._replace(message=str(number)) for number in range(25)]

    assert record(*flood, RESIZED) == ["POST"] * 25
    assert record(RESIZED._replace(reason="Failed")) == ["POST"]


@pytest.mark.parametrize(("others", "verb"), [(2047, "PATCH"), (2048, "POST")])
def test_the_series_that_was_silent_longest_is_forgotten_first(record, others, verb):
    record(RESIZED, *(RESIZED._replace(reason=str(number)) for number in range(others)))

    assert record(RESIZED) == [verb]
