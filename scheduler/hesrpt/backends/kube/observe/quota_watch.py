"""Says when a ResourceQuota keeps a job of exact width from starting, so that no other job is
shrunk for it and no node is rented.

The operator may list quotas but not watch them. So a background thread lists a namespace's, and
only while such a job is waiting there. What the namespace's other jobs could give up counts as
free, since a decision may shrink them. write/quota_gate.py has the last word at the start itself.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import RESOURCE_QUOTAS
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.quotas import Quota, read_quota
from hesrpt.control.snapshot import JobView
from hesrpt.model.reasons import Problem, Reason

log = logging.getLogger(__name__)

# Longer than a quota's status trails the pods.
_GAP_BETWEEN_LOOKS = 5.0
_NO_LOOK = (math.inf, "")
_NOT_YET_READ = Problem(Reason.WAITING_FOR_ROOM, "Its namespace's quotas are being read.")


class Need(NamedTuple):
    namespace: str
    pods: int
    requests: Amounts


def need_of(job: JobView, workload: Workload) -> Need | None:
    """None unless the job is waiting to start whole. A single pod cannot start in part."""
    spec, scaling = job.spec, workload.scaling
    if not (job.starts_whole and spec and scaling) or scaling.replicas or scaling.draining:
        return None
    pods = min(spec.min_replicas, scaling.limits.shards_left) * scaling.pods_per_replica
    requests = scaling.template.requests if scaling.template else ()
    return Need(workload.namespace, pods, requests) if pods > 1 and not spec.suspend else None


class _Case(NamedTuple):
    """`found` is from the last look, and `answer` is what the job is told."""

    need: Need
    found: Problem | None = _NOT_YET_READ
    answer: Problem | None = _NOT_YET_READ


class QuotaWatch:
    """The cycle's calls never block. `wake` is called when there is a list for it to judge."""

    def __init__(self, api: Api, wake: Callable[[], None]) -> None:
        self._api, self._wake = api.quietly(), wake
        self._cases: dict[str, _Case] = {}
        self._look_at: dict[str, float] = {}
        self._lists: dict[str, Sequence[Quota]] = {}
        self._changed, self._is_closed = threading.Condition(), False

    def start(self) -> None:
        threading.Thread(target=self._work, name="quotas", daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def shortage(self, job_uid: str, need: Need | None) -> Problem | None:
        """`need` is None for a job that is not waiting to start whole."""
        with self._changed:
            if need is None:
                self._cases.pop(job_uid, None)
                return None
            if job_uid not in self._cases or self._cases[job_uid].need != need:
                self._cases[job_uid], self._look_at[need.namespace] = _Case(need), 0.0
                self._changed.notify()
            return self._cases[job_uid].answer

    def judge(self, yielding: Callable[[str], Sequence[Amounts]]) -> set[str]:
        """Returns the uids of the jobs whose answer has changed. `yielding` gives the requests of
        the pods that a shrink could remove from a namespace."""
        with self._changed:
            lists, self._lists = self._lists, {}
        firm = {}
        for name, quotas in lists.items():
            pods = yielding(name) if quotas else ()
            firm[name] = [_less(quota, pods) for quota in quotas]
        changed = set()
        with self._changed:
            for uid, case in self._cases.items() if firm else ():
                if case.need.namespace in firm:
                    found = _shortage_in(firm[case.need.namespace], case.need)
                    # One look may count pods that were just removed for this very job.
                    answer = found if case.found else None
                    self._cases[uid] = _Case(case.need, found, answer)
                    changed |= {uid} if answer != case.answer else set()
        return changed

    def look_at(self, namespace: str) -> None:
        try:
            quotas = list(map(read_quota, self._api.items(RESOURCE_QUOTAS.path(namespace))))
        except Exception as error:
            # The right to list quotas is optional, and no job waits for an answer that is lost.
            level = logging.DEBUG if isinstance(error, ApiError) else logging.WARNING
            log.log(level, "cannot read quotas", extra={"error": str(error)})
            quotas = []
        with self._changed:
            cases = (each for each in self._cases.values() if each.need.namespace == namespace)
            if not (quotas or any(each.found for each in cases)):
                return
            self._lists[namespace] = quotas
        self._wake()

    def _work(self) -> None:
        while namespace := self._next_due():
            self.look_at(namespace)

    def _next_due(self) -> str | None:
        with self._changed:
            while not self._is_closed:
                names = {each.need.namespace for each in self._cases.values()}
                self._look_at = {name: self._look_at[name] for name in names}
                due, name = min(((at, it) for it, at in self._look_at.items()), default=_NO_LOOK)
                if (left := due - time.monotonic()) <= 0:
                    self._look_at[name] = time.monotonic() + _GAP_BETWEEN_LOOKS
                    return name
                self._changed.wait(left if name else None)
        return None


def _less(quota: Quota, pods: Iterable[Amounts]) -> Quota:
    used = dict(quota.used)
    for requests in pods:
        for key, amount in quota.charges(requests).items():
            used[key] = max(used.get(key, 0.0) - amount, 0.0)
    return quota._replace(used=used)


def _shortage_in(quotas: Iterable[Quota], need: Need) -> Problem | None:
    found = (quota.shortage(need.pods, need.requests, quota.used) for quota in quotas)
    message = next(filter(None, found), None)
    return Problem(Reason.WAITING_FOR_QUOTA, message) if message else None
