"""No slot is granted twice. The bench checks that at every grow; here all kinds of thing happen."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from hesrpt.control.backend import Verdict
from hesrpt.control.snapshot import Limits
from hesrpt.control.status import Phase
from hesrpt.model.pool import PoolSpec
from tests.control.bench import Bench

POOLS = st.sampled_from(["default", "gpu"])
PICK = st.integers(0, 20)


class Cluster(RuleBasedStateMachine):
    @initialize(
        start=st.sampled_from([0, 7]), stop=st.sampled_from([0, 11]), late=st.sampled_from([5, 0])
    )
    def begin(self, start, stop, late):
        self.bench = Bench(8, start, stop, watch_delay=late, max_wait=600)
        self.cluster = self.bench.cluster
        self.cluster.add_pool(PoolSpec("gpu"), nodes=3, slots_per_node=4)
        # Its nodes never fail, so a job that insists on one of them can always finish.
        self.cluster.add_pool(PoolSpec("steady"), nodes=3, slots_per_node=4)
        self.count = 0

    def unfinished(self):
        return [job for job in self.bench.jobs.values() if not job.outcome]

    def pick(self, number):
        return self.unfinished()[number % len(self.unfinished())]

    @rule(
        size=st.sampled_from([20, 300, 3000]),
        pool=POOLS | st.just("steady"),
        width=st.sampled_from([1, 2]),
        minimum=st.integers(1, 2),
        cost=st.sampled_from([0, 30]),
        zero_is_safe=st.sampled_from([True, True, False]),
        is_choosy=st.booleans(),
    )
    def submit(self, size, pool, width, minimum, cost, zero_is_safe, is_choosy):
        self.count += 1
        job = self.bench.submit(
            f"job-{self.count}", size, pool=pool, min_replicas=minimum, resize_cost=cost
        )
        job.slots_per_replica, job.limits = width, Limits(zero_is_safe=zero_is_safe)
        if is_choosy and pool == "steady":
            job.only_nodes = frozenset([0])
        self.bench.run(0)

    @rule(seconds=st.sampled_from([1, 3, 20, 200]))
    def time_passes(self, seconds):
        self.bench.run(seconds)

    @precondition(lambda self: self.unfinished())
    @rule(number=PICK)
    def suspend_or_resume(self, number):
        job = self.pick(number)
        self.bench.edit(job.id.name, suspend=not job.declared.suspend)
        self.bench.run(0)

    @precondition(lambda self: self.unfinished())
    @rule(number=PICK)
    def delete_a_malleable_job_and_later_its_workload(self, number):
        job = self.bench.jobs.pop(self.pick(number).id.name)
        self.cluster.delete(job)
        self.cluster.at(self.bench.now + 30, lambda: self.cluster.scale(job, 0, "its owner"))
        self.bench.run(0)

    @precondition(lambda self: self.unfinished())
    @rule(number=PICK, verdict=st.sampled_from([Verdict.UNKNOWN, Verdict.REJECTED, Verdict.STALE]))
    def refuse_a_jobs_writes_for_a_while(self, number, verdict):
        name = self.pick(number).id.name
        self.cluster.refusals[name] = verdict
        self.cluster.at(self.bench.now + 10, lambda: self.cluster.refusals.pop(name, None))

    @rule(pool=POOLS, joins=st.booleans())
    def a_node_joins_or_fails(self, pool, joins):
        if joins:
            self.cluster.add_nodes(1, pool)
        elif self.cluster.nodes_in(pool).slots > 4:
            self.cluster.fail_nodes(1, pool)
        self.bench.run(0)

    @rule()
    def restart(self):
        # A new process lists the pods afresh, so it never starts from a late picture of them.
        self.bench.restart(down_for=self.cluster.watch_delay)
        self.bench.run(0)

    @invariant()
    def what_is_unsafe_at_zero_never_goes_back_there(self):
        unsafe = {job.id.name for job in self.unfinished() if not job.limits.zero_is_safe}
        assert not unsafe & {name for _, name, count in self.cluster.resizes if not count}

    def teardown(self):
        if not hasattr(self, "bench"):
            return
        for job in self.unfinished():
            self.bench.edit(job.id.name, suspend=False)
        self.bench.run(60_000)
        finished = [name for name in self.bench.finishes.names if name in self.bench.jobs]
        assert sorted(finished) == sorted(self.bench.jobs)
        assert all(self.bench.status(name).phase is Phase.SUCCEEDED for name in self.bench.jobs)


TestWhateverHappens = Cluster.TestCase
TestWhateverHappens.settings = settings(max_examples=100, stateful_step_count=30)


def test_pods_that_a_shrink_has_not_yet_been_seen_to_stop_hold_their_room():
    bench = Bench(8, stop_delay=10, watch_delay=5)
    bench.submit("old", 1e6).slots_per_replica = 2
    bench.run(60)
    bench.submit("new", 100)

    bench.run(14)
    assert bench.widths() == {"old": 0, "new": 0}
    bench.run(1)
    assert bench.widths() == {"old": 0, "new": 8}


@pytest.mark.parametrize("width", [1, 2])
def test_unseen_pods_hold_their_own_nodes_though_the_pool_has_others_free(width):
    bench = Bench(8, slots_per_node=2, watch_delay=5)
    bench.submit("old", 1e6).only_nodes = frozenset([0, 1])
    bench.run(0.5)
    new = bench.submit("new", 100)
    new.only_nodes, new.slots_per_replica = frozenset([0, 1]), width

    bench.run(20)

    resizes = [each[1:] for each in bench.cluster.resizes]
    assert resizes == [("old", 4), ("old", 0), ("new", 4 // width)]


def test_the_unseen_pods_of_a_deleted_job_hold_their_room():
    bench = Bench(8, watch_delay=5)
    bench.submit("deleted", max_replicas=3).slots_per_replica = 2
    bench.run(1)
    bench.cluster.delete(bench.jobs.pop("deleted"))
    bench.submit("new")

    bench.run(60)

    assert [count for _, name, count in bench.cluster.resizes if name == "new"] == [2]


def test_the_stopping_pods_of_a_deleted_job_hold_their_room():
    bench = Bench(8, stop_delay=10)
    deleted = bench.submit("deleted")
    bench.run(1)
    bench.cluster.delete(bench.jobs.pop("deleted"))
    bench.submit("new")
    bench.cluster.scale(deleted, 0, "its owner")

    bench.run(60)

    assert bench.cluster.resizes[1:] == [(1e6 + 11, "new", 8)]


def test_room_that_was_held_for_pods_that_never_came_is_granted_in_the_end():
    bench = Bench(8)
    bench.cluster.refusals["deleted"] = Verdict.UNKNOWN
    bench.submit("deleted")
    bench.run(1)
    bench.cluster.delete(bench.jobs.pop("deleted"))
    bench.submit("new")

    bench.run(60)

    assert bench.cluster.resizes == [(1e6 + 15, "new", 8)]


def test_scarce_room_goes_first_to_the_job_that_is_nearest_its_end():
    bench = Bench(8, stop_delay=600)
    bench.submit("old", 1e7, max_replicas=6)
    bench.run()
    bench.edit("old", suspend=True)
    for name, size in {"long": 9000, "short": 3000}.items():
        bench.submit(name, size, max_replicas=4)
    bench.run(5)

    assert bench.widths() == {"old": 0, "long": 0, "short": 2}


@pytest.mark.parametrize("suspend", [False, True])
def test_a_kind_that_is_unsafe_at_zero_keeps_its_least(suspend):
    bench = Bench(4)
    bench.submit("fragile", 1e6).limits = Limits(minimum=2, zero_is_safe=False)
    bench.run()
    bench.edit("fragile", suspend=suspend)
    bench.submit("urgent", 100)
    bench.run()

    assert bench.widths() == {"fragile": 2, "urgent": 2}


def test_pools_do_not_lend_to_each_other_and_a_replica_must_fit_on_one_node():
    bench = Bench(2)
    bench.cluster.add_pool(PoolSpec("gpu"), nodes=3, slots_per_node=4)
    bench.submit("cpu")
    bench.submit("wide", pool="gpu").slots_per_replica = 3
    bench.run()

    assert bench.widths() == {"cpu": 2, "wide": 3}
    assert bench.status("wide").ready_replicas == 3


def test_pods_on_a_failed_node_are_made_again_where_there_is_room():
    bench = Bench(2, slots_per_node=4)
    job = bench.submit("a", max_replicas=4, resize_cost=10)
    bench.run(20)

    bench.cluster.fail_nodes(1)

    assert (job.ready, bench.cluster.used_slots, job.work_at(bench.now + 10)) == (4, 4, 20)
