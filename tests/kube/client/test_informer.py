"""A cache that is kept fresh by list and watch, in virtual time."""

import json
import logging
from itertools import pairwise

import pytest

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import NODES, PODS
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.objects import an

A = ("", "a")


def node(name, value, **more):
    return an("Node", name, fields={"value": value, **more})


def event(kind, item):
    return json.dumps({"type": kind, "object": item}).encode() + b"\n"


@pytest.fixture
def changes():
    return []


@pytest.fixture
def errors():
    return []


@pytest.fixture
def informer(api, server, changes, errors, caplog):
    caplog.set_level(logging.DEBUG, "hesrpt")
    server.add(node("a", 1))
    counting = Api(api.credentials, on_error=lambda _, code: errors.append(code))
    return Informer(
        counting,
        NODES,
        lambda item, _: item["value"],
        lambda *c: changes.append(c),
        optional_on=(404,),
    )


@pytest.fixture
def watching(informer, clock):
    informer.start()
    clock.sleep(2)
    return informer


def test_only_a_change_to_what_is_kept_is_news_and_a_bad_object_stops_nothing(
    watching, server, clock, changes, caplog
):
    server.add(node("a", 1, heartbeat=5), an("Node", "malformed"), node("a", 2), node("b", 0))
    server.remove("nodes/a")
    clock.sleep(1)

    assert changes == [(None, 1), (1, 2), (None, 0), (2, None)]
    assert (watching.records(), watching.version) == ({("", "b"): 0}, 4)
    assert [(each.msg, each.object, each.error) for each in caplog.records] == [
        ("ignoring a malformed object", "/malformed", "KeyError('value')")
    ]


def test_it_reads_only_its_namespace_and_selection_and_trims_with_the_last_record(
    api, server, clock
):
    def sightings(_, previous):
        return (previous or 0) + 1

    ours = {"labels": {"app": "x"}}
    server.add(an("Pod", "a", **ours), an("Pod", "b"), an("Pod", "c", namespace="cv", **ours))
    informer = Informer(api, PODS, sightings, lambda *_: None, "ml", {"labelSelector": "app=x"})
    informer.start()
    clock.sleep(1)
    server.add(an("Pod", "a", **ours), an("Pod", "b"))
    clock.sleep(1)

    assert informer.records() == {("ml", "a"): 2}


def test_each_watch_is_short_and_goes_on_from_the_last_event_or_bookmark(informer, server, clock):
    bookmark = event("BOOKMARK", {"metadata": {"resourceVersion": "2"}})
    server.answer("WATCH *", 200, bookmark, times=1)
    informer.load()
    server.add(an("Pod", "unrelated"), node("a", 2))
    informer.start()
    clock.sleep(35)

    watches = server.sent("WATCH *")
    assert [each.query["resourceVersion"] for each in watches] == ["1", "2", "3"]
    assert {each.query["allowWatchBookmarks"] for each in watches} == {"true"}
    assert (watches[1].time, 21 <= watches[2].time <= 31) == (1, True)
    assert len(server.sent("GET *")) == 1


@pytest.mark.parametrize(
    ("code", "words", "lists"),
    [
        (410, "too old", 2),
        (504, "Too large resource version", 2),
        (504, "timed out", 1),
        (500, "bad resource version", 1),
    ],
)
def test_it_lists_again_only_if_its_position_is_lost_and_notices_what_went_meanwhile(
    informer, server, clock, changes, code, words, lists
):
    server.add(node("same", 5))
    informer.load()
    server.remove("nodes/a")
    server.add(node("b", 7))
    server.answer("WATCH *", 200, event("ERROR", {"code": code, "message": words}), times=1)
    informer.start()
    clock.sleep(1)

    assert (len(server.sent("GET *")), informer.records()) == (
        lists,
        {("", "b"): 7, ("", "same"): 5},
    )
    assert sorted(changes[2:], key=str) == [(1, None), (None, 7)]
    assert informer.version > 1


def test_an_outage_is_retried_with_a_backoff_and_is_one_warning(informer, server, clock, caplog):
    server.refuse("WATCH *", NO_ANSWER)
    informer.start()
    clock.sleep(700)

    gaps = [later.time - each.time for each, later in pairwise(server.sent("WATCH *"))]
    assert 0.2 <= gaps[0] <= 0.4
    assert 4 < max(gaps) <= 5
    assert (informer.is_alive(), informer.age(), informer.failure.status) == (True, 700, NO_ANSWER)
    first, *later = caplog.records
    assert (first.levelname, first.msg) == ("WARNING", "watch interrupted")
    assert (first.resource, first.status, first.error) == ("nodes", NO_ANSWER, "reset")
    assert {each.levelname for each in later} == {"DEBUG"}


@pytest.mark.parametrize(("news", "patience"), [([node("a", 2)], 6), ([], 36)])
def test_an_event_or_a_watch_that_ends_well_shows_that_an_outage_is_over(
    informer, server, clock, news, patience
):
    server.refuse("WATCH *", 503)
    informer.start()
    clock.sleep(100)
    server.recover()
    server.add(*news)
    clock.sleep(patience)

    assert informer.failure is None
    assert 0 <= informer.age() <= 16


@pytest.mark.parametrize(
    ("code", "at_once", "level"),
    [(NO_ANSWER, True, "WARNING"), (410, True, "DEBUG"), (500, False, "WARNING")],
)
def test_a_watch_that_was_cut_after_a_while_resumes_at_once(
    informer, server, clock, monkeypatch, caplog, code, at_once, level
):
    def cut(*_):
        monkeypatch.setattr(Api, "watch", watch)
        clock.sleep(1)
        raise ApiError(code, "cut")

    watch = Api.watch
    monkeypatch.setattr(Api, "watch", cut)
    informer.start()
    clock.sleep(5)

    assert (server.sent("WATCH *")[0].time < 1.1) == at_once
    assert [(each.levelname, each.status) for each in caplog.records] == [(level, code)]


def test_it_is_dead_once_it_has_been_stuck_for_ten_minutes(api, server, clock):
    server.add(node("a", 1))
    informer = Informer(api, NODES, lambda *_: 1, lambda *_: clock.sleep(1000))
    assert (informer.is_alive(), informer.age(), informer.version) == (True, 0, 0)
    informer.start()

    clock.sleep(599)
    assert informer.is_alive()
    clock.sleep(1)
    assert not informer.is_alive()


@pytest.mark.parametrize("is_failing", [False, True])
def test_once_stopped_it_tells_of_nothing_more(informer, server, clock, changes, is_failing):
    server.refuse("WATCH *", 503, times=99 * is_failing)
    informer.start()
    clock.sleep(2)

    informer.stop()
    server.add(node("a", 2))
    clock.sleep(1)

    assert (changes, informer.is_alive()) == ([(None, 1)], False)


def test_our_own_write_is_not_undone_by_older_events(informer, server, clock):
    informer.load()
    server.add(node("a", 2))
    informer.amend(A, "3", lambda old: old + 10)
    informer.amend(A, "2", lambda _: "an older write, answered late")
    informer.start()
    clock.sleep(1)
    assert (informer.get(A), informer.version) == (11, 2)

    server.add(node("a", 3))
    clock.sleep(1)
    assert informer.get(A) == 3


@pytest.mark.parametrize(
    ("key", "version", "value"),
    [(A, "1", 1), (A, "2", 9), (A, "opaque", 9), (("", "gone"), "2", None)],
)
def test_a_write_is_shown_unless_the_watch_has_brought_it_or_its_object_is_gone(
    watching, key, version, value
):
    watching.amend(key, version, lambda _: 9)

    assert watching.get(key) == value


def test_a_write_whose_version_cannot_be_compared_gives_way_to_the_next_event(
    watching, server, clock
):
    watching.amend(A, "opaque", lambda _: 9)
    server.add(node("a", 2))
    clock.sleep(1)

    assert watching.get(A) == 2


@pytest.mark.parametrize(
    ("when", "version", "kept"), [("before", "5", 2), ("during", "5", 9), ("during", "2", 2)]
)
def test_a_list_undoes_no_newer_write_that_was_made_while_it_was_under_way(
    informer, server, clock, when, version, kept
):
    informer.load()
    server.add(node("a", 2))
    server.refuse("GET *", 503, times=1)
    if when == "before":
        informer.amend(A, version, lambda _: 9)
    else:
        clock.at(0.05, informer.amend, A, version, lambda _: 9)

    informer.load()

    assert informer.get(A) == kept


def test_an_error_means_absent_only_before_the_collection_has_been_seen(informer, server, errors):
    server.refuse("GET *", 404, times=2)
    informer.load()
    informer.load()
    assert (informer.absence.status, informer.synced.is_set()) == (404, True)
    informer.load()
    server.refuse("GET *", 404)

    with pytest.raises(ApiError):
        informer.load()

    assert (informer.absence, informer.records()) == (None, {A: 1})


def test_another_error_never_means_absent_and_counts_once_it_has_been_seen(
    informer, server, errors
):
    server.refuse("GET *", 403, times=1)
    with pytest.raises(ApiError):
        informer.load()
    assert (informer.absence, informer.synced.is_set(), errors) == (None, False, [])

    informer.load()
    server.refuse("GET *", 403)
    with pytest.raises(ApiError):
        informer.load()
    assert errors == ["403"]


def test_an_absent_collection_is_looked_for_each_minute_and_more_often_when_wanted(
    informer, server, clock
):
    server.refuse("GET *", 404, times=4)
    informer.start()
    clock.sleep(121)
    informer.wanted = True
    clock.sleep(10)

    assert [round(each.time) for each in server.sent("GET *")] == [0, 60, 120, 122, 124]
    assert (informer.absence, informer.get(A)) == (None, 1)
