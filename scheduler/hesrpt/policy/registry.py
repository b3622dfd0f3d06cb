"""Finds a policy by the name that pools and `--policy` use. Two more tables say which policies have
a price list, and in which order each policy starts parked jobs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from hesrpt.compat.policy import SituationWithBacklog
from hesrpt.model.errors import InputError, quoted
from hesrpt.policy.allocator import hesrpt, hesrpt_shares
from hesrpt.policy.baselines.fair_speedup import fair_speedup, fair_speedup_shares
from hesrpt.policy.baselines.priority import (
    KNEE_THRESHOLDS,
    backfill,
    hell,
    knee,
    requested_count,
    rigid,
    rs,
    srpt,
)
from hesrpt.policy.baselines.proportional import equi, hesrpt_rounded
from hesrpt.policy.claims import Backlog, Claim, FullSituation, Policy, Situation
from hesrpt.policy.contenders import Contender
from hesrpt.policy.queue import QueueOrder
from hesrpt.policy.ranking import smiths_ratio
from hesrpt.policy.shares import AskedShares, Shares

__all__ = ["KNEE_THRESHOLDS", "POLICIES", "QUEUE_ORDERS", "policy_named", "shares_of"]

POLICIES: Mapping[str, Policy] = {
    "hesrpt": hesrpt,
    "hesrpt-rounded": hesrpt_rounded,
    "equi": equi,
    "srpt": srpt,
    "rs": rs,
    "hell": hell,
    "knee": knee,
    "rigid": rigid,
    "fair-speedup": fair_speedup,
    "backfill": backfill,
}
# The policies that run each job at the width that it asked for, and so also rent that much.
RIGID_POLICIES = frozenset({"rigid", "backfill"})
# The policies that put a value on every count.
_PRICED: Mapping[int, Callable[[Sequence[Claim], FullSituation], Shares]] = {
    id(hesrpt): hesrpt_shares,
    id(fair_speedup): fair_speedup_shares,
}


def _least_slots(job: Contender) -> int:
    return job.menu.minimum * job.menu.width


# The order in which each policy starts parked jobs. A policy that is not here is shown every job.
QUEUE_ORDERS: Mapping[str, QueueOrder] = {
    "hesrpt": lambda job, objective: (_least_slots(job), smiths_ratio(job, objective)),
    "equi": lambda job, _: (_least_slots(job), 0.0),
    "srpt": lambda job, _: (_least_slots(job), job.left),
    "rs": lambda job, _: (_least_slots(job), job.left * job.solo),
    "rigid": lambda job, _: (requested_count(job) * job.menu.width, 0.0),
    "fair-speedup": lambda job, _: (_least_slots(job), 0.0),
}


def policy_named(name: str) -> Policy:
    """One of `POLICIES`, or `knee@THRESHOLD` with a threshold in seconds."""
    if name in POLICIES:
        return POLICIES[name]
    if name.startswith("knee@"):
        return partial(knee, threshold=_threshold_in(name))
    raise InputError(f"{quoted(name)} is not a policy: choose from {', '.join(POLICIES)}")


def shares_of(
    policy: Policy, claims: Sequence[Claim], situation: Situation, backlog: Backlog | None = None
) -> Shares:
    """Asks a policy about those claims, in a way that lets further questions follow."""
    if priced := _PRICED.get(id(policy)):
        return priced(claims, FullSituation(*situation, backlog))
    return AskedShares(policy, claims, SituationWithBacklog.of(situation, backlog))


def _threshold_in(name: str) -> float:
    try:
        threshold = float(name.removeprefix("knee@"))
    except ValueError:
        threshold = math.nan
    if not 0 < threshold < math.inf:
        raise InputError(f"{quoted(name)} needs a number of seconds above 0, as in knee@10")
    return threshold
