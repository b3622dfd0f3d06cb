"""For each job that names several pools: the pool that its pods go to, and where they could go.

A workload can be routed if the operator may patch its pod template, and only while it has no pods.
A Job's template can be patched only while the Job is suspended. So a new Job is created suspended,
and counts as parked until the operator starts it. A Job that has started can be suspended and moved
again from Kubernetes 1.36 on. On older clusters it stays in its first pool.
"""

import logging
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.features import MOVING_JOBS
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.observe.rented_pools import RentedPools
from hesrpt.backends.kube.observe.target_views import Members, target_view, with_abilities
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.routes import constraints_in
from hesrpt.backends.kube.room.capacity import Capacity
from hesrpt.backends.kube.room.needs import Needs
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.control.snapshot import PoolChoice
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

log = logging.getLogger(__name__)


class Routing(NamedTuple):
    """`pool` is where the workload's pods go now, or any of the job's pools if it has no route."""

    pool: PoolSpec
    destinations: tuple[PoolSpec, ...] = ()
    """The pools that it may be routed to once it has no pods. Empty if it cannot be moved."""
    obstacles: tuple[str, ...] = ()


class Routes:
    """`server_minor` is called at most once, and only when a Job that has started needs it."""

    def __init__(self, touched: set[str], server_minor: Callable[[], int | None]) -> None:
        self.of_job: dict[str, Routing] = {}
        self._touched, self._server_minor = touched, server_minor
        # By the job's uid: the uid of a workload that the API server would not move, and its words.
        self._refusals: dict[str, tuple[str, str]] = {}

    def note_refusal(self, job: str, workload: Workload, why: str) -> None:
        self._refusals[job] = (workload.uid, why)
        self._touched.add(job)

    def forget(self, job: str) -> None:
        self._refusals.pop(job, None)

    def routing_of(
        self,
        job: str,
        workload: Workload,
        named: tuple[str, ...],
        find_pool: Callable[[str], PoolSpec | Problem],
    ) -> Routing | Problem:
        """At least one of the `named` pools must be open to the job."""
        scaling, found = workload.scaling, [find_pool(name) for name in named]
        assert scaling is not None
        pools = tuple(each for each in found if isinstance(each, PoolSpec))
        here = find_pool(workload.route.pool) if workload.route else _selected(workload, pools)
        if scaling.draining:
            return Routing(here if isinstance(here, PoolSpec) else pools[0])
        if why := _why_never_routed(workload):
            return _refusal(workload, f"{why}; name one pool in spec.pool")
        obstacles = tuple(each.message for each in found if isinstance(each, Problem))
        why_stuck = self._why_stuck(job, workload)
        if isinstance(here, PoolSpec) and why_stuck:
            stays = f"It stays in pool {here.name} even when it is parked: {why_stuck}."
            return Routing(here, (), (*obstacles, stays))
        if isinstance(here, PoolSpec) or not (scaling.replicas or why_stuck):
            return Routing(here if isinstance(here, PoolSpec) else pools[0], pools, obstacles)
        why = "it was started before it had a pool; create it suspended, or else with 0 replicas"
        return here or _refusal(workload, why)

    def _why_stuck(self, job: str, workload: Workload) -> str:
        refused, why = self._refusals.get(job, ("", ""))
        if refused == workload.uid:
            return f"the API server refused to move it ({why})"
        if workload.route and workload.kind.why_routed_once:
            return workload.kind.why_routed_once
        has_started = workload.route is not None or not workload.awaits_route
        if workload.kind.moves_only_while_suspended and has_started and self._is_too_old:
            return MOVING_JOBS.requirement
        return ""

    @cached_property
    def _is_too_old(self) -> bool:
        """If the version cannot be had, a move is tried, and the API server's refusal tells."""
        try:
            return (self._server_minor() or MOVING_JOBS.minor) < MOVING_JOBS.minor
        except ApiError as error:
            log.warning("the server's version is unknown", extra={"error": str(error)})
            return False


def _selected(workload: Workload, pools: tuple[PoolSpec, ...]) -> PoolSpec | None:
    """The pool whose nodeSelector the workload has of its own, as after an edit of spec.pool."""
    template = workload.scaling.template if workload.scaling else None
    own = set(template.constraints.selector.requirements) if template else set()
    selectors = ((pool, Selector.of_labels(pool.node_selector).requirements) for pool in pools)
    matching = [pool for pool, labels in selectors if labels and own.issuperset(labels)]
    return max(matching, key=lambda pool: len(pool.node_selector), default=None)


def _why_never_routed(workload: Workload) -> str:
    if workload.is_in_a_queue:
        return "Kueue manages it, and chooses its nodes by flavor"
    if workload.scaling and not workload.kind.pod_specs(workload.scaling):
        return "the operator can change only its count, and not where all its pods go"
    return ""


def _refusal(workload: Workload, why: str) -> Problem:
    return Problem(Reason.NOT_RESIZABLE, f"{workload} cannot be given a choice of pools: {why}.")


def pool_choice(
    routing: Routing,
    workload: Workload,
    members: Members,
    abilities: Abilities,
    table: NodeTable,
    capacity: Capacity,
    rented: RentedPools,
) -> PoolChoice:
    """The workload as it would be in each of its pools, provided that it has no pod."""
    scaling = workload.scaling
    assert scaling is not None
    moves_head_pod = len(workload.kind.pod_specs(scaling)) > 1
    if scaling.replicas or members.workers or (moves_head_pod and members.leaders):
        return PoolChoice(obstacles=routing.obstacles)

    def in_pool(pool: PoolSpec, needs: Needs) -> Needs:
        return needs._replace(constraints=constraints_in(pool, needs.constraints, workload.route))

    needs = {pool.name: in_pool(pool, members.needs) for pool in routing.destinations}
    leaks = _leaks(needs, table)
    leader = None if scaling.leader and scaling.leader.stays_when_parked else members.leader
    targets = {}
    for pool in (each for each in routing.destinations if each.name not in leaks):
        its_leader = in_pool(pool, leader) if leader and moves_head_pod else leader
        there = Members(needs[pool.name], leader=its_leader)
        target = target_view(workload, there, pool.name, table, capacity)
        target = rented.target_view(target, pool.name, there)
        targets[pool.name] = with_abilities(target, abilities, ())
    return PoolChoice(targets, (*routing.obstacles, *leaks.values()))


def _leaks(needs: Mapping[str, Needs], table: NodeTable) -> dict[str, str]:
    """The pools whose selectors would let some of the job's pods land in another of its pools."""
    leaks = {}
    for name, (constraints, requests, _) in needs.items():
        eligible = table.admitting(constraints) & table.large_enough(requests)
        for other in needs:
            if other != name and (eligible & table.members[other]).any():
                leaks[name] = (
                    f"Pool {name} is left out, since its nodeSelector and tolerations also admit "
                    f"nodes of pool {other}."
                )
    return leaks if len(leaks) < len(needs) else {}
