"""Foresees how many replicas a job's ResourceQuotas allow, so that no other job is shrunk and no
node is rented for pods that would be refused.

The operator may list quotas but not watch them. So a background thread lists a namespace's, and
only where a wrong guess is costly: while a job there waits to start whole, or is in a rented pool.
What the namespace's jobs in the same pool could give up counts as free, since a decision may shrink
them. write/quota_gate.py has the last word on a whole start.
"""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import RESOURCE_QUOTAS
from hesrpt.backends.kube.kinds.base import Scaling
from hesrpt.backends.kube.observe.poller import Poller
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.quotas import Quota, read_quota, too_little_for_all
from hesrpt.control.snapshot import Allowance, JobView
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import ConditionType, Problem, Reason

log = logging.getLogger(__name__)

# The gaps between looks while some job has no replicas, and otherwise. Both are longer than a
# quota's status trails the pods.
_GAP_WHILE_WAITING, _GAP_WHILE_RUNNING = 5.0, 30.0
_BEING_READ = Problem(Reason.WAITING_FOR_ROOM, "Its namespace's quotas are being read.")


class _Need(NamedTuple):
    namespace: str
    pools: tuple[str, ...]
    requests: Amounts
    is_waiting: bool


class _Seats(NamedTuple):
    """How many pods the tightest quota has room for, and which of its keys runs out."""

    pods: int
    key: str
    quota: str


_NOT_YET_READ = _Seats(0, "", "")


class _Case(NamedTuple):
    """`found` is from the last look, and `answer` is what the job is told. None is no limit."""

    need: _Need
    found: _Seats | None
    answer: _Seats | None


def firm_pods(spec: JobSpec, scaling: Scaling) -> int:
    """How many of a job's pods no shrink may remove."""
    return 0 if spec.parkable else spec.min_replicas * scaling.pods_per_replica


class QuotaWatch:
    """The cycle's calls never block. `wake` is called when there is a list for it to judge."""

    def __init__(self, api: Api, wake: Callable[[], None]) -> None:
        self._api, self._wake = api.quietly(), wake
        self._cases: dict[str, _Case] = {}
        self._lists: dict[str, Sequence[Quota]] = {}
        self._lock, self._poller = threading.Lock(), Poller("quotas", self.look_at)
        self.start, self.close = self._poller.start, self._poller.close

    def allowance(
        self, job: JobView, scaling: Scaling, pods: int, *, is_rented: bool
    ) -> Allowance | None:
        """`pods` is how many the job has. None if no quota limits it, or none is read for it."""
        assert job.spec is not None
        spec, each = job.spec, scaling.pods_per_replica
        least = min(spec.min_replicas, scaling.limits.shards_left) * each
        # A single pod cannot start in part.
        must_start_whole = job.starts_whole and not scaling.replicas and least > 1
        if spec.suspend or scaling.draining or not (must_start_whole or is_rented):
            self.forget(job.id.uid)
            return None
        requests = scaling.template.requests if scaling.template else ()
        need = _Need(job.id.namespace, spec.pools or (spec.pool,), requests, not scaling.replicas)
        seats = self._answer(job.id.uid, need, must_start_whole or not _had_quota(job))
        if seats is None or seats is _NOT_YET_READ:
            return seats and Allowance(0, _BEING_READ)
        replicas = (seats.pods + min(pods, firm_pods(spec, scaling))) // each
        if must_start_whole and seats.pods < least:
            message = too_little_for_all(seats.quota, seats.key, least)
        elif is_rented:
            message = (
                f"ResourceQuota {seats.quota} has enough {seats.key} for only {replicas} of its "
                "replicas, so no node is rented for more."
            )
        else:
            return None
        return Allowance(replicas, Problem(Reason.WAITING_FOR_QUOTA, message))

    def forget(self, job_uid: str) -> None:
        with self._lock:
            self._cases.pop(job_uid, None)

    def judge(self, yielding: Callable[[str, Sequence[str]], Sequence[Amounts]]) -> set[str]:
        """Returns the uids of the jobs whose answer has changed. `yielding` gives the requests of
        the pods that a shrink could remove from a namespace, in some pools."""
        firm, changed = dict[tuple[str, tuple[str, ...]], list[Quota]](), set()
        with self._lock:
            lists, self._lists = self._lists, {}
            for uid, (need, before, told) in self._cases.items() if lists else ():
                if (quotas := lists.get(need.namespace)) is None:
                    continue
                if (place := (need.namespace, need.pools)) not in firm:
                    pods = yielding(*place) if quotas else ()
                    firm[place] = [_less(quota, pods) for quota in quotas]
                found = _seats_in(firm[place], need.requests)
                # One look may count pods that have just gone, so a fall must be seen twice.
                answer = found and before and max(found, before)
                self._cases[uid] = _Case(need, found, answer)
                changed |= {uid} if answer != told else set()
        return changed

    def look_at(self, namespace: str) -> float | None:
        """Returns the delay until the next look, if the namespace still needs one."""
        if not self._cases_in(namespace):
            return None
        try:
            quotas = list(map(read_quota, self._api.items(RESOURCE_QUOTAS.path(namespace))))
        except Exception as error:
            # The right to list quotas is optional, and no job waits for an answer that is lost.
            level = logging.DEBUG if isinstance(error, ApiError) else logging.WARNING
            log.log(level, "cannot read quotas", extra={"error": str(error)})
            quotas = []
        cases = self._cases_in(namespace)
        if quotas or any(each.found for each in cases):
            with self._lock:
                self._lists[namespace] = quotas
            self._wake()
        is_waiting = any(each.need.is_waiting for each in cases)
        return _GAP_WHILE_WAITING if is_waiting else _GAP_WHILE_RUNNING

    def _cases_in(self, namespace: str) -> list[_Case]:
        with self._lock:
            return [each for each in self._cases.values() if each.need.namespace == namespace]

    def _answer(self, job_uid: str, need: _Need, awaits_first_look: bool) -> _Seats | None:
        with self._lock:
            case = self._cases.get(job_uid)
            if case is None or case.need != need:
                case = case or _Case(
                    need, _NOT_YET_READ, _NOT_YET_READ if awaits_first_look else None
                )
                self._cases[job_uid] = case._replace(need=need)
                self._poller.schedule(need.namespace)
            return case.answer


def _had_quota(job: JobView) -> bool:
    """Such a job does not wait for a new leader's first look, which would give up its nodes."""
    allocated = job.stored and job.stored.condition(ConditionType.ALLOCATED)
    return bool(allocated and allocated.reason != Reason.WAITING_FOR_QUOTA)


def _less(quota: Quota, pods: Iterable[Amounts]) -> Quota:
    used = dict(quota.used)
    for requests in pods:
        for key, amount in quota.charges(requests).items():
            used[key] = max(used.get(key, 0.0) - amount, 0.0)
    return quota._replace(used=used)


def _seats_in(quotas: Iterable[Quota], requests: Amounts) -> _Seats | None:
    found = ((quota.seats(requests, quota.used), quota.name) for quota in quotas)
    return min((_Seats(*seats, name) for seats, name in found if seats), default=None)
