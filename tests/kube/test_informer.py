import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import NODES
from tests.e2e.rig.waiting import becomes
from tests.kube.fake_api import FakeApi

PATH = NODES.path()


def node(name, value, **more):
    return {"metadata": {"name": name}, "value": value, **more}


@pytest.fixture
def api():
    fake = FakeApi()
    fake.put(PATH, node("a", 1))
    return fake


@pytest.fixture
def changes():
    return []


@pytest.fixture
def informer(api, changes, monkeypatch):
    monkeypatch.setattr("hesrpt.backends.kube.client.informer._SHORTEST_WATCH", 0.01)
    own = Informer(
        api, NODES, lambda item, _: item["value"], lambda *c: changes.append(c), optional_on=(404,)
    )
    yield own
    own.stop()


def test_only_a_change_to_what_is_kept_is_news_and_a_bad_object_stops_nothing(
    api, informer, changes
):
    informer.load()
    api.events += [
        ("MODIFIED", api.put(PATH, node("a", 1, heartbeat=5))),
        ("ADDED", api.put(PATH, {"metadata": {"name": "malformed"}})),
        ("MODIFIED", api.put(PATH, node("a", 2))),
        ("DELETED", api.remove(PATH, "a")),
    ]

    informer.start()

    becomes(lambda: changes, [(None, 1), (1, 2), (2, None)])
    becomes(lambda: (api.watched_from[0], api.watched_from[-1]), ("1", api.version))


def test_after_410_it_lists_again_and_notices_what_went_meanwhile(api, informer, changes):
    informer.load()
    api.remove(PATH, "a")
    api.put(PATH, node("b", 7))
    api.events.append(ApiError(410, "too old"))

    informer.start()

    becomes(informer.records, {("", "b"): 7})
    becomes(lambda: set(changes[1:]), {(1, None), (None, 7)})


def test_our_own_write_is_not_undone_by_older_events_or_an_older_list(api, informer):
    informer.load()
    older = api.put(PATH, node("a", 2))
    informer.amend(("", "a"), "3", lambda _: 3)
    api.events += [("MODIFIED", older), ("BOOKMARK", {"metadata": {"resourceVersion": "2"}})]

    informer.start()

    becomes(lambda: api.watched_from[-1:], ["2"])
    assert informer.get(("", "a")) == 3
    api.put(PATH, node("a", 3))
    api.events.append(("MODIFIED", api.put(PATH, node("a", 4))))
    becomes(lambda: informer.get(("", "a")), 4)


def test_an_error_means_absent_only_before_the_collection_has_been_seen(api, informer):
    api.failures[PATH] = 404
    informer.load()
    assert (informer.absence.status, informer.synced.is_set()) == (404, True)
    del api.failures[PATH]
    informer.load()
    api.failures[PATH] = 404

    with pytest.raises(ApiError):
        informer.load()

    assert (informer.absence, informer.records()) == (None, {("", "a"): 1})
