"""The Lease protocol, in virtual time."""

import logging
import socket
from itertools import pairwise

import pytest

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.election import LEASE_DURATION, RENEW_DEADLINE, Election
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.objects import an

LEASE = "ml/leases/hesrpt"


@pytest.fixture
def candidate(api, clock, caplog):
    """Starts one. It keeps its terms in `changes`, and is cut off while `is_cut_off`."""
    caplog.set_level(logging.INFO, "hesrpt")

    class Network(Api):
        def attempt(self, method, path, *rest, **options):
            clock.wait_until(lambda: not self.of.is_cut_off)
            return super().attempt(method, path, *rest, **options)

    def start():
        network = Network(api.credentials)
        network.of = own = Election(network, "ml", lambda: own.changes.append(own.term()))
        own.changes, own.is_cut_off = [], False
        assert not own.has_died()
        own.start()
        clock.sleep(0.25)
        return own

    return start


def spec(server):
    return server.objects[LEASE]["spec"]


def test_the_first_candidate_creates_the_lease_and_renews_it_every_two_seconds(
    candidate, server, clock, caplog
):
    leader = candidate()
    clock.sleep(6)

    assert [(each.time, each.line) for each in server.requests] == [
        *((0, f"GET {LEASE}"), (0, "POST ml/leases")),
        *((time, f"PUT {LEASE}") for time in (2, 4, 6)),
    ]
    assert {each.timeout.read_timeout for each in server.requests} == {5}
    assert spec(server) == {
        "holderIdentity": leader.identity,
        "leaseDurationSeconds": 15,
        "acquireTime": "2026-01-01T12:00:00.000000Z",
        "renewTime": "2026-01-01T12:00:06.000000Z",
        "leaseTransitions": 0,
    }
    assert leader.identity.startswith(f"{socket.gethostname()}_")
    assert [(each.msg, each.identity) for each in caplog.records] == [("leading", leader.identity)]


def test_a_leader_that_renews_keeps_its_term_and_the_other_only_looks(candidate, server, clock):
    leader, standby = candidate(), candidate()
    clock.sleep(60)

    assert (leader.changes, standby.changes, standby.write_window(1)) == ([1], [], 0)
    looks = [each.time for each in server.sent("GET *")[1:]]
    assert all(2 < later - time <= 2.4 for time, later in pairwise(looks))
    assert not standby.has_died()


def test_a_silent_leader_may_not_write_by_the_time_that_another_takes_over(
    candidate, server, clock
):
    leader, standby = candidate(), candidate()
    leader.is_cut_off = True

    clock.sleep(RENEW_DEADLINE - 1 - clock.now)
    assert leader.write_window(1) == LEASE_DURATION - RENEW_DEADLINE + 1
    clock.sleep(1)
    assert (leader.term(), leader.write_window(1)) == (None, 0)
    clock.wait_until(standby.term)
    assert LEASE_DURATION < clock.now < LEASE_DURATION + 3
    assert (spec(server)["leaseTransitions"], spec(server)["holderIdentity"]) == (
        1,
        standby.identity,
    )
    assert spec(server)["acquireTime"] == spec(server)["renewTime"]

    leader.is_cut_off = False
    clock.sleep(5)
    assert (leader.changes, standby.changes) == ([1, None], [1])


@pytest.mark.parametrize(
    ("held", "earliest", "transitions"),
    [
        ({"holderIdentity": "other", "leaseDurationSeconds": 40, "leaseTransitions": 6}, 40, 7),
        ({"holderIdentity": "other"}, 15, 1),
        ({"holderIdentity": "", "leaseDurationSeconds": 40}, 0, 1),
        (None, 0, 1),
    ],
)
def test_a_lease_is_taken_once_it_has_been_seen_unchanged_for_its_own_duration(
    candidate, server, clock, held, earliest, transitions
):
    server.add(an("Lease", "hesrpt", spec=held))

    clock.wait_until(candidate().term)

    assert earliest <= clock.now <= earliest + 2.4
    assert spec(server)["leaseTransitions"] == transitions


def test_a_lapse_begins_a_new_term_in_which_the_old_one_may_not_write(
    candidate, server, clock, caplog
):
    leader = candidate()
    server.refuse("*", 503, "etcd is down")
    clock.sleep(RENEW_DEADLINE + 1)
    server.recover()
    clock.wait_until(leader.term)

    assert (leader.changes, spec(server)["leaseTransitions"]) == ([1, None, 2], 0)
    assert (leader.write_window(1), leader.write_window(2)) == (0, pytest.approx(LEASE_DURATION))
    assert [(each.msg, vars(each).get("error")) for each in caplog.records] == [
        ("leading", None),
        ("cannot use the Lease", "etcd is down"),
        ("standing by", None),
        ("leading", None),
    ]


def test_an_error_that_comes_back_is_logged_again_and_a_lost_race_is_not(
    candidate, server, clock, caplog
):
    server.refuse("POST *", 409, times=1)
    server.refuse("PUT *", 500, times=1)
    server.refuse("PUT *", 500, times=1, after=1)

    candidate()
    clock.sleep(12)

    assert [each.msg for each in caplog.records] == ["leading", *["cannot use the Lease"] * 2]


def test_a_lease_that_cannot_be_read_is_not_taken_to_be_free(candidate, server, clock):
    server.refuse("GET *", 403)

    assert (candidate().term(), server.writes) == (None, [])


def test_a_renewal_whose_answer_is_lost_costs_no_term(candidate, server, clock):
    leader = candidate()
    server.refuse("PUT *", NO_ANSWER, times=1, lands=True)
    clock.sleep(20)

    assert leader.changes == [1]


def test_a_leader_that_finds_another_in_the_lease_stops_at_once(candidate, server, clock):
    leader = candidate()
    server.change(LEASE, {"spec": {"holderIdentity": "other"}})
    clock.sleep(2)

    assert (leader.changes, spec(server)["holderIdentity"]) == ([1, None], "other")


def test_a_deleted_lease_is_not_free_while_its_holder_may_still_believe_in_it(
    candidate, server, clock
):
    leader, standby = candidate(), candidate()
    leader.is_cut_off = True
    server.remove(LEASE)
    clock.sleep(5)
    assert LEASE not in server.objects

    leader.is_cut_off = False
    clock.sleep(0.25)
    assert (leader.changes, standby.changes) == ([1], [])
    assert spec(server)["holderIdentity"] == leader.identity


def test_resigning_hands_over_at_once(candidate, server, clock):
    leader, standby = candidate(), candidate()

    leader.resign()

    assert (leader.term(), leader.has_died()) == (None, True)
    assert (spec(server)["holderIdentity"], spec(server)["leaseDurationSeconds"]) == ("", 1)
    clock.sleep(2.4)
    assert standby.changes == [1]


def test_a_standby_that_resigns_leaves_the_lease_alone(candidate, server):
    leader, standby = candidate(), candidate()

    standby.resign()

    assert (spec(server)["holderIdentity"], server.writes) == (leader.identity, ["POST ml/leases"])


def test_resigning_is_not_held_up_by_a_server_that_fails(candidate, server, clock, caplog):
    leader = candidate()
    server.refuse("PUT *", 500, "etcd is down")

    leader.resign()

    last = caplog.records[-1]
    assert (last.msg, last.error, leader.term()) == (
        "could not release the Lease",
        "etcd is down",
        None,
    )
