"""Keeps the number of nodes that a rented pool wants, from one decision to the next.

The number rises at once when the jobs ask for more (asks.py), and falls when they ask for less.
Nodes beyond it are spare. A decision keeps the jobs off those, the backend lets go of each once it
is empty, and the cluster's autoscaler removes it. If work comes first, the node is wanted again.

kube-scheduler likes an empty node best, so a job that grew would refill one. While nodes of several
slots are spare, running jobs therefore do not grow, unless their pods ask to be packed. A new job
still starts at once, and if its pods land on a spare node, that node is taken back.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.cache.asks import Asks
from hesrpt.control.cache.backoff import delay_after
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.decide.state import Demand
from hesrpt.control.pool_status import RentalStatus
from hesrpt.control.snapshot import PoolView, Rented
from hesrpt.model.pool import Autoscale


class _Retry(NamedTuple):
    """For a job whose pods fail to start. An edit changes its `generation`."""

    begins: float
    number: int
    generation: int


class Rental:
    def __init__(self, terms: Autoscale, rented: Rented, stored: RentalStatus | None) -> None:
        self.terms, self.rented = terms, rented
        self.stored, self.wanted = stored, stored.wanted if stored else 0
        self.asked_at = stored.asked_at if stored else None
        """When the pool last began to wait for more nodes than it has."""
        self.asks: Mapping[str, int] = {}
        """The replicas that each job has asked for, by uid."""
        self._nodes = stored.nodes if stored else 0
        self.spare, self._in_use, self.review_at, self.is_overdue = 0, 0, math.inf, False
        self.is_clearing = True
        """Jobs may have to make way, since the nodes that are spare have not all been emptied."""
        self.was_refilled = False
        """Pods have landed on a node that had been emptied, and no node has gone since."""
        # The spare nodes that nothing has removed, which are left as they are for a while.
        self._spare_since, self._stayers, self._stayers_until = math.inf, 0, math.inf
        self._too_many_since, self.is_about_to_shrink = math.inf, False
        self._retries: dict[str, _Retry] = {}
        self._nodes_seen, self._last_came_at, self._expects_nodes = rented.nodes, -math.inf, False

    @staticmethod
    def of(pool: PoolView, stored: RentalStatus | None = None) -> "Rental | None":
        terms = pool.spec.autoscale
        return Rental(terms, pool.rented, stored) if terms and pool.rented else None

    def after(self, pool: PoolView) -> "Rental | None":
        """This rental with the pool's new view, unless the pool is no longer rented."""
        if not (pool.spec.autoscale and pool.rented):
            return None
        self.was_refilled &= pool.rented.nodes >= self.rented.nodes
        self.terms, self.rented = pool.spec.autoscale, pool.rented
        return self

    @property
    def full_size(self) -> int:
        return self.terms.max_nodes * self.rented.node_slots

    @property
    def is_waiting(self) -> bool:
        return self.asked_at is not None

    @property
    def asks_to_meet(self) -> Mapping[str, int]:
        """Empty while nodes are coming, or a job would be paused for each one of them."""
        return {} if self._expects_nodes else self.asks

    @property
    def can_grow(self) -> bool:
        return min(self.wanted, self.rented.nodes) < self.terms.max_nodes and not self.is_overdue

    @property
    def patience(self) -> float:
        """How long nodes may take to come."""
        return settings.DELAYS_BEFORE_OVERDUE * self.terms.node_delay

    @property
    def nodes_to_empty(self) -> int:
        """The spare nodes, if it matters which slots the jobs leave."""
        return self.spare if self._awaits_departure and self.rented.node_slots > 1 else 0

    @property
    def spare_nodes(self) -> Demand | None:
        """Nodes that have failed to go are not cleared again, and only their slots are withheld."""
        slots = self.spare * self.rented.node_slots
        width = self.rented.node_slots if self.nodes_to_empty else 1
        return Demand.of_spare_nodes(slots // width, width) if slots else None

    @property
    def _awaits_departure(self) -> bool:
        return self.spare > self._stayers

    def holds_back(self, job: TrackedJob, has_made_way: bool, is_clear: bool) -> bool:
        """Whether the job may not grow, lest it fill nodes that are being given up. `is_clear` says
        that those are empty. Pods that pack then have none there to draw them back."""
        replicas = job.expectations.replicas
        if self.is_about_to_shrink and 0 < self.asks.get(job.id.uid, 0) <= replicas:
            return True
        packs = job.view.packs and is_clear and not self.was_refilled
        would_spread = job.footprint.shape.slots < self.rented.node_slots and not packs
        return bool(self.nodes_to_empty and would_spread and (replicas or has_made_way))

    def revise(
        self,
        pool: PoolView,
        jobs: Iterable[tuple[TrackedJob, str]],
        fixed: Iterable[tuple[str, int]],
        in_use: int,
        now: float,
    ) -> None:
        """Call this before each decision. `in_use` is how many nodes are not empty."""
        terms, rented, self._in_use = self.terms, self.rented, in_use
        self.review_at, retries, self._retries = math.inf, self._retries, {}
        asks = Asks(pool, terms, partial(self._may_retry, retries, now), now)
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
        overdue_at = math.inf if self.asked_at is None else self.asked_at + self.patience
        self.is_overdue = now >= overdue_at
        self.review_at = min(self.review_at, math.inf if self.is_overdue else overdue_at)
        if rented.nodes > self._nodes_seen:
            self._last_came_at = now
        # Nodes that are overdue may still be coming, one at a time.
        expected_until = max(overdue_at, self._last_came_at + terms.node_delay)
        self._nodes_seen, self._expects_nodes = rented.nodes, now < expected_until < math.inf
        if self._expects_nodes:
            self.review_at = min(self.review_at, expected_until)

    def note_decision(self, spare_slots: int) -> None:
        """The spare nodes that the decision could not empty stay wanted."""
        emptied = spare_slots // max(self.rented.node_slots, 1)
        kept = min(self.spare - emptied, max(self._in_use - self.wanted, 0))
        self.wanted, self.spare = self.wanted + kept, self.spare - kept

    def _count_spare(self, nodes: int, now: float) -> None:
        spare = max(nodes - self.wanted, 0)
        if now >= self._stayers_until or not nodes:
            self.spare, self._stayers, self._stayers_until = 0, 0, math.inf
        if spare > max(self.spare, self._stayers):
            self._spare_since = now
        self.spare = spare
        if self._awaits_departure and now >= self._spare_since + settings.DEPARTURE_TIMEOUT:
            # A node that nothing removes must not keep the jobs from growing for ever.
            self._stayers, self._stayers_until = spare, now + settings.STAYERS_MEMORY
        if self._awaits_departure:
            self.review_at = min(self.review_at, self._spare_since + settings.DEPARTURE_TIMEOUT)
        elif spare:
            self.review_at = min(self.review_at, self._stayers_until)

    def _may_retry(self, known: Mapping[str, _Retry], now: float, job: TrackedJob) -> bool:
        """A node for a retry costs money, so those are far rarer than other retries."""
        first, longest = settings.RENTED_RETRY_BACKOFF
        begins, count, generation = known.get(job.id.uid, (now + first, 1, job.view.generation))
        if generation != job.view.generation:
            begins, count = now, 0
        lasts = self.patience + settings.PLACEMENT_TIMEOUT
        if now >= begins + lasts:
            begins, count = now + delay_after(count + 1, first, longest), count + 1
        self._retries[job.id.uid] = _Retry(begins, count, job.view.generation)
        self.review_at = min(self.review_at, begins if now < begins else begins + lasts)
        return now >= begins
