"""A pool's jobs that have no pods and no grant. They wait in a queue, and a decision is shown only
the front of it, so a long backlog costs little."""

from collections.abc import Mapping

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.decide.reasons import empty_grant
from hesrpt.control.decide.state import Demand, Grant
from hesrpt.control.snapshot import PoolView
from hesrpt.model.reasons import Reason
from hesrpt.policy.claims import Backlog
from hesrpt.policy.queue import Queue
from hesrpt.policy.registry import QUEUE_ORDERS

_OUTRANKED = Grant(0, Reason.OUTRANKED)


class Waiting:
    def __init__(self, pool: PoolView) -> None:
        self._demands: dict[int, Demand] = {}
        # The jobs to which the last decision gave a reason that rests on other jobs.
        self._explained: set[str] = set()
        self.start_over(pool)

    def __len__(self) -> int:
        return len(self._demands)

    def start_over(self, pool: PoolView) -> None:
        """A job's rank rests on the pool's size, so after this every job must be added again."""
        self._pool = pool
        self._queue = Queue(pool.slots, pool.spec.objective, QUEUE_ORDERS.get(pool.spec.policy))

    def add(self, job: TrackedJob, demand: Demand) -> None:
        """Gives the job its empty grant, and queues it unless it could not run in an empty pool."""
        grant = empty_grant(demand, self._pool.slots)
        if not (could_run := grant == _OUTRANKED) or job.id.uid not in self._explained:
            job.assign(grant)
        if demand.claim and could_run:
            starving_since = job.wait.since if job.wait.starving else None
            slots, room, requests = job.footprint.shape
            scarce = tuple([each for each in requests if each[0] in self._pool.resources])
            pins = bool(demand.team) and job.bounds.pins
            lane = (slots, room, scarce, demand.team, pins, demand.quotas)
            self._queue.add(demand.claim, starving_since, lane)
            self._demands[job.sequence] = demand

    def discard(self, job: TrackedJob) -> None:
        if self._demands.pop(job.sequence, None):
            self._queue.discard(job.sequence)

    def front(self, room_for_turns: int) -> tuple[list[Demand], Backlog | None]:
        """The jobs that could start now, and a summary of the rest."""
        front, backlog = self._queue.split(room_for_turns)
        return [self._demands[sequence] for sequence in front], backlog

    def everyone(self) -> list[Demand]:
        return [self._demands[sequence] for sequence in self._queue.everyone()]

    def note_decision(self, grants: Mapping[str, Grant]) -> list[str]:
        """Returns the uids of the jobs whose reasons came from an earlier decision, and lapse."""
        lapsed = sorted(self._explained - grants.keys())
        self._explained = {
            uid for uid, each in grants.items() if not each.replicas and each != _OUTRANKED
        }
        return lapsed
