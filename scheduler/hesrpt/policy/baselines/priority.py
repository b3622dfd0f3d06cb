"""Baselines that serve jobs one after another, each job passing on the slots that it does not take.
The policies differ in the order of the jobs, and in how many replicas a job takes."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.contenders import Contender, in_claim_order, line_up, unreserved_slots
from hesrpt.policy.menu import HEAD, Menu

DEFAULT_KNEE_THRESHOLD = 10.0
KNEE_THRESHOLDS = (0.1, 1.0, 10.0, 100.0, 1000.0)


def srpt(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Shortest remaining time first."""
    jobs = sorted(line_up(claims, situation.slots), key=lambda job: job.left)
    return _serve(claims, jobs, situation.slots, _all_it_can_use)


def rs(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Lowest product of remaining and whole size first."""
    jobs = sorted(line_up(claims, situation.slots), key=lambda job: job.left * job.solo)
    return _serve(claims, jobs, situation.slots, _all_it_can_use)


def knee(
    claims: Sequence[Claim], situation: Situation, threshold: float = DEFAULT_KNEE_THRESHOLD
) -> Allocation:
    """Smallest knee first: the count where one more replica saves under `threshold` seconds."""
    jobs = line_up(claims, situation.slots)
    knees = {job.position: _knee_of(job, threshold) * job.menu.width for job in jobs}
    # Jobs whose knees are capped at the same maximum tie, and then the shorter goes first.
    jobs.sort(key=lambda job: (knees[job.position], job.left))

    def up_to_knee(job: Contender, room: int) -> int:
        return job.menu.fastest_within(min(room, knees[job.position]))

    return _serve(claims, jobs, situation.slots, up_to_knee)


def hell(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Highest ratio of efficiency to remaining time first, at the count that attains it."""
    jobs = line_up(claims, situation.slots)
    counts = [job.floor for job in jobs]
    free = unreserved_slots(jobs, situation.slots)

    def bid(index: int) -> tuple[float, int, int]:
        job = jobs[index]
        count, merit = _most_efficient(job.menu, job.floor + free // job.menu.width)
        return job.claim.remaining / merit if count else 0.0, index, count

    bids = sorted(map(bid, range(len(jobs))))
    while bids and free:
        _, index, count = heapq.heappop(bids)
        extra = (count - counts[index]) * jobs[index].menu.width
        if extra > free:
            heapq.heappush(bids, bid(index))
        else:
            counts[index] = count
            free -= extra
    return Allocation(in_claim_order(claims, jobs, counts))


def rigid(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Each job at the width that it asked for, first come first served, skipping misfits."""
    jobs = sorted(line_up(claims, situation.slots), key=lambda job: not job.claim.current)
    return _serve(claims, jobs, situation.slots, _as_requested)


def backfill(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """EASY backfilling: as `rigid`, but the first job that does not fit gets a reservation. A later
    job may pass it only by ending before then, or in slots that the reservation does not need."""
    jobs = sorted(line_up(claims, situation.slots), key=lambda job: not job.claim.current)
    ends: list[tuple[float, int]] = []
    reserved_at, spare = None, 0

    def takes(job: Contender, room: int) -> int:
        nonlocal reserved_at, spare
        claim, count = job.claim, requested_count(job)
        slots = count * job.menu.width
        if slots > room:
            if reserved_at is None:
                reserved_at, spare = _reservation(ends, slots - room)
            return 0
        pause = claim.paused_for if claim.current == count else claim.resize_cost
        end = pause + claim.remaining / claim.speedup(count)
        if reserved_at is not None and end > reserved_at and not claim.current:
            if slots > spare:
                return 0
            spare -= slots
        ends.append((end, slots))
        return count

    return _serve(claims, jobs, situation.slots, takes)


def _reservation(ends: Sequence[tuple[float, int]], lacking: int) -> tuple[float, int]:
    """How soon `lacking` more slots will be free, and how many further slots are free by then."""
    freed = 0
    for end, slots in sorted(ends):
        if (freed := freed + slots) >= lacking:
            return end, sum(its_slots for at, its_slots in ends if at <= end) - lacking
    return math.inf, 0


def _serve(
    claims: Sequence[Claim],
    jobs: Sequence[Contender],
    slots: int,
    takes: Callable[[Contender, int], int],
) -> Allocation:
    free = unreserved_slots(jobs, slots)
    counts = []
    for job in jobs:
        room = free + job.floor * job.menu.width
        count = max(takes(job, room), job.floor) if room else 0
        free = room - count * job.menu.width
        counts.append(count)
    return Allocation(in_claim_order(claims, jobs, counts))


def _all_it_can_use(job: Contender, room: int) -> int:
    return job.menu.fastest_within(room)


def requested_count(job: Contender) -> int:
    """A job that names no width is taken to have asked for its fastest."""
    menu = job.menu
    count = max(menu.minimum, min(job.claim.requested or menu.peak, menu.maximum))
    return count - (count - menu.minimum) % menu.step


def _as_requested(job: Contender, room: int) -> int:
    count = requested_count(job)
    return count if count * job.menu.width <= room else 0


def _knee_of(job: Contender, threshold: float) -> int:
    menu = job.menu
    counts = range(menu.minimum, menu.peak, menu.step)

    def levels_off(count: int) -> bool:
        saved = 1 / menu.speedup(count) - 1 / menu.speedup(count + menu.step)
        return job.claim.remaining * saved < threshold * menu.step

    if menu.has_corners:
        return next(filter(levels_off, counts), menu.peak)
    return menu.minimum + menu.step * bisect_left(counts, True, key=levels_off)


def _most_efficient(menu: Menu, room: int) -> tuple[int, float]:
    """The count up to `room` with the highest s(k)^2 over its slots, and that merit."""
    fitting = (menu.round_down(room) - menu.minimum) // menu.step + 1
    if fitting <= 0:
        return 0, 0.0
    counts, speeds = menu.head if fitting <= HEAD else menu.entries(0, fitting)
    merits = speeds[:fitting] ** 2 / (counts[:fitting] * menu.width)
    # At p = .5 every count ties, and rounding error must not pick the winner.
    best = np.flatnonzero(merits >= merits.max() * (1 - 1e-12))[-1]
    return int(counts[best]), float(merits[best])
