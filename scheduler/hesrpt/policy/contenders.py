"""The first step of every policy. Each claim that fits in the pool becomes a `Contender`, with a
menu of its counts. Contenders are put in order of arrival, and must-run minimums are set aside."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from hesrpt.policy.claims import Claim
from hesrpt.policy.menu import Menu, menus_of

_ARRIVAL_ORDER = attrgetter("arrival", "sequence")


class Contender(NamedTuple):
    """A claim that fits in the pool. `floor` is its minimum if it must run, and otherwise 0."""

    position: int
    claim: Claim
    menu: Menu
    floor: int

    @property
    def solo(self) -> float:
        """The time that all the job's work would take with the pool to itself."""
        return self.claim.size / self.menu.best_speed

    @property
    def left(self) -> float:
        """The time that the job's remaining work would take with the pool to itself."""
        return self.claim.remaining / self.menu.best_speed


def line_up(claims: Sequence[Claim], slots: int) -> list[Contender]:
    """The claims that fit, earliest first, so that a stable sort breaks ties the same way."""
    contenders = []
    unreserved = slots
    menus = menus_of(claims, slots)
    keys = list(map(_ARRIVAL_ORDER, claims))
    for position in sorted(range(len(claims)), key=keys.__getitem__):
        claim, menu = claims[position], menus[position]
        if not menu.peak:
            continue
        floor = 0
        if claim.must_run and menu.minimum * menu.width <= unreserved:
            floor = menu.minimum
            unreserved -= floor * menu.width
        contenders.append(Contender(position, claim, menu, floor))
    return contenders


def unreserved_slots(contenders: Iterable[Contender], slots: int) -> int:
    return slots - sum([job.floor * job.menu.width for job in contenders if job.floor])


def in_claim_order(
    claims: Sequence[Claim], contenders: Iterable[Contender], counts: Iterable[int]
) -> list[int]:
    replicas = [0] * len(claims)
    for job, count in zip(contenders, counts, strict=True):
        replicas[job.position] = count
    return replicas
