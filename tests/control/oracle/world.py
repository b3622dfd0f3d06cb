"""A small cluster whose teams, jobs and mishaps are drawn from a seed."""

import math
import random
from copy import copy
from dataclasses import replace

from hesrpt.control.snapshot import QuotaLimit
from hesrpt.model.durations import HOUR
from hesrpt.model.pool import OtherPodsPolicy, Team
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import Measured, PowerLaw
from tests.control.bench import Bench

RESOURCES = {"cpu": 64, "memory": 480}
NO_IMAGE = Problem(Reason.PODS_NOT_READY, "ErrImagePull")
PEAKS_AT_THREE = Measured.through([(2, 1.9), (3, 2.6), (4, 2.5)])
# Longer than a sick job's retry lasts, and shorter than the time between two retries.
QUIET = 45
LONGEST_TO_SETTLE = 4 * HOUR
MOST_CYCLES = 5000


class World:
    """In one that `is_mixed`, pods that no job manages come and go too, and room is made for them.
    It also has a second pool, which half of the jobs name beside the first.

    In one that `has_quota`, most of one team's jobs share a ResourceQuota that is edited at times.
    In one that `is_hurried`, things happen before it has settled, and some jobs have a minRunTime.
    """

    def __init__(self, seed, is_mixed=False, has_quota=False, is_hurried=False):
        self.is_hurried = is_hurried
        self.notebooks, self._is_mixed, self.name = [], is_mixed, "default"
        self.draw = draw = random.Random(seed)
        self.gpus, nodes = draw.choice([4, 8, 8]), draw.randint(2, 4)
        self.sizes = dict.fromkeys(range(nodes), self.gpus)
        self._next_node = nodes
        self.bench = Bench(
            nodes,
            start_delay=draw.choice([0, 5, 5, 200]),
            stop_delay=draw.choice([0, 5, 5, 300]),
            watch_delay=draw.choice([0, 0, 2]),
            slots_per_node=self.gpus,
            node_resources=RESOURCES,
            max_wait=math.inf,
            other_pods=OtherPodsPolicy.MAKE_ROOM if is_mixed else OtherPodsPolicy.IGNORE,
            **self._teams(nodes * self.gpus),
        ).without_statuses()
        self.cluster = self.bench.cluster
        if is_mixed:
            self.cluster.add_pool(replace(self.cluster.pool, name="b"), 2, self.gpus, RESOURCES)
        self.cluster.snapshots_left = MOST_CYCLES
        self._resize_cost = draw.choice([0, 30])
        self._restricts, self._is_heavy, self._sickens = (
            draw.random() < p for p in (0.6, 0.5, 0.2)
        )
        # Each retry of a sick job would renew the holds of the jobs that it cuts.
        self._has_holds = is_hurried and not self._sickens
        self.quota, self.under_quota = None, []
        if has_quota:
            self._quota_team = draw.choice("ab")
            self._edit_the_quota()
            self.cluster.on_resize = self._check_the_quota

    @property
    def jobs(self):
        """Those that are in this pool, or wait for it."""
        pools = self.bench.cycle.cache.pools
        elsewhere = {uid for name in pools.keys() - {self.name} for uid in pools[name].jobs}
        return [it for it in self.bench.jobs.values() if not (it.outcome or it.id.uid in elsewhere)]

    def as_seen_from_each_pool(self):
        second = copy(self)
        second.name, second.notebooks, second.sizes = "b", [], dict.fromkeys(range(2), self.gpus)
        return [self, second] if self._is_mixed else [self]

    @property
    def pool(self):
        """What the operator has decided."""
        return self.bench.cycle.cache.pools[self.name]

    def act(self):
        """Makes one thing happen, or several if it is hurried, and says what."""
        events = [self._act_once()]
        while self.is_hurried and self.draw.random() < 0.4:
            self.bench.run(gap := self.draw.choice([1, 3, 6, 40, 250]))
            events.append(f"{gap} s later {self._act_once()}")
        return ", and ".join(events)

    def _act_once(self):
        actions = {self._submit: 12, self._add_node: 1 * (len(self.sizes) < 4)}
        if self.jobs:
            actions |= {self._finish: 2 + 10 * (len(self.jobs) > 5), self._lose_a_gpu: 1}
            actions |= {self._lose_a_node: 1 * (len(self.sizes) > 1)}
        if self._is_mixed:
            actions |= {self._start_a_notebook: 7, self._stop_a_notebook: 3 * bool(self.notebooks)}
        if self.under_quota:
            actions |= {self._edit_the_quota: 2}
        return self.draw.choices(list(actions), list(actions.values()))[0]()

    def settle(self):
        """Runs until no count changes and no pod is on its way. Returns whether that came."""
        deadline = self.bench.now + LONGEST_TO_SETTLE
        while self.bench.now < deadline:
            resizes, was_still = len(self.cluster.resizes), self._is_still()
            self.bench.run(QUIET)
            if was_still and self._is_still() and len(self.cluster.resizes) == resizes:
                return True
        return False

    def _is_still(self):
        jobs = self.bench.jobs.values()
        is_moving = (job.terminating or (job.starting and not self._is_lent(job)) for job in jobs)
        pools = self.bench.cycle.cache.pools.values()
        protections = (job.protection for _, job in self.bench.cycle.cache.jobs() if job.desired)
        if any(self.bench.now < each.after(each.min_run_time) for each in protections if each):
            return False
        return not (any(is_moving) or any(pool.other_pods.kept_slots for pool in pools))

    def _is_lent(self, job):
        """Its pods are known to be sick, and it has only room that no other job wanted."""
        tracked = (each for _, each in self.bench.cycle.cache.jobs() if each.id == job.id)
        return job.trouble and not next(tracked).bounds.maximum

    def _teams(self, slots):
        draw = self.draw
        if draw.random() < 0.3:
            return {}
        first = draw.choice([0, slots // 4, slots // 2])
        second = draw.choice([0, slots // 4, slots - first])
        limit = draw.choice([None, None, second + draw.randint(1, self.gpus)])
        teams = (Team("a", guaranteed=first), Team("b", guaranteed=second, limit=limit), Team("c"))
        return {"teams": teams, "max_lag": draw.choice([math.inf, math.inf, 0])}

    def _submit(self):
        draw, name = self.draw, f"job-{len(self.bench.jobs)}"
        minimum = draw.choice([1, 1, 1, 2, 3])
        job = self.bench.submit(
            name,
            10 ** draw.uniform(7, 10),
            speedup=draw.choice([PowerLaw(0.5), PowerLaw(0.9), PowerLaw(0.9), PEAKS_AT_THREE]),
            min_replicas=minimum,
            max_replicas=draw.choice([minimum, minimum + 2, 99, 99]),
            step=draw.choice([1, 1, 1, 2]),
            parkable=draw.random() < 0.8,
            resize_cost=self._resize_cost,
            pools=("default", "b") if self._is_mixed and draw.random() < 0.5 else (),
            min_run_time=draw.choice([0, 0, 120, 900]) if self._has_holds else 0,
        )
        job.team = draw.choice("abc")
        self._shape(job)
        if self.quota and not job.truth.pools and draw.random() < 0.6:
            job.team = self._quota_team
            self.under_quota.append(job)
            self._show_the_quota(job)
        if self._sickens and draw.random() < 0.3:
            job.trouble = NO_IMAGE
        return f"{name} arrives"

    def _shape(self, job):
        draw = self.draw
        job.slots_per_replica = min(draw.choice([1, 1, 1, 2, 3, 4, 8]), self.gpus)
        if self._restricts and draw.random() < 0.5:
            nodes = list(self.sizes)
            job.only_nodes = frozenset(draw.sample(nodes, draw.randint(1, len(nodes))))
        if self._is_heavy:
            job.requests = {
                "cpu": draw.choice([2, 8, 24]),
                "memory": draw.choice([16, 48, 120, 300]),
            }

    def _edit_the_quota(self):
        self.quota = self.draw.randint(2, 2 * self.gpus)
        for job in self.under_quota:
            self._show_the_quota(job)
        return f"the quota is set to {self.quota}"

    def _show_the_quota(self, job):
        limit = QuotaLimit("default", "q", "gpus", "default", self.quota, job.slots_per_replica)
        self.cluster.show(job, lambda view: view._replace(quotas=(limit,)))

    def _check_the_quota(self, job):
        """The simulator refuses no pod, so a grow that a real quota would refuse fails here."""
        *_, before = (0, *(count for _, name, count in self.cluster.resizes if name == job.id.name))
        if job in self.under_quota and job.replicas > before:
            pods = {each: each.replicas + each.terminating for each in self.under_quota}
            used = sum(count * each.slots_per_replica for each, count in pods.items())
            assert used <= self.quota, f"{job.id.name} was grown beyond the quota"

    def _start_a_notebook(self):
        team = self.draw.choice("abc")
        pod = self.cluster.start_pod(f"notebook-{self.bench.now:.0f}", 1, namespace=team)
        pod.team = team
        self._shape(pod)
        self.notebooks.append(pod)
        return f"{pod.id.name} is created"

    def _stop_a_notebook(self):
        pod = self.notebooks.pop(self.draw.randrange(len(self.notebooks)))
        self.cluster.finish(pod)
        return f"{pod.id.name} is deleted"

    def _finish(self):
        job = self.draw.choice(self.jobs)
        # A success so far short of its size would teach the operator to doubt every size.
        self.cluster.finish(job, succeeded=False)
        return f"{job.id.name} ends"

    def _add_node(self):
        self.sizes[self._next_node], self._next_node = self.gpus, self._next_node + 1
        self.cluster.add_nodes(1)
        return "a node is added"

    def _lose_a_node(self):
        del self.sizes[node := next(iter(self.sizes))]
        self.cluster.fail_nodes(1)
        return f"node {node} is lost"

    def _lose_a_gpu(self):
        node = self.draw.choice(list(self.sizes))
        self.sizes[node] = self.gpus - 1
        self.cluster.resize_node(node, self.gpus - 1)
        return f"node {node} loses a GPU"

    def __str__(self):
        spec = self.cluster.pool
        teams = {team.name: (team.guaranteed, team.limit) for team in spec.teams}
        lines = [f"nodes {self.sizes}, teams {teams}, maxLag {spec.max_lag}, quota {self.quota}"]
        for job in self.jobs:
            own, tracked = job.truth, self.pool.jobs[job.id.uid]
            lines.append(
                f"{job.id.name} of {job.team}: size {own.size:.1e}, {own.speedup}, "
                f"{own.min_replicas}..{own.max_replicas} by {own.step} x {job.slots_per_replica} "
                f"GPUs {job.requests or ''}, only on {job.only_nodes and set(job.only_nodes)}"
                f"{', unparkable' * (not own.parkable)}{', sick' * bool(job.trouble)}"
                f"{', under the quota' * (job in self.under_quota)}; granted "
                f"{tracked.desired}, has {job.replicas} on {job.nodes_shown[0]}, "
                f"{tracked.grant.reason}"
            )
        lines += [
            f"{pod.id.name} of {pod.team}: {pod.slots_per_replica} GPUs {pod.requests or ''}, only "
            f"on {pod.only_nodes and set(pod.only_nodes)}; on {pod.nodes_shown[0]}"
            for pod in self.notebooks
        ]
        return "\n".join(lines)
