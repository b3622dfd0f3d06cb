"""A pool's stored status. The lags of the pool's teams survive a restart through it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from hesrpt.control.lag import Account
from hesrpt.model.reasons import Problem
from hesrpt.model.selectors import Taint


class OtherSlots(NamedTuple):
    """The slots of one team's pods that no job manages. `making_room` is a part of `pending`."""

    running: int = 0
    pending: int = 0
    making_room: int = 0


class NodeTemplate(NamedTuple):
    """A rented node as it was last seen. `allocatable` is less what DaemonSets take."""

    labels: tuple[tuple[str, str], ...] = ()
    taints: tuple[Taint, ...] = ()
    allocatable: tuple[tuple[str, float], ...] = ()


class RentalStatus(NamedTuple):
    """The nodes of a rented pool. It had been charged `slot_seconds` when they last changed."""

    wanted: int = 0
    nodes: int = 0
    idle: int = 0
    node_slots: int = 0
    asked_at: float | None = None
    """Set while the pool has fewer nodes than it wants: since when."""
    slot_seconds: float = 0.0
    changed_at: float = 0.0
    template: NodeTemplate | None = None

    def slot_seconds_at(self, now: float) -> float:
        return self.slot_seconds + self.nodes * self.node_slots * max(0.0, now - self.changed_at)


class PoolStatus(NamedTuple):
    slots: int = 0
    used_slots: int = 0
    jobs: int = 0
    """The pool's jobs that have not ended."""
    accounts: Mapping[str, Account] = MappingProxyType({})
    problems: tuple[Problem, ...] = ()
    is_pretended: bool = False
    other_pods: Mapping[str, OtherSlots] = MappingProxyType({})
    """By team, or by namespace in a pool with no teams."""
    rental: RentalStatus | None = None
