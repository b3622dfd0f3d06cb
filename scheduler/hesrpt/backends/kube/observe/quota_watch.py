"""Tells each job what its namespace's ResourceQuotas allow, so that the decision can share a quota
out, and no job is shrunk and no node is rented for pods that would be refused.

The operator may list quotas but not watch them. So a background thread lists a namespace's, and
only where that matters: while a job there waits to start whole or is in a rented pool, and from
when a quota first holds a job back until the namespace has no more jobs or no more quotas.
write/quota_gate.py has the last word on a whole start.
"""

import logging
import threading
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import RESOURCE_QUOTAS
from hesrpt.backends.kube.kinds.base import Scaling
from hesrpt.backends.kube.observe.poller import Poller
from hesrpt.backends.kube.observe.quota_books import Holding, QuotaBooks
from hesrpt.backends.kube.records.quotas import Quota, read_quota, too_little_for_all
from hesrpt.control.snapshot import Allowance, JobView, QuotaLimit
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import ConditionType, Problem, Reason

log = logging.getLogger(__name__)

# The gaps between looks while some job has no replicas, and otherwise. Both are longer than a
# quota's status trails the pods.
_GAP_WHILE_WAITING, _GAP_WHILE_RUNNING = 5.0, 30.0
_BEING_READ = Allowance(
    0, Problem(Reason.WAITING_FOR_ROOM, "Its namespace's quotas are being read.")
)
# The API server's words when a quota has no room for a pod.
_EXCEEDED = "exceeded quota"


class _Tenant(NamedTuple):
    needs_looks: bool
    """It waits to start whole, or is in a rented pool."""
    is_waiting: bool


@dataclass(slots=True)
class _Namespace:
    books: QuotaBooks
    tenants: dict[str, _Tenant] = field(default_factory=dict)
    awaiting_a_look: set[str] = field(default_factory=set)
    is_tight: bool = False
    """A quota has held some job back. If it were forgotten, that job would only be grown again."""
    looked: Sequence[Quota] | None = None
    """A list that the cycle has yet to judge."""

    def watchers(self) -> list[_Tenant]:
        return [each for each in self.tenants.values() if each.needs_looks or self.is_tight]


def holding_of(spec: JobSpec, scaling: Scaling, pods: int) -> Holding:
    # A Job's pods come and go with its shards, so the firm ones are counted by its replicas.
    firm = 0 if spec.parkable or not pods else min(spec.min_replicas, scaling.replicas)
    requests = scaling.template.requests if scaling.template else ()
    return Holding(spec.pool, requests, pods, firm * scaling.pods_per_replica)


class QuotaWatch:
    """The cycle's calls never block. `wake` is called when there is a list for it to judge."""

    def __init__(self, api: Api, wake: Callable[[], None]) -> None:
        self._api, self._wake = api.quietly(), wake
        self._namespaces: dict[str, _Namespace] = {}
        self._homes: dict[str, _Namespace] = {}
        # The jobs whose stored statuses have told of a quota. That is acted on only once.
        self._recalled: set[str] = set()
        self._lock, self._poller = threading.Lock(), Poller("quotas", self.look_at)
        self.start, self.close = self._poller.start, self._poller.close

    def with_quotas(self, job: JobView, scaling: Scaling, pods: int, *, is_rented: bool) -> JobView:
        """`pods` is how many the job has."""
        assert job.spec is not None
        spec, uid, each = job.spec, job.id.uid, scaling.pods_per_replica
        is_active = not (spec.suspend or scaling.draining)
        if not (is_active or pods):
            self.forget(uid)
            return job
        least = min(spec.min_replicas, scaling.limits.shards_left) * each
        # A single pod cannot start in part.
        must_start_whole = is_active and job.starts_whole and not scaling.replicas and least > 1
        tenant = _Tenant(must_start_whole or (is_rented and is_active), not scaling.replicas)
        with self._lock:
            if (home := self._home_of(job, scaling, tenant, must_start_whole)) is None:
                return job
            if uid in home.awaiting_a_look and is_active:
                return job._replace(quota=_BEING_READ)
            books, own = home.books, holding_of(spec, scaling, pods)
            by_pool = {it: [*books.limits(it, own.requests, each)] for it in spec.pools}
            limits = by_pool[spec.pool] = [*books.limits(spec.pool, own.requests, each)]
            if not limits:
                return job
            wanted = scaling.replicas + spec.step if scaling.replicas else least // each
            if is_active and wanted <= min(spec.max_replicas, scaling.limits.shards_left):
                home.is_tight |= min(map(books.free, limits)) < wanted - pods // each
            tightest = (min(found, key=books.within_reach) for found in by_pool.values())
            limit = max(tightest, key=books.within_reach)
            replicas = books.within_reach(limit) + own.firm // each
        job = job._replace(quotas=tuple(it for found in by_pool.values() for it in found))
        if must_start_whole and replicas * each < least:
            message = too_little_for_all(limit.quota, limit.key, least)
        elif is_rented and is_active:
            message = _too_little_to_rent(limit, replicas)
        else:
            return job
        return job._replace(quota=Allowance(replicas, Problem(Reason.WAITING_FOR_QUOTA, message)))

    def forget(self, job_uid: str) -> None:
        with self._lock:
            self._recalled.discard(job_uid)
            if home := self._homes.pop(job_uid, None):
                home.tenants.pop(job_uid, None)
                home.awaiting_a_look.discard(job_uid)

    def judge(
        self, holdings_in: Callable[[Container[str]], Mapping[str, Iterable[Holding]]]
    ) -> tuple[set[str], set[str]]:
        """Call this before each snapshot. Returns the namespaces in which every job's answer may
        have changed, and the uids of other jobs whose answers have."""
        changed, answered = set[str](), set[str]()
        with self._lock:
            known = {name for name, it in self._namespaces.items() if it.looked or it.books.quotas}
            holdings = holdings_in(known) if known else {}
            for name, home in self._namespaces.items():
                looked, home.looked = home.looked, None
                if looked is not None:
                    answered |= home.awaiting_a_look
                    home.awaiting_a_look.clear()
                if name in known and home.books.update(holdings.get(name, ()), looked):
                    changed.add(name)
        return changed, answered

    def look_at(self, namespace: str) -> float | None:
        """Returns the delay until the next look, if the namespace still needs one."""
        with self._lock:
            if (home := self._namespaces.get(namespace)) is None:
                return None
            is_needed = bool(home.watchers())
        quotas = self._list(namespace) if is_needed else []
        with self._lock:
            if not is_needed and home.watchers():
                return 0.0
            if quotas is None:
                # Quotas that are known outlast a failed look, and no job waits for a lost answer.
                quotas = home.books.quotas if home.awaiting_a_look else None
            elif not quotas:
                home.is_tight = False
            has_news = quotas is not None and bool(
                quotas or home.books.quotas or home.looked or home.awaiting_a_look
            )
            if has_news:
                home.looked = quotas
            elif not is_needed:
                del self._namespaces[namespace]
                for uid in home.tenants:
                    del self._homes[uid]
                return None
            is_waiting = not is_needed or any(each.is_waiting for each in home.watchers())
        if has_news:
            self._wake()
        return _GAP_WHILE_WAITING if is_waiting else _GAP_WHILE_RUNNING

    def _list(self, namespace: str) -> Sequence[Quota] | None:
        try:
            return list(map(read_quota, self._api.items(RESOURCE_QUOTAS.path(namespace))))
        except Exception as error:
            level = logging.DEBUG if isinstance(error, ApiError) else logging.WARNING
            log.log(level, "cannot read quotas", extra={"error": str(error)})
            # The right to list quotas is optional.
            is_forbidden = isinstance(error, ApiError) and error.status == HTTPStatus.FORBIDDEN
            return [] if is_forbidden else None

    def _home_of(
        self, job: JobView, scaling: Scaling, tenant: _Tenant, must_start_whole: bool
    ) -> _Namespace | None:
        """Notes the job in its namespace, if that is watched or now has to be."""
        uid, name = job.id.uid, job.id.namespace
        # A new leader must not grow a job into a quota that the last one knew to be full.
        is_recalled = uid not in self._recalled and _was_held_back(job)
        is_held_back = is_recalled or bool(scaling.trouble and _EXCEEDED in scaling.trouble.message)
        if (home := self._namespaces.get(name)) is None:
            if not (tenant.needs_looks or is_held_back):
                return None
            home = self._namespaces[name] = _Namespace(QuotaBooks(name))
            self._poller.schedule(name)
        before, is_unread = home.tenants.get(uid), not home.books.quotas
        if is_recalled:
            self._recalled.add(uid)
        is_new = tenant.needs_looks and not (before and before.needs_looks)
        must_wait = is_new and (must_start_whole or not _had_quota(job))
        if must_wait or (is_recalled and is_unread and before is None):
            home.awaiting_a_look.add(uid)
        was_refused_first = is_held_back and not before and is_unread
        if is_new or was_refused_first or (tenant.needs_looks and tenant != before):
            self._poller.schedule(name)
        home.is_tight |= is_held_back
        home.tenants[uid], self._homes[uid] = tenant, home
        return home


def _had_quota(job: JobView) -> bool:
    """Such a job does not wait for a new leader's first look, which would give up its nodes."""
    allocated = job.stored and job.stored.condition(ConditionType.ALLOCATED)
    return bool(allocated and allocated.reason != Reason.WAITING_FOR_QUOTA)


def _was_held_back(job: JobView) -> bool:
    allocated = job.stored and job.stored.condition(ConditionType.ALLOCATED)
    if not (allocated and allocated.reason == Reason.WAITING_FOR_QUOTA):
        return False
    # Kueue's quotas give the same reason.
    return allocated.message.startswith("ResourceQuota")


def _too_little_to_rent(limit: QuotaLimit, replicas: int) -> str:
    return (
        f"ResourceQuota {limit.quota} has enough {limit.key} for only {replicas} of its replicas, "
        "so no node is rented for more."
    )
