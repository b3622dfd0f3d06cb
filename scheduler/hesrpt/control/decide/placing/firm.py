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
    demands = sorted(pool.demands, key=lambda each: each.claim is None)
    layout, firm = firm_layout(pool, demands)
    lacking = np.minimum(firm, layout.most) * layout.pods_each - layout.placed_within(firm)
    if (lacking > 0).any() and len(stuck := Packing(layout, firm, firm).shortfalls().nonzero()[0]):
        for job in stuck.tolist():
            unplaced = int(lacking[job] // layout.pods_each[job])
            demands[job] = fixed(demands[job])._replace(unplaced=unplaced)
        return within_the_nodes(pool._replace(demands=demands))
    reach = Reach(layout, firm)
    by_slots = firm + (pool.slots - firm @ layout.widths) // np.maximum(layout.widths, 1)
    for job in (reach.counts < np.minimum(layout.most, by_slots)).nonzero()[0].tolist():
        if claim := demands[job].claim:
            most = max(reach.counts.item(job), claim.minimum * claim.must_run)
            demands[job] = demands[job]._replace(claim=claim._replace(maximum=most))
    return pool._replace(demands=demands), reach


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
