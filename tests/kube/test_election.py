"""The Lease protocol, a round at a time, on a clock of the test's own."""

from types import SimpleNamespace

import pytest

from hesrpt.backends.kube.client import election
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.election import LEASE_DURATION, RENEW_DEADLINE, Election


class LeaseStore:
    def __init__(self):
        self.lease = None

    def attempt(self, method, path, body=None, timeout=None):
        if method != "POST" and self.lease is None:
            raise ApiError(404, "not found")
        if method != "GET":
            version = self.lease["metadata"]["resourceVersion"] if self.lease else 0
            if body["metadata"].get("resourceVersion", 0) != version:
                raise ApiError(409, "conflict")
            self.lease = body | {"metadata": {"resourceVersion": version + 1}}
        return self.lease


@pytest.fixture
def clock(monkeypatch):
    own = SimpleNamespace(now=1000.0)
    own.monotonic = own.time = lambda: own.now
    monkeypatch.setattr(election, "time", own)
    return own


@pytest.fixture
def store():
    return LeaseStore()


@pytest.fixture
def candidates(store, clock):
    leader, standby = (Election(store, "ns", lambda: None) for _ in range(2))
    play(leader, standby)
    return leader, standby


def play(*candidates):
    for candidate in candidates:
        candidate._acquire_or_renew()
    return [candidate.term() for candidate in candidates]


def test_a_leader_that_renews_keeps_its_term_and_the_other_stands_by(candidates, clock):
    for _ in range(20):
        clock.now += 2
        assert play(*candidates) == [1, None]


def test_a_silent_leader_may_not_write_by_the_time_that_another_takes_over(
    candidates, clock, store
):
    leader, standby = candidates
    clock.now += RENEW_DEADLINE - 1
    assert leader.write_window(1) == LEASE_DURATION - RENEW_DEADLINE + 1
    clock.now += 1
    assert (leader.term(), leader.write_window(1)) == (None, 0)
    clock.now += LEASE_DURATION - RENEW_DEADLINE - 0.1
    assert play(standby) == [None]

    clock.now += 0.2

    assert play(standby, leader) == [1, None]
    assert store.lease["spec"]["leaseTransitions"] == 1


def test_a_lapse_begins_a_new_term_in_which_the_old_one_may_not_write(candidates, clock):
    leader, _ = candidates
    clock.now += RENEW_DEADLINE + 1

    assert play(leader) == [2]
    assert (leader.write_window(1), leader.write_window(2)) == (0, LEASE_DURATION)


def test_resigning_hands_over_at_once(candidates):
    leader, standby = candidates

    leader.resign()

    assert (leader.term(), play(standby)) == (None, [1])


def test_a_deleted_lease_is_not_free_while_its_holder_may_still_believe_in_it(candidates, store):
    leader, standby = candidates
    store.lease = None

    assert play(standby, leader) == [None, 1]
