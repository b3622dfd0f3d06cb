"""Lays out a decision's jobs around the pods that no shrink may take, which are called firm.

A job's firm pods are owed nodes before anything else is. Those that cannot have any are set aside,
and every other job may claim only what could land beside the rest.
"""

from collections.abc import Sequence

import numpy as np

from hesrpt.control.decide.bounds import Role
from hesrpt.control.decide.placing.layout import Ints, Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.placing.reach import Reach
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.model.reasons import Reason


def within_the_nodes(pool: PoolState) -> tuple[PoolState, Reach]:
    """Also puts the demands in the order of the layout, with the claims first."""
    demands, layout, firm = with_stuck_pods_set_aside(pool)
    reach = Reach(layout, firm)
    by_slots = firm + (pool.slots - firm @ layout.widths) // np.maximum(layout.widths, 1)
    for job in (reach.counts < np.minimum(layout.most, by_slots)).nonzero()[0].tolist():
        if claim := demands[job].claim:
            most = max(reach.counts.item(job), claim.minimum * claim.must_run)
            demands[job] = demands[job]._replace(claim=claim._replace(maximum=most))
    return pool._replace(demands=demands), reach


def with_stuck_pods_set_aside(pool: PoolState) -> tuple[list[Demand], Layout, Ints]:
    """The demands, in which firm pods that no node can take count as unplaced. Then their layout
    and firm counts."""
    demands = sorted(pool.demands, key=lambda each: each.claim is None)
    layout, firm = firm_layout(pool, demands)
    lacking = np.minimum(firm, layout.most) * layout.pods_each - layout.placed_within(firm)
    if (lacking > 0).any() and len(stuck := Packing(layout, firm, firm).shortfalls().nonzero()[0]):
        for job in stuck.tolist():
            unplaced = int(lacking[job] // layout.pods_each[job])
            demands[job] = fixed(demands[job])._replace(unplaced=unplaced)
        return with_stuck_pods_set_aside(pool._replace(demands=demands))
    return demands, layout, firm


def with_spare_nodes(pool: PoolState, held: Sequence[Demand], spare: Demand) -> PoolState:
    """Adds as many of the spare nodes as could be emptied. `held` are the pool's demands with their
    holds, since no job is cut below a hold to save money."""
    width = spare.bounds.slots_per_replica
    nodes = min(spare.bounds.minimum, (pool.slots - sum(it.firm_slots for it in held)) // width)
    if nodes > 0 and pool.nodes:
        entries = [(each.bounds, each.footprint) for each in (*held, spare)]
        layout = Layout(pool.nodes, entries, pool.resources)
        counts = np.append(layout.least[:-1], 0)
        nodes = min(nodes, int(Packing(layout, counts, counts).seats(spare.footprint.shape).sum()))
    if nodes <= 0:
        return pool
    return pool._replace(demands=[*pool.demands, Demand.of_spare_nodes(nodes, width)])


def firm_layout(pool: PoolState, demands: Sequence[Demand]) -> tuple[Layout, Ints]:
    """The layout of those demands on the pool's nodes, and each one's firm count."""
    layout = Layout(pool.nodes, [(each.bounds, each.footprint) for each in demands], pool.resources)
    firm = layout.least.copy()
    if pool.spec.has_teams:
        # Any other reason to keep a minimum gives way to another team's guarantee.
        for job in firm.nonzero()[0].tolist():
            if demands[job].claim:
                firm[job] = demands[job].bounds.own_minimum * demands[job].bounds.pins
    return layout, firm


def fixed(demand: Demand) -> Demand:
    """A job that cannot be parked keeps its minimum as it is, even where that has no room."""
    if demand.bounds.role is not Role.COMPETING:
        return demand
    bounds = demand.bounds._replace(role=Role.LEFT_ALONE, limited_by=Reason.KEPT_AT_MINIMUM)
    return demand._replace(bounds=bounds, claim=None)
