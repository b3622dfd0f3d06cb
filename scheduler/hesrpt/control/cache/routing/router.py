"""Gives each job that names several pools its `Route`, which puts it in one of them.

While such a job has no pods, its view offers a `PoolChoice`, and its route is only the operator's
intention. The route takes effect with the write that starts the job. From then on the backend says
where the job is, until its last pod has gone. So a job is never in two pools, whoever is leading.

The rest of the cycle sees an ordinary job of one pool, whose size is its run time in that pool.

A job that waits is looked at again whenever pools are decided: a few jobs in rotation, and all
those that could use a pool with idle slots.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from hesrpt.control import settings
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.routing.choice import Candidate, Choice, Chooser
from hesrpt.control.cache.timers import Timers
from hesrpt.control.decide.bounds import Role
from hesrpt.control.snapshot import JobView, PoolChoice, TargetView
from hesrpt.control.status import Route
from hesrpt.inference.history import JobHistory, Record
from hesrpt.inference.pool_speeds import PoolSpeeds, Speed
from hesrpt.model.job import MIN_SIZE, JobSpec, clamped_size
from hesrpt.model.reasons import Reason
from hesrpt.policy.claims import Claim


class _Routed:
    """`view` is the backend's own, and `shown` is what the cycle is given in its place."""

    def __init__(self, view: JobView, route: Route) -> None:
        assert view.spec is not None
        targets, obstacles = view.choice or PoolChoice()
        self.view, self.route = view, route._replace(obstacles=obstacles)
        spec, target = _spec_in(route.pool, route.speed, view.spec), view.target
        self.shown = view._replace(
            spec=spec, target=targets.get(route.pool, target), route=self.route
        )


class Router:
    def __init__(self, pools: Mapping[str, TrackedPool], history: JobHistory) -> None:
        self._pools, self._history, self._chooser = pools, history, Chooser()
        self.jobs: dict[str, _Routed] = {}
        # The jobs that have no pods, with the one that was looked at longest ago first.
        self._movable: dict[str, None] = {}
        # The jobs that are to be looked at as soon as may be.
        self._due: dict[str, None] = {}
        self._later = Timers()
        self._learned: dict[tuple[str, tuple[str, ...], bool], PoolSpeeds] = {}
        self._now, self._revision = 0.0, -1

    def begin_cycle(self, now: float) -> None:
        self._now = now
        self._chooser.begin_cycle(now, self._pools)

    def review_at(self) -> float:
        return self._now + settings.REROUTING_PACE if self._due else self._later.earliest()

    def forget(self, uid: str) -> None:
        for known in (self.jobs, self._movable, self._due):
            known.pop(uid, None)
        self._later.set(uid, math.inf)

    def routed(self, view: JobView, job: TrackedJob | None) -> JobView:
        """The view as the job's pool is to see it. `job` is None for a newcomer."""
        uid, known = view.id.uid, self.jobs.get(view.id.uid)
        if known and view.route:
            # The cache is looking at the job again, and the backend has had no news of it.
            if known.route.pool in self._pools:
                return known.shown
            view = known.view
        route = known.route if known else view.stored.route if view.stored else None
        if not (view.spec and view.spec.pools and (route or view.target)):
            self.forget(uid)
            return view
        has_ended = job.outcome if job else view.stored and view.stored.phase.is_final
        if has_ended or not self._offered(view):
            self._movable.pop(uid, None)
        elif uid not in self._movable:
            self._movable[uid] = None
            if known:
                self._due[uid] = None
        if not (route and (has_ended or view.target is None)):
            is_edited = known is not None and known.view.generation != view.generation
            route = self._present_route(view, route, job, is_edited=is_edited)
        self.jobs[uid] = _Routed(view, route)
        return self.jobs[uid].shown

    def note_decisions(self, decided: Sequence[TrackedPool]) -> None:
        if not (decided and self._movable):
            return
        self._due |= dict.fromkeys(islice(self._movable, settings.REROUTED_IN_ROTATION))
        for pool in decided:
            jobs, grants = pool.active.values(), pool.decision.grants if pool.decision else {}
            if sum(job.desired * job.bounds.slots_per_replica for job in jobs) < pool.view.slots:
                # Slots that the pool's own waiting jobs cannot use are unlikely to suit others.
                has_a_line = any(each.reason is Reason.OUTRANKED for each in grants.values())
                most = settings.TRIED_ON_SCRAPS if has_a_line else None
                self._due |= dict.fromkeys(islice(self._could_move_to(pool), most))

    def take_due(self) -> Iterator[str]:
        """The uids of the jobs for `reconsider`. A long list is spread over several cycles."""
        self._due |= dict.fromkeys(self._later.take_due(self._now))
        for uid in list(islice(self._due, settings.MOST_REROUTED_AT_ONCE)):
            del self._due[uid]
            if uid in self._movable:
                self._movable[uid] = self._movable.pop(uid)
                yield uid

    def reconsider(self, job: TrackedJob) -> bool:
        """Returns whether the job has a new route, and so must be observed again."""
        view, route = (known := self.jobs[job.id.uid]).view, known.route
        is_waiting = job.bounds.role is Role.COMPETING and not job.desired
        # Pods that had nodes and still did not start would probably fail in any pool.
        is_at_fault = job.stall and job.stall.problem.reason is not Reason.PODS_UNSCHEDULABLE
        if is_at_fault or not (is_waiting and self._offered(view)):
            return False
        if job.held_slots:
            # Pods that were asked for may yet appear. No decision marks the end of that wait.
            self._later.set(job.id.uid, self._now + settings.REROUTING_PACE)
            return False
        rental = self._pools[route.pool].rental
        is_in_vain = rental is not None and rental.is_overdue and not rental.rented.nodes
        moved_at = None if is_in_vain else route.moved_at
        if moved_at is not None and self._now < (due := moved_at + settings.REROUTING_GAP):
            self._later.set(job.id.uid, due)
            return False
        if (new := self._choose(view, route, job, home=route.pool)).pool == route.pool:
            return False
        self.jobs[job.id.uid] = _Routed(view, new._replace(moved_at=self._now))
        return True

    def _present_route(
        self, view: JobView, route: Route | None, job: TrackedJob | None, *, is_edited: bool
    ) -> Route:
        """The route that the job had, unless its new view calls for another."""
        assert view.spec is not None
        if offered := self._offered(view):
            # A write that got no answer may yet start the job where it was routed.
            may_be_starting = job is not None and job.expectations.expected > 0
            if route and route.pool in offered and (may_be_starting or not is_edited):
                return route
            return self._choose(view, route, job, home=None)
        if not route or route.pool != view.spec.pool:
            why = f"It is in pool {view.spec.pool}, since that is where its pods go."
            return self._route_to(Choice(view.spec.pool, why), view, route, job)
        if is_edited and view.spec.speeds:
            return self._route_to(Choice(route.pool, route.why), view, route, job)
        return route

    def _could_move_to(self, pool: TrackedPool) -> Iterator[str]:
        for uid in self._movable:
            choice = self.jobs[uid].view.choice
            if choice and pool.name in choice.targets and uid not in pool.jobs:
                yield uid

    def _offered(self, view: JobView) -> dict[str, TargetView]:
        targets = view.choice.targets.items() if view.choice else ()
        return {name: target for name, target in targets if name in self._pools}

    def _choose(
        self, view: JobView, route: Route | None, job: TrackedJob | None, home: str | None
    ) -> Route:
        speeds, offered = self._speeds_of(view), self._offered(view).items()
        candidates = [Candidate(self._pools[name], it, speeds[name].hoped) for name, it in offered]
        claim = self._claim_at_speed_one(view, speeds, job)
        choice = self._chooser.choose(view, claim, candidates, home)
        route = self._route_to(choice, view, route, job) if choice else route
        assert route is not None, "only a parked job may stay where it is"
        return route

    def _claim_at_speed_one(
        self, view: JobView, speeds: Mapping[str, Speed], job: TrackedJob | None
    ) -> Claim:
        assert view.spec is not None
        claim = Claim.of_new_job(job.sequence if job else -1, view.spec, view.arrival)
        if job and job.view.route and job.estimator.ledger.work:
            size, remaining = job.estimator.likely(self._now)
            _, curve, pause, _ = job.estimator.current
            speed = job.view.route.speed
            return claim._replace(
                size=size * speed,
                remaining=max(remaining, MIN_SIZE) * speed,
                speedup=curve,
                resize_cost=pause,
            )
        # The fastest pool is likely to have the most history of such jobs.
        pool = max(self._offered(view), key=lambda name: speeds[name].likely)
        speed = speeds[pool].likely
        spec = _spec_in(pool, speed, view.spec)
        size = self._pools[pool].lessons.likely_size(view.id.namespace, view.family, spec) * speed
        return claim._replace(size=size, remaining=size)

    def _speeds_of(self, view: JobView) -> Mapping[str, Speed]:
        assert view.spec is not None
        spec, user = view.spec, view.id.namespace
        if spec.speeds or len(spec.pools) == 1:
            return {name: Speed(spec.speed_in(name), spec.speed_in(name)) for name in spec.pools}
        if self._revision != self._history.revision:
            self._learned, self._revision = {}, self._history.revision
        if (key := (user, spec.pools, spec.has_size)) not in self._learned:
            records = [self._history.of_pool(it).get(user) or Record(it, user) for it in spec.pools]
            self._learned[key] = PoolSpeeds(records, has_size=spec.has_size)
        return self._learned[key].of(view.family)

    def _route_to(
        self, choice: Choice, view: JobView, before: Route | None, job: TrackedJob | None
    ) -> Route:
        speeds = self._speeds_of(view)
        # An edit may have taken the pool in which the job is running off its list.
        speed = speeds.get(choice.pool) or Speed(before.speed if before else 1.0)
        rates = self._rates_alone(view, {**speeds, choice.pool: speed})
        handicap = max(rates.values()) / rates[choice.pool] if choice.pool in rates else 1.0
        route = Route(choice.pool, speed.likely, choice.why, handicap, speed.is_guess)
        if before is None:
            return route
        worker = job.estimator if job else view.stored
        has_moved = before.pool != choice.pool and worker is not None and worker.ledger.work > 0
        return route._replace(moved_at=before.moved_at, is_split=before.is_split or has_moved)

    def _rates_alone(self, view: JobView, speeds: Mapping[str, Speed]) -> dict[str, float]:
        """The work that the job would do in a second, alone in each pool that can run it."""
        rates, offered = {}, self._offered(view)
        for name in offered or speeds.keys() & self._pools.keys():
            if view.spec and (target := offered.get(name, view.target)):
                room = min(self._pools[name].view.slots // target.slots_per_replica, target.fit)
                if (room := min(room, target.limits.maximum)) >= view.spec.min_replicas:
                    rates[name] = speeds[name].likely * view.spec.best_speedup(room)
        return rates


def _spec_in(pool: str, speed: float, spec: JobSpec) -> JobSpec:
    return replace(spec, pool=pool, size=clamped_size(spec.size / speed))
