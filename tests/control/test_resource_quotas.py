"""The jobs of a namespace share a ResourceQuota that is known. It counts pods here."""

import pytest

from hesrpt.control.snapshot import Pods, QuotaLimit
from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from hesrpt.model.reasons import Problem, Reason
from tests.control.bench import Bench

RIGID = {"min_replicas": 4, "max_replicas": 4, "parkable": False, "p": 1}
REFUSED = Problem(Reason.PODS_NOT_CREATED, "Its pods were refused: exceeded quota")


class QuotaBench(Bench):
    def __init__(self, slots, quota, stop_delay=10, gpus=1, **options):
        super().__init__(slots // gpus, 2, stop_delay, slots_per_node=gpus, **options)
        self.cluster.resource_quota = quota

    def submit(self, name, *arguments, is_known=True, **fields):
        job = super().submit(name, *arguments, resize_cost=10, **fields)
        self.show(job, self.cluster.resource_quota if is_known else None)
        return job

    def show(self, job, quota, releasing=0):
        def edit(view):
            target, pods = view.target, view.target.pods
            if pods.live > pods.placed:
                # Unlike the simulator's, a real quota keeps a pod from being made at all.
                pods = Pods(pods.placed, pods.placed, pods.ready, 0, pods.terminating)
                target = target._replace(pods=pods, trouble=REFUSED if self._is_full() else None)
            limit = QuotaLimit("default", "team", "pods", "default", quota, 1, releasing)
            limits = () if quota is None else (limit,)
            return view._replace(target=target, quotas=limits, team="own")

        self.cluster.show(job, edit)

    def learn(self, quota):
        self.cluster.resource_quota = quota
        for job in self.jobs.values():
            self.show(job, quota)

    def _is_full(self):
        pods = sum(each.placed + each.terminating for each in self.jobs.values())
        return pods == self.cluster.resource_quota

    def counts(self, name):
        return [count for _, job, count in self.cluster.resizes if job == name]


@pytest.mark.parametrize(("slots", "most"), [(8, 6), (8, 100), (16, 100)])
@pytest.mark.parametrize("stop_delay", [0, 100])
@pytest.mark.parametrize(
    "pool", [{}, {"gpus": 4}, {"policy": "equi"}, {"teams": (Team("own", guaranteed=8),)}]
)
def test_a_long_job_is_shrunk_once_and_far_enough_for_a_rigid_one(slots, most, stop_delay, pool):
    bench = QuotaBench(slots, 6, stop_delay, **pool)
    bench.submit("long", 100 * HOUR, max_replicas=most)
    bench.run(MINUTE)
    rigid = bench.submit("rigid", 80 * MINUTE, **RIGID)
    bench.run(5 * MINUTE)
    bench.restart(down_for=20)
    bench.run(5 * MINUTE)

    assert (bench.counts("long"), bench.counts("rigid"), rigid.ready) == ([6, 2], [4], 4)
    assert "PodsNotCreated" not in bench.events("rigid")
    why = bench.status("long").condition("Allocated")
    assert why.reason == "WaitingForQuota"
    assert "ResourceQuota team has too little pods" in why.message

    bench.run(HOUR)
    assert bench.counts("long") == [6, 2, 6]


@pytest.mark.parametrize("known_after", [3, 2 * MINUTE])
@pytest.mark.parametrize("stop_delay", [0, 100])
def test_a_job_whose_pods_were_refused_runs_once_the_quota_is_known(known_after, stop_delay):
    bench = QuotaBench(4, 2, stop_delay)
    bench.submit("long", 100 * HOUR, max_replicas=2, is_known=False)
    bench.run(MINUTE)
    short = bench.submit("short", 5 * MINUTE, max_replicas=2, is_known=False)
    bench.run(known_after)

    bench.learn(2)
    for _ in range(stop_delay + 25):
        bench.run()
        assert bench.cycle.cache.pools["default"].jobs[short.id.uid].setback is None

    assert (short.ready, bench.counts("long")) == (2, [2, 0])


def test_what_a_quota_keeps_from_its_namespace_goes_to_other_jobs():
    bench = QuotaBench(16, None)
    for name in range(30):
        bench.show(bench.submit(str(name), HOUR), 3)
    other = bench.submit("other", 1000 * HOUR)

    bench.run(MINUTE)

    assert (other.ready, sum(bench.widths().values())) == (13, 16)


def test_a_quota_holds_among_hundreds_of_jobs():
    bench = QuotaBench(400, 250).without_statuses()
    for name in range(300):
        bench.submit(str(name), 10 * HOUR + name)

    bench.run(MINUTE)

    jobs = bench.cycle.cache.pools["default"].jobs.values()
    assert sum(bench.widths().values()) == sum(job.desired for job in jobs) == 250


def test_a_lowered_quota_takes_no_pod_until_another_job_could_use_it():
    bench = QuotaBench(8, 6)
    bench.submit("long", 100 * HOUR)
    bench.run(MINUTE)
    bench.learn(3)
    bench.submit("too-wide", HOUR, **RIGID)
    bench.run(HOUR)
    assert (bench.counts("long"), bench.counts("too-wide")) == ([6], [])
    assert bench.reason("too-wide", "Allocated") == "WaitingForQuota"

    bench.submit("short", HOUR, max_replicas=1)
    bench.run(5 * MINUTE)

    assert (bench.counts("long"), bench.jobs["short"].ready) == ([6, 2], 1)


def test_no_job_is_shrunk_for_one_that_firm_pods_keep_out():
    bench = QuotaBench(16, 6)
    bench.submit("first", 100 * HOUR, **RIGID)
    bench.submit("long", 100 * HOUR)
    bench.run(MINUTE)

    bench.submit("second", MINUTE, **RIGID)
    bench.run(HOUR)

    assert [bench.counts(name) for name in bench.jobs] == [[4], [2], []]


def test_a_grow_waits_for_the_quota_of_a_deleted_workload():
    bench = QuotaBench(16, 6)
    job = bench.submit("rigid", HOUR, **RIGID)
    bench.show(job, 6, releasing=3)
    bench.run(MINUTE)
    assert (job.replicas, bench.reason("rigid", "Scaled")) == (0, "WaitingForRoom")

    bench.show(job, 6)
    bench.run()

    assert job.replicas == 4
