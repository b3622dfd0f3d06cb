"""Two replicas, of which one acts. The limits on takeover follow from the Lease's timings."""

import signal
import time

import pytest

from tests.e2e.rig.operator import writes_without_the_lease
from tests.e2e.rig.waiting import becomes, stays, until


@pytest.fixture
def pair(cluster, start_operator, proxy, release):
    """The leader, which is behind the proxy, and the standby. One job has all four nodes."""
    cluster.add_nodes(4)
    earlier = len(cluster.plane.audit_log())
    leader = start_operator(url=proxy.url)
    until(leader.leads)
    standby = start_operator()
    cluster.submit("a", "10h")
    becomes(lambda: cluster.status("a").get("readyReplicas"), 4)
    yield leader, standby
    assert writes_without_the_lease(cluster.plane.audit_log()[earlier:], release.user) == []


def seconds_until_it_acts(cluster):
    began = time.monotonic()
    cluster.edit("a", maxReplicas=3)
    becomes(cluster.widths, {"a": 3}, 60)
    took = time.monotonic() - began
    print(f"took over in {took:.1f} s")
    return took


def test_a_standby_is_ready_but_exports_no_jobs(pair):
    leader, standby = pair

    stays(standby.leads, False, 3)
    assert standby.answers("/readyz")
    assert standby.metric("hesrpt_job_desired_replicas") is None
    assert leader.metric("hesrpt_job_desired_replicas") == 4


def test_after_kill_9_the_standby_takes_over_with_the_work_intact(cluster, pair, release):
    leader, _ = pair
    before = cluster.status("a")["ledger"]
    leader.kill()

    took = seconds_until_it_acts(cluster)

    assert 10 < took < 25
    becomes(lambda: cluster.status("a")["readyReplicas"], 3)
    assert cluster.status("a")["ledger"]["workSeconds"] >= before["workSeconds"] + 2 * (took - 1)
    assert cluster.api.get(release.lease_path)["spec"]["leaseTransitions"] == 1


def test_sigterm_hands_the_lease_on(cluster, pair):
    leader, _ = pair
    began = time.monotonic()
    assert leader.terminate() == 0

    seconds_until_it_acts(cluster)

    assert time.monotonic() - began < 5


@pytest.mark.parametrize("mishap", ["frozen", "cut off"])
def test_a_deposed_leader_stands_by_and_can_lead_again(cluster, pair, proxy, mishap):
    leader, standby = pair
    if mishap == "frozen":
        leader.signal(signal.SIGSTOP)
    else:
        proxy.severed = True
    seconds_until_it_acts(cluster)

    leader.signal(signal.SIGCONT)
    proxy.heal()
    proxy.cut_watches()
    cluster.edit("a", maxReplicas=2)
    becomes(cluster.widths, {"a": 2})
    stays(leader.leads, False, 3)

    standby.terminate()
    until(leader.leads)
    cluster.edit("a", maxReplicas=4)
    becomes(lambda: cluster.status("a")["readyReplicas"], 4)
    assert cluster.status("a")["resizes"] == 4
