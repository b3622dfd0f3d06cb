"""Two replicas, of which one acts. The limits on takeover follow from the Lease's timings."""

import signal
import time
from itertools import count

import pytest

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.credentials import Credentials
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


@pytest.mark.parametrize("frozen_after_check", [1, 2])
def test_a_write_cannot_land_late_wherever_its_sender_is_frozen(cluster, frozen_after_check):
    lease_ends, checks = time.monotonic() + 2, count(1)

    def window():
        left = lease_ends - time.monotonic()
        if next(checks) == frozen_after_check:
            time.sleep(left + 0.5)
        return left

    api, path = Api(Credentials(cluster.plane.kubeconfig), window), cluster.path("v1", "ConfigMap")
    with pytest.raises(ApiError):
        api.attempt("POST", path, {"metadata": {"name": "late"}})

    stays(
        lambda: "late" in [each["metadata"]["name"] for each in cluster.api.items(path)], False, 1
    )
