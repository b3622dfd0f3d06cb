"""The whole operator on the simulated cluster, in virtual time."""

import math
from dataclasses import replace

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.control.backend import WriteResult
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cycle import Cycle
from hesrpt.control.runtime.operator import Operator
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import PowerLaw


class WatchedCluster(SimulatedCluster):
    """Counts writes, can refuse some, and fails the test if a grow ever overfills the pool."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.resizes = []
        self.stores = 0
        self.refusals = {}
        self.deleted = []
        self.edits = {}
        self.expects_faults = False
        self.snapshots_left = math.inf

    def snapshot(self):
        self.snapshots_left -= 1
        assert self.snapshots_left > 0, "the cycle never comes to rest"
        return super().snapshot()

    def resize(self, requests):
        results = []
        for request in requests:
            if verdict := self.refusals.get(request.job.name):
                results.append(WriteResult(verdict, "denied by policy"))
                continue
            results += super().resize([request])
            self.resizes.append((self.now, request.job.name, request.after))
            if request.after > request.before:
                pool = self.workloads[request.target_uid].pool
                assert self._spoken_for(pool) <= self.nodes_in(pool).slots, "granted twice"
                self._check_its_own_nodes(self.workloads[request.target_uid])
        return results

    def delete(self, workload):
        self.deleted = [each for each in self.deleted if each.replicas or each.terminating]
        self.deleted.append(workload)
        super().delete(workload)

    def show(self, workload, edit):
        """Snapshots show its view as `edit` changes it, for what the simulator has no model of."""
        self.edits[workload] = edit
        self._touch(workload)

    def show_target(self, workload, **fields):
        self.show(workload, lambda view: view._replace(target=view.target._replace(**fields)))

    def hide_target(self, workload, reason=Reason.TARGET_MISSING, **fields):
        problem = Problem(reason, "It is not there.")
        self.show(workload, lambda view: view._replace(target=None, problem=problem, **fields))

    def _view_of(self, workload):
        return self.edits.get(workload, lambda view: view)(super()._view_of(workload))

    def _check_its_own_nodes(self, grown):
        nodes = self.nodes_in(grown.pool)
        if grown.only_nodes and not nodes.has_lost_slots:
            there = (job for job in self.workloads.values() if job.pool == grown.pool)
            rivals = [job for job in there if job.only_nodes == grown.only_nodes]
            granted = sum(_needing_room(job) * job.slots_per_replica for job in rivals)
            room = len(grown.only_nodes) * nodes.slots // nodes.count
            assert granted <= room, "its nodes were granted twice"

    def _spoken_for(self, pool):
        held = [(each, _needing_room(each)) for each in self.workloads.values()]
        held += [(each, each.placed) for each in self.deleted]
        return sum(
            (pods + each.terminating) * each.slots_per_replica
            for each, pods in held
            if each.pool == pool
        )

    def announce(self, event):
        # Otherwise the operator would hide its own bugs from the tests.
        assert self.expects_faults or event.reason != Reason.SET_ASIDE, event.message
        super().announce(event)

    def store(self, job, status):
        self.stores += 1
        super().store(job, status)


def _needing_room(job):
    """A job that cannot be parked keeps its minimum even when no node can take those pods."""
    is_stuck = not job.truth.parkable and job.replicas == job.truth.min_replicas
    return job.placed if is_stuck else job.replicas


class Finishes(Listener):
    def __init__(self):
        self.names = []

    def finished(self, pool, job):
        self.names.append(job.id.name)


class Recorder:
    """A listener that keeps every call, as the method's name and the job's."""

    def __init__(self):
        self.calls = []

    def __getattr__(self, method):
        return lambda pool, job=None, *_: self.calls.append((method, job and job.id.name))

    def heard(self, method):
        return [name for called, name in self.calls if called == method]


class Bench:
    def __init__(
        self,
        nodes=16,
        start_delay=0,
        stop_delay=0,
        wrap=lambda backend: backend,
        slots_per_node=1,
        watch_delay=0,
        node_resources=None,
        **pool,
    ):
        realism = {
            "slots_per_node": slots_per_node,
            "watch_delay": watch_delay,
            "node_resources": node_resources,
        }
        self.cluster = WatchedCluster(nodes, PoolSpec(**pool), start_delay, stop_delay, **realism)
        self.cluster.now = 1_000_000.0
        self.finishes = Finishes()
        self.listeners = [self.finishes]
        self.jobs = {}
        self._wrap = wrap
        self.restart()

    @property
    def now(self):
        return self.cluster.now

    def restart(self, down_for=0):
        """As after kill -9: all that the new operator has is what was stored."""
        self.cluster.advance_to(self.now + down_for)
        self.operator = Operator(self._wrap(self.cluster), self.listeners)
        self.cycle = self.operator.cycle
        self._driver = Driver(self.cluster, self.operator.step)

    def without_statuses(self):
        """The bare cycle, for long runs: forecasts take most of an operator's time here."""
        self.cycle = Cycle(self.cluster, self.listeners)
        self._driver = Driver(self.cluster, self.cycle.run_once)
        return self

    def submit(self, name, size=3600, p=0.5, declared=None, **fields):
        """`declared` has the fields in which the job misdescribes itself."""
        truth = JobSpec(size, **{"speedup": PowerLaw(p), "resize_cost": 0} | fields)
        self.jobs[name] = self.cluster.submit(name, truth, replace(truth, **declared or {}))
        return self.jobs[name]

    def edit(self, name, **fields):
        self.cluster.edit(self.jobs[name], replace(self.jobs[name].declared, **fields))

    def run(self, seconds=1.0):
        self._driver.run_until(self.now + seconds)

    def run_to_the_end(self):
        self._driver.run_until(done=lambda: len(self.finishes.names) == len(self.jobs))

    def widths(self):
        return {name: job.replicas for name, job in self.jobs.items() if not job.outcome}

    def status(self, name):
        return self.jobs[name].status

    def reason(self, name, type_):
        condition = self.status(name).condition(type_)
        return condition and condition.reason

    def counted(self, name):
        return self.status(name).ledger.work_at(self.now)

    def events(self, name):
        return [event.reason for event in self.cluster.events if event.job.name == name]
