"""The paper's policies for divisible nodes. Each is a `FluidPolicy`."""

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.closed_form import shares
from hesrpt.study.paper.fluid import System


def hesrpt(remaining: Floats, sizes: Floats, system: System) -> Floats:
    """For slowdown: a job's weight is 1 over its whole size."""
    return _closed_form(remaining, 1 / sizes, system)


def hesrpt_for_flow_time(remaining: Floats, sizes: Floats, system: System) -> Floats:
    return _closed_form(remaining, np.ones_like(sizes), system)


def equi(remaining: Floats, sizes: Floats, system: System) -> Floats:
    return np.full(len(sizes), system.nodes / len(sizes))


def srpt(remaining: Floats, sizes: Floats, system: System) -> Floats:
    return _all_to_lowest(remaining, system)


def rs(remaining: Floats, sizes: Floats, system: System) -> Floats:
    return _all_to_lowest(remaining * sizes, system)


def hell(remaining: Floats, sizes: Floats, system: System) -> Floats:
    """Efficiency over remaining time is k^(2p-1) / size: at its highest on 1 node, or on all."""
    if system.p >= 0.5:
        return _all_to_lowest(remaining, system)
    return _smallest_first(remaining, np.ones_like(sizes), system)


def knee(remaining: Floats, sizes: Floats, system: System, *, threshold: float) -> Floats:
    """A job's knee is the whole count at which one more node saves `threshold` of its time."""
    # size * (k^-p - (k+1)^-p) is size * p * k^(-p-1), taken at the midpoint k + 1/2.
    knees = np.ceil((remaining * system.p / threshold) ** (1 / (1 + system.p)) - 0.5)
    return _smallest_first(remaining, np.maximum(knees, 1.0), system)


def _closed_form(remaining: Floats, weights: Floats, system: System) -> Floats:
    last_to_first = (remaining / weights).argsort(kind="stable")[::-1]
    nodes = np.empty_like(remaining)
    nodes[last_to_first] = shares(weights[last_to_first], system.p) * system.nodes
    return nodes


def _all_to_lowest(rank: Floats, system: System) -> Floats:
    nodes = np.zeros(len(rank))
    nodes[rank.argmin()] = system.nodes
    return nodes


def _smallest_first(remaining: Floats, wanted: Floats, system: System) -> Floats:
    """Nodes that no job wants stay idle."""
    if wanted.sum() <= system.nodes:
        return wanted
    order = remaining.argsort(kind="stable")
    in_turn = wanted[order]
    nodes = np.empty_like(wanted)
    nodes[order] = np.minimum(in_turn, np.maximum(system.nodes - in_turn.cumsum() + in_turn, 0))
    return nodes
