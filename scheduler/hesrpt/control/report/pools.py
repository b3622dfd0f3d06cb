"""Stores each pool's status when it changes, and makes the reports that the metrics read."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hesrpt.control.cache.cache import NO_POOL, Cache
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.lag import Account
from hesrpt.control.pool_status import OtherSlots, PoolStatus, RentalStatus
from hesrpt.control.report.rentals import overdue_nodes, rental_status
from hesrpt.control.snapshot import PoolView
from hesrpt.model.pool import Team
from hesrpt.model.reasons import Problem, Reason


class TeamReport(NamedTuple):
    team: Team
    account: Account
    held_slots: int
    """The slots of the team's pods, which trail the account's holding while room is freed."""
    slot_seconds: float
    """The slot-seconds that the team has used under this operator, up to `time`."""
    time: float

    def slot_seconds_at(self, now: float) -> float:
        return self.slot_seconds + self.held_slots * max(0.0, now - self.time)


class PoolReport(NamedTuple):
    view: PoolView
    granted_slots: int
    held_slots: int
    teams: Sequence[TeamReport] = ()
    status: PoolStatus = PoolStatus()


class PoolPublisher:
    def __init__(self, store: Callable[[str, PoolStatus], None]) -> None:
        self._store = store
        self._statuses: dict[str, PoolStatus] = {}
        self._teams: dict[str, list[TeamReport]] = {}

    def publish(self, cache: Cache) -> list[PoolReport]:
        pools = [pool for name, pool in cache.pools.items() if name != NO_POOL]
        statuses = {pool.name: _status_of(pool, self._rental_of(pool), cache.now) for pool in pools}
        for name, status in statuses.items():
            if status != self._statuses.get(name):
                self._store(name, status)
        self._statuses = statuses
        self._teams = {pool.name: list(self._teams_of(pool, cache.now)) for pool in pools}
        return [
            PoolReport(
                pool.view, pool.granted_slots(), status.used_slots, self._teams[name], status
            )
            for pool, (name, status) in zip(pools, statuses.items(), strict=True)
        ]

    def _rental_of(self, pool: TrackedPool) -> RentalStatus | None:
        last = self._statuses.get(pool.name)
        return last.rental if last and last.is_pretended == pool.view.spec.dry_run else None

    def _teams_of(self, pool: TrackedPool, now: float) -> Iterator[TeamReport]:
        if not pool.view.spec.has_teams:
            return
        others = self._statuses[pool.name].other_pods
        held = Counter({team: each.running for team, each in others.items()})
        for job in pool.active.values():
            held[pool.team_of(job)] += job.held_slots
        used = {
            each.team.name: each.slot_seconds_at(now) for each in self._teams.get(pool.name, ())
        }
        declared = {team.name: team for team in pool.view.spec.teams}
        # A team whose last job has ended is kept, or its last slot-seconds would not be scraped.
        for name in sorted({*declared, *pool.teams.accounts, *used}):
            team, account = declared.get(name) or Team(name), pool.teams.accounts.get(name)
            yield TeamReport(team, account or Account(), held[name], used.get(name, 0.0), now)


def _status_of(pool: TrackedPool, rental: RentalStatus | None, now: float) -> PoolStatus:
    view = pool.view
    problems = list(filter(None, (view.warning, overdue_nodes(pool))))
    is_sized = view.rented is None or view.rented.node_slots > 0
    other_pods = _other_slots(pool)
    # Other pods count towards their teams' guarantees, so their slots are the pool's too.
    size = max(pool.full_size, view.slots + sum(each.running for each in other_pods.values()))
    if is_sized and (total := sum(team.guaranteed for team in view.spec.teams)) > size:
        message = (
            f"Its teams are guaranteed {total} slots and it has {size}, so each "
            "guarantee shrinks in proportion."
        )
        problems.append(Problem(Reason.GUARANTEES_TOO_LARGE, message))
    jobs = len(pool.jobs) - len(pool.ended)
    status = PoolStatus(view.slots, pool.held_slots(), jobs, pool.teams.accounts, tuple(problems))
    return status._replace(
        is_pretended=view.spec.dry_run,
        other_pods=other_pods,
        rental=rental_status(pool, rental, now),
    )


def _other_slots(pool: TrackedPool) -> dict[str, OtherSlots]:
    running, pending, making_room = Counter[str](), Counter[str](), Counter[str]()
    for pod in pool.view.other_pods:
        (pending if pod.is_pending else running)[pool.team_of_pod(pod)] += pod.shape.slots
    for pod in pool.other_pods.awaited:
        making_room[pool.team_of_pod(pod)] += pod.shape.slots
    return {it: OtherSlots(running[it], pending[it], making_room[it]) for it in running + pending}
