"""A job that must start whole is not started into a quota that has room for only part of it."""

import pytest

from hesrpt.backends.kube.write.resizer import Resizer
from hesrpt.control.backend import Verdict
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.workloads import read
from tests.kube.world import annotated, job, stored

QUOTAS = "/api/v1/namespaces/ns/resourcequotas"


def put_quota(world, hard, used, **spec):
    quota = {"metadata": {"name": "q"}, "spec": {"hard": hard, **spec}, "status": {"used": used}}
    world.api.put(QUOTAS, quota)


@pytest.fixture
def start(world):
    """Asks for 4 pods, each of 2 GPUs and 1 CPU."""
    resizer = Resizer(world.api, world.caches)

    def start(name="j", whole="true", replicas=0):
        item = job(name, replicas, requests={GPU: "2", "cpu": "1"})
        world.put(item, annotated(objects.malleable_job(item), start_whole=whole))
        world.api.answers["PATCH"][:] = [stored(job(name, 4))]
        return resizer.resize(read(item), 4)

    return start


@pytest.mark.parametrize(
    ("key", "needed"),
    [("pods", 4), ("count/pods", 4), (f"requests.{GPU}", 8), ("cpu", 4), ("limits.cpu", 4)],
)
def test_it_waits_for_the_quota_to_catch_up_and_then_says_what_lacks(
    clock, world, start, key, needed
):
    put_quota(world, {key: str(needed + 1)}, {key: "2"})
    assert start().verdict is Verdict.STALE
    clock.sleep(3)

    refusal = start()
    assert (refusal.verdict, refusal.problem.reason) == (Verdict.REJECTED, "WaitingForQuota")
    assert (f"left of {key} for all 4" in refusal.problem.message, world.api.writes) == (True, [])

    put_quota(world, {key: str(needed + 1)}, {key: "1"})
    assert start().verdict is Verdict.APPLIED


def test_two_jobs_that_start_at_once_are_not_given_the_same_quota(clock, world, start):
    put_quota(world, {"pods": "6"}, {"pods": "0"})

    assert [start(name).verdict for name in "ab"] == [Verdict.APPLIED, Verdict.STALE]
    clock.sleep(3)
    assert start("b").verdict is Verdict.APPLIED


@pytest.mark.parametrize("case", [{"whole": "false"}, {"replicas": 2}])
def test_no_quota_is_read_for_any_other_resize(world, start, case):
    assert (start(**case).verdict, world.api.reads) == (Verdict.APPLIED, [])


def test_a_quota_that_may_not_apply_or_may_not_be_read_stops_nothing(world, start):
    put_quota(world, {"pods": "0"}, {}, scopes=["Terminating"])
    assert start("a").verdict is Verdict.APPLIED

    put_quota(world, {"pods": "0"}, {})
    world.api.failures[QUOTAS] = 403
    assert start("b").verdict is Verdict.APPLIED
