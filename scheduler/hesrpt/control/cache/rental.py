"""Keeps the number of nodes that a rented pool wants, from one decision to the next.

The number rises at once when the jobs ask for more (asks.py), and falls when they ask for less.
Nodes beyond it are spare. A decision keeps the jobs off those, the backend lets go of each once it
is empty, and the cluster's autoscaler removes it. If work comes first, the node is wanted again.

kube-scheduler likes an empty node best, so a job that grew would refill one. While nodes of several
slots are spare, running jobs therefore do not grow. A new job still starts at once, and if its pods
land on a spare node, that node is taken back.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial

from hesrpt.control import settings
from hesrpt.control.cache.asks import Asks
from hesrpt.control.cache.backoff import delay_after
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.pool_status import RentalStatus
from hesrpt.control.snapshot import PoolView
from hesrpt.model.pool import Autoscale


class Rental:
    def __init__(self, stored: RentalStatus | None = None) -> None:
        self.stored, self.wanted = stored, stored.wanted if stored else 0
        self.asked_at = stored.asked_at if stored else None
        """When the pool last began to wait for more nodes than it has."""
        self.asks: Mapping[str, int] = {}
        """The replicas that each job has asked for, by uid."""
        self._nodes = stored.nodes if stored else 0
        self.spare, self.review_at = 0, math.inf
        self.is_clearing = True
        """Jobs may have to make way, since the nodes that are spare have not all been emptied."""
        # The spare nodes that nothing has removed, which are left as they are for a while.
        self._spare_since, self._stayers, self._stayers_until = math.inf, 0, math.inf
        self._too_many_since, self.is_about_to_shrink = math.inf, False
        # For each job whose pods all fail to start: its next retry, its retries and its generation.
        self._retries: dict[str, tuple[float, int, int]] = {}

    @property
    def awaits_departure(self) -> bool:
        """Whether some spare node is still expected to go."""
        return self.spare > self._stayers

    def must_not_grow(self, job: TrackedJob) -> bool:
        """A job does not grow beyond its ask into nodes that are about to be given up."""
        is_sated = 0 < self.asks.get(job.id.uid, 0) <= job.expectations.replicas
        return is_sated and self.is_about_to_shrink

    def revise(
        self,
        pool: PoolView,
        jobs: Iterable[tuple[TrackedJob, str]],
        fixed: Counter[str],
        in_use: int,
        now: float,
    ) -> None:
        """Call this before each decision. `in_use` is how many nodes are not empty."""
        terms, rented = pool.spec.autoscale, pool.rented
        assert terms is not None
        assert rented is not None
        self.review_at, retries, self._retries = math.inf, self._retries, {}
        asks = Asks(pool, terms, partial(self._may_retry, retries, terms.node_delay, now), now)
        (least, most), self.asks = asks.in_nodes(jobs, fixed), asks.replicas
        if not rented.node_slots:
            # One node will show how many slots each has.
            least, most = min(least, 1), min(most, 1)
        before = self.wanted if self.is_clearing else max(self.wanted, in_use)
        wanted = min(max(before, least), most)
        self.is_about_to_shrink = False
        if max(wanted, terms.min_nodes) < min(before, in_use):
            # Narrowing a job costs it a pause, and a node takes as long as this to get back.
            self._too_many_since = min(self._too_many_since, now)
            if now < (due := self._too_many_since + terms.node_delay):
                wanted, self.review_at = min(before, in_use), min(self.review_at, due)
                self.is_about_to_shrink = True
        else:
            self._too_many_since = math.inf
        wanted = min(max(wanted, terms.min_nodes), terms.max_nodes)
        if wanted <= rented.nodes:
            self.asked_at = None
        elif self.asked_at is None or (wanted > self.wanted and rented.nodes > self._nodes):
            # Nodes are coming, so the time for the new ones runs from now.
            self.asked_at, self._nodes = now, rented.nodes
        self.wanted, self.is_clearing = wanted, in_use > wanted
        self._count_spare(rented.nodes, now)
        if now < self.overdue_at(terms):
            self.review_at = min(self.review_at, self.overdue_at(terms))

    def overdue_at(self, terms: Autoscale) -> float:
        waits = settings.DELAYS_BEFORE_OVERDUE * terms.node_delay
        return math.inf if self.asked_at is None else self.asked_at + waits

    def note_decision(self, emptied: int, in_use: int) -> None:
        """The spare nodes that the decision could not empty stay wanted."""
        kept = min(self.spare - emptied, max(in_use - self.wanted, 0))
        self.wanted, self.spare = self.wanted + kept, self.spare - kept

    def _count_spare(self, nodes: int, now: float) -> None:
        spare = max(nodes - self.wanted, 0)
        if now >= self._stayers_until or not nodes:
            self.spare, self._stayers, self._stayers_until = 0, 0, math.inf
        if spare > max(self.spare, self._stayers):
            self._spare_since = now
        self.spare = spare
        if self.awaits_departure and now >= self._spare_since + settings.DEPARTURE_TIMEOUT:
            # A node that nothing removes must not keep the jobs from growing for ever.
            self._stayers, self._stayers_until = spare, now + settings.STAYERS_MEMORY
        if self.awaits_departure:
            self.review_at = min(self.review_at, self._spare_since + settings.DEPARTURE_TIMEOUT)
        elif spare:
            self.review_at = min(self.review_at, self._stayers_until)

    def _may_retry(
        self, known: dict[str, tuple[float, int, int]], delay: float, now: float, job: TrackedJob
    ) -> bool:
        """A node for a retry costs money, so those are far rarer than other retries."""
        first, longest = settings.RENTED_RETRY_BACKOFF
        begins, count, generation = known.get(job.id.uid, (now + first, 1, job.view.generation))
        if generation != job.view.generation:
            begins, count = now, 0
        lasts = settings.DELAYS_BEFORE_OVERDUE * delay + settings.PLACEMENT_TIMEOUT
        if now >= begins + lasts:
            begins, count = now + delay_after(count + 1, first, longest), count + 1
        self._retries[job.id.uid] = (begins, count, job.view.generation)
        self.review_at = min(self.review_at, begins if now < begins else begins + lasts)
        return now >= begins
