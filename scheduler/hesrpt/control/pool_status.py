"""A pool's stored status. The lags of the pool's teams survive a restart through it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from hesrpt.control.lag import Account
from hesrpt.model.reasons import Problem


class OtherSlots(NamedTuple):
    """The slots of one team's pods that no job manages. `making_room` is a part of `pending`."""

    running: int = 0
    pending: int = 0
    making_room: int = 0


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
