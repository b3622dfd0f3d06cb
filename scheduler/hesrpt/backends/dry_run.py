"""A backend that reads a real cluster and only pretends to resize it.

The cycle is shown each job of a dry-run pool under another uid, with as many ready pods as it was
last granted. Resizes of such jobs are only remembered here, and the real status says no more than
what the job would have. Other pools' jobs pass through unchanged. A job that names both
kinds of pool is offered only the live ones.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

from hesrpt.compat.backends import full_backend
from hesrpt.control.backend import (
    Backend,
    Event,
    FullBackend,
    Resize,
    UsageNote,
    Verdict,
    WriteResult,
)
from hesrpt.control.cache.cache import Cache, JobError
from hesrpt.control.estimate.ledger import Unmeasured
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.snapshot import (
    Footprint,
    JobId,
    JobView,
    Pods,
    PoolView,
    Rented,
    Snapshot,
    TargetView,
)
from hesrpt.control.status import Condition, JobStatus
from hesrpt.inference.history import JobHistory
from hesrpt.model.reasons import ConditionType, Reason
from hesrpt.model.speedup import MAX_REPLICAS

log = logging.getLogger(__name__)

# Under another uid the cycle takes a job for a new one, so no pretended work is ever carried over
# when its pool goes live.
_PRETEND = "dry-run:"


class DryRun(FullBackend):
    """Pretends for the pools that are in dry-run, or with `everything` for all pools.

    A pretended resize takes effect at once. A job departs at its declared size, or when it really
    ends if it declared none. With `everything`, only reads are passed on to the real backend.
    """

    def __init__(self, real: Backend, *, everything: bool, nodes: int | None = None) -> None:
        self._real = full_backend(real)
        self._everything = everything
        self._nodes = nodes
        self._now = 0.0
        self._widths: dict[str, int] = {}
        self._arrivals: dict[str, float] = {}
        self._routes: dict[str, str] = {}
        self._real_views: dict[str, JobView] = {}
        # The nodes that each rented pool in dry-run is taken to have. At first those are its real
        # ones. After that they come and go at once.
        self._rented: dict[str, int] = {}
        self.history: JobHistory = self._real.history or JobHistory()
        # Pretended work has nothing to teach, so this follows what the same jobs really do.
        self._reality = Cache(history=self.history)
        self._unfollowed: set[str] = set()

    def snapshot(self) -> Snapshot:
        real = self._real.snapshot()
        self._now = real.now
        pools = {name: self._pretend_pool(pool) for name, pool in real.pools.items()}
        held = {name for name, pool in pools.items() if pool.spec.dry_run}
        if not (held or self._everything or self._real_views):
            return real
        views = [_in_live_pools(view, held) if view.choice else view for view in real.jobs]
        self._real_views = {
            _PRETEND + view.id.uid: view
            for view in views
            if self._everything or (view.spec and view.spec.pool in held)
        }
        for memory in (self._widths, self._arrivals, self._routes):
            for uid in memory.keys() - self._real_views.keys():
                del memory[uid]
        self._follow_reality(real._replace(pools=pools))
        jobs = (
            self._pretend_job(view, real.now)
            if _PRETEND + view.id.uid in self._real_views
            else view
            for view in views
        )
        return real._replace(pools=pools).with_jobs(list(jobs))

    def resize(self, requests: Sequence[Resize]) -> list[WriteResult]:
        live = [request for request in requests if not request.job.uid.startswith(_PRETEND)]
        results = dict(zip(live, self._real.resize(live), strict=True)) if live else {}
        return [results.get(request) or self._pretend_resize(request) for request in requests]

    def store(self, job: JobId, status: JobStatus) -> None:
        if not job.uid.startswith(_PRETEND):
            self._real.store(job, status)
        elif not self._everything and (view := self._real_views.get(job.uid)):
            held = _held_status(view, status, self._now)
            if held != view.stored:
                self._real.store(view.id, held)

    def store_pool(self, name: str, status: PoolStatus) -> None:
        if not self._everything:
            self._real.store_pool(name, status)

    def announce(self, event: Event) -> None:
        if not event.job.uid.startswith(_PRETEND):
            self._real.announce(event)

    def expire(self, job: JobId) -> None:
        if not job.uid.startswith(_PRETEND):
            self._real.expire(job)

    def note_usage(self, note: UsageNote) -> None:
        # A live job also seems deleted when its pool goes into dry-run, and is noted a last time.
        if not note.job.uid.startswith(_PRETEND):
            self._real.note_usage(note)

    def rent(self, pool: str, nodes: int) -> None:
        if pool in self._rented:
            self._rented[pool] = nodes
        else:
            self._real.rent(pool, nodes)

    def _follow_reality(self, real: Snapshot) -> None:
        """Learns from the real jobs. A job that raises is left out, so the snapshot still works."""
        views = (view for view in self._real_views.values() if view.id.uid not in self._unfollowed)
        try:
            self._reality.sync(real._replace(stored={}).with_jobs(list(views)))
        except JobError as error:
            log.exception("no history is kept of this job", extra={"job": str(error.job)})
            self._unfollowed.add(error.job.uid)
            self._reality.evict([error.job.uid])

    def _pretend_resize(self, request: Resize) -> WriteResult:
        if self._widths.get(request.job.uid) != request.before:
            return WriteResult(Verdict.STALE)
        self._widths[request.job.uid], self._routes[request.job.uid] = request.after, request.pool
        return WriteResult(Verdict.APPLIED)

    def _pretend_pool(self, pool: PoolView) -> PoolView:
        spec = replace(pool.spec, dry_run=True) if self._everything else pool.spec
        rented = self._rented.pop(spec.name, pool.rented.nodes if pool.rented else 0)
        if self._nodes is not None:
            return PoolView(spec, self._nodes, members=pool.members)
        if not (spec.dry_run and pool.rented):
            return pool._replace(spec=spec) if self._everything else pool
        self._rented[spec.name], size = rented, pool.rented.node_slots or 1
        nodes = Rented(rented, size, template=pool.rented.template)
        return PoolView(spec, rented * size, members=pool.members, rented=nodes)

    def _pretend_job(self, view: JobView, now: float) -> JobView:
        uid, stored = _PRETEND + view.id.uid, view.stored
        # A job that no operator has run arrives now, so that its earlier wait does not count in
        # the slowdown that the dry-run shows.
        has_history = stored is not None and stored.declared is not None
        arrival = self._arrivals.setdefault(uid, view.arrival if has_history else now)
        view = view._replace(
            id=view.id._replace(uid=uid),
            arrival=max(arrival, view.arrival),
            restored=view.restored and _as_declared(view.restored),
            report=None,
            stored=stored and _as_declared(stored),
        )
        if view.spec is None or view.target is None:
            return view
        spec = replace(view.spec, end_at_size=view.spec.has_size)
        target, choice = self._pretend_target(uid, view.target, spec.pool), view.choice
        if choice:
            targets = {
                name: self._pretend_target(uid, it, name) for name, it in choice.targets.items()
            }
            if target.replicas and (pool := self._routes.get(uid, "")) in targets:
                spec, target = replace(spec, pool=pool), targets[pool]
            choice = choice._replace(targets={} if target.replicas else targets)
        return view._replace(spec=spec, target=target, choice=choice)

    def _pretend_target(self, uid: str, real: TargetView, pool: str) -> TargetView:
        footprint = real.footprint.without_pods()
        target = real._replace(actual_replicas=real.pods.ready, footprint=footprint, trouble=None)
        if self._nodes is not None or pool in self._rented:
            target = target._replace(fit=MAX_REPLICAS, placement=None, footprint=Footprint())
        if not target.draining:
            width = self._widths.setdefault(uid, target.replicas)
            pods = Pods(live=width, placed=width, ready=width)
            target = target._replace(
                replicas=width, pods=pods, ends_itself=False, resized_at=0.0, shards=0
            )
        return target


def _in_live_pools(view: JobView, held: set[str]) -> JobView:
    """The view of a job that has a choice of pools, less those in dry-run if any other is left."""
    assert view.spec is not None
    assert view.choice is not None
    live = {name: target for name, target in view.choice.targets.items() if name not in held}
    if not live or len(live) == len(view.choice.targets):
        return view
    pool = view.spec.pool if view.spec.pool in live else next(iter(live))
    choice = view.choice._replace(targets=live)
    return view._replace(spec=replace(view.spec, pool=pool), target=live[pool], choice=choice)


def _as_declared(stored: JobStatus) -> JobStatus:
    """Forget what was learned, keeping the fraction that is done."""
    losses = stored.losses._replace(learned_interval=None, interruption=None)
    stored = replace(stored, reported=None, completed=None, unmeasured=Unmeasured(), losses=losses)
    if stored.learned is None or stored.declared is None:
        return stored
    scale = stored.declared[0] / stored.learned.size
    ledger = stored.ledger._replace(
        work=stored.ledger.work * scale, rate=stored.declared[1](stored.ledger.ready)
    )
    return replace(stored, ledger=ledger, learned=None)


def _held_status(view: JobView, pretended: JobStatus, now: float) -> JobStatus:
    """The real status, untouched but for saying what the job would have."""
    stored = view.stored or JobStatus()
    if stored.phase.is_final:
        return stored
    would = (
        "have finished"
        if pretended.phase.is_final
        else f"have {pretended.desired_replicas} replicas"
    )
    where = f" in pool {pretended.route.pool}" if pretended.route else ""
    message = f"Its pool is in dry-run, so its target is left alone. It would {would}{where}."
    accepted = [each for each in pretended.conditions if each.type == ConditionType.ACCEPTED]
    since = accepted[0].since if accepted else 0.0
    held = Condition(ConditionType.ALLOCATED, False, Reason.DRY_RUN, message, since)
    return replace(
        stored,
        observed_generation=view.generation,
        outlook=None,
        finish_range=None,
        meter=stored.meter.after(now),
        conditions=(*accepted, held),
    )
