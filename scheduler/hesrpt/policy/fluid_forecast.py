"""Follows many departures without asking the policy, for the far end of a forecast.

In the paper's model a departure scales every other share by one factor. This module does the same
with fractional replicas, and starts a parked job for each job that leaves.

The finishes are rough, and roughest under a baseline, since parked jobs are let in by the order of
`hesrpt`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.contenders import Contender, line_up
from hesrpt.policy.ranking import smiths_ratio


class Coasted(NamedTuple):
    """The dictionaries are keyed by the position of the claim."""

    now: float
    finish: dict[int, float]
    started: dict[int, tuple[float, int]]
    unfinished: dict[int, Claim]


def coast(claims: Sequence[Claim], situation: Situation, departures: int) -> Coasted:
    """Start from each claim's `current` count, and stop after that many departures."""
    jobs = line_up(claims, situation.slots)
    jobs.sort(key=lambda job: (not job.claim.current, smiths_ratio(job, situation.objective)))
    pool = _FluidPool(jobs, situation)
    finish: dict[int, float] = {}
    started = {}
    while len(finish) < departures and pool.running.size:
        leaver = pool.run_to_next_departure()
        finish[jobs[leaver].position] = pool.now
        for index in pool.refill():
            started[jobs[index].position] = (pool.now, pool.count_of(index))
    unfinished = {at: claim for at, claim in enumerate(claims) if at not in finish}
    for index in pool.running.tolist():
        claim = jobs[index].claim
        unfinished[jobs[index].position] = claim._replace(
            remaining=max(float(pool.work[index]), 0.0),
            current=pool.count_of(index),
            paused_for=max(float(pool.resumes[index]) - pool.now, 0.0),
            must_run=claim.must_run or not claim.parkable,
        )
    return Coasted(pool.now, finish, started, unfinished)


class _FluidPool:
    """Replicas are fractional, and each curve is the power law through its count and its peak."""

    def __init__(self, jobs: Sequence[Contender], situation: Situation) -> None:
        self._jobs = jobs
        self._capacity = situation.slots
        self._admitted = sum(bool(job.claim.current) for job in jobs)
        counts = [min(job.claim.current, job.menu.peak) or job.menu.minimum for job in jobs]
        widths = np.array([job.menu.width for job in jobs], dtype=np.float64)
        self._slots = widths * counts
        self._peak_slots = widths * [job.menu.peak for job in jobs]
        self._peak_speeds = np.array([job.menu.best_speed for job in jobs])
        self._exponents = np.array(list(map(_exponent, jobs, counts)))
        self.now = situation.now
        self.running = np.arange(self._admitted)
        self.work = np.array([job.claim.remaining for job in jobs], dtype=np.float64)
        self.resumes = np.array([self.now + job.claim.paused_for for job in jobs], dtype=np.float64)

    def run_to_next_departure(self) -> int:
        running = self.running
        fullness = self._slots[running] / self._peak_slots[running]
        speeds = self._peak_speeds[running] * fullness ** self._exponents[running]
        begins = np.maximum(self.resumes[running], self.now)
        ends = begins + self.work[running] / speeds
        first = int(ends.argmin())
        self.now = max(float(ends[first]), self.now)
        self.work[running] -= speeds * np.maximum(self.now - begins, 0.0)
        self.running = np.concatenate((running[:first], running[first + 1 :]))
        return int(running[first])

    def refill(self) -> range:
        """Start one parked job, or as many as it takes to use the pool, and share out the rest."""
        first = self._admitted
        held, usable = self._slots[self.running].sum(), self._peak_slots[self.running].sum()
        while self._admitted < len(self._jobs):
            index = self._admitted
            fits = held + self._slots[index] <= self._capacity
            if usable >= self._capacity and (index > first or not fits):
                break
            held, usable = held + self._slots[index], usable + self._peak_slots[index]
            self.resumes[index] = self.now + self._jobs[index].claim.resize_cost
            self._admitted += 1
        running = self.running = np.concatenate((self.running, np.arange(first, self._admitted)))
        slots, peaks = self._slots[running], self._peak_slots[running]
        flexible = slots[slots < peaks].sum() if held <= self._capacity else held
        if flexible:
            self._slots[running] = np.minimum(
                slots * (1 + (self._capacity - held) / flexible), peaks
            )
        return range(first, self._admitted)

    def count_of(self, index: int) -> int:
        menu = self._jobs[index].menu
        return menu.round_down(int(self._slots[index] + 1e-9) // menu.width) or menu.minimum


def _exponent(job: Contender, count: int) -> float:
    menu = job.menu
    if count == menu.peak:
        return 1.0
    return math.log(menu.best_speed / menu.speedup(count), menu.peak / count)
