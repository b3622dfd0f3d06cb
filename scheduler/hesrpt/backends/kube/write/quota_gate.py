"""Keeps a job of exact width from starting while a ResourceQuota has room for only part of it.

A quota refuses pods one by one, so the first few would run without the rest. The gate therefore
reads the namespace's quotas just before the job's count is raised from 0. That is after any other
jobs have been shrunk for it, so the quota that those gave up counts as free.
"""

import threading
import time
from collections.abc import Sequence
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import RESOURCE_QUOTAS
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.quotas import Quota, read_quota
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.model.reasons import Problem, Reason

# The seconds by which a quota's status may trail pods that have just gone, or are about to be made.
_QUOTA_LAG = 3.0


class QuotaGate:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._lock = threading.Lock()
        # By namespace and quota: when a job was last let through, and the usage that it brings.
        self._expected: dict[tuple[str, str], tuple[float, dict[str, float]]] = {}
        # By the workload's uid: when it first found too little room.
        self._short_since: dict[str, float] = {}

    def objection(self, workload: Workload, pods: int, requests: Amounts) -> WriteResult | None:
        """None if the pods may be made, or if the operator may not read quotas."""
        try:
            items = self._api.items(RESOURCE_QUOTAS.path(workload.namespace))
            quotas = [read_quota(item) for item in items]
        except ApiError as error:
            if error.status != HTTPStatus.FORBIDDEN:
                raise
            return None
        with self._lock:
            now = time.monotonic()
            self._forget_old(now)
            shortage = self._take(workload.namespace, quotas, pods, requests, now)
            since = self._short_since.pop(workload.uid, now)
            if shortage is None:
                return None
            if now < since + _QUOTA_LAG:
                self._short_since[workload.uid] = since
                return WriteResult(Verdict.STALE)
        problem = Problem(Reason.WAITING_FOR_QUOTA, shortage)
        return WriteResult(Verdict.REJECTED, shortage, problem=problem)

    def _take(
        self, namespace: str, quotas: Sequence[Quota], pods: int, requests: Amounts, now: float
    ) -> str | None:
        """Counts the pods as used, for other jobs that start at once. Or says what is lacking."""
        expected = {}
        for quota in quotas:
            _, promised = self._expected.get((namespace, quota.name), (now, {}))
            used = {key: max(quota.used.get(key, 0), promised.get(key, 0)) for key in quota.hard}
            if shortage := quota.shortage(pods, requests, used):
                return shortage
            charges = quota.charges(requests)
            after = {key: used[key] + pods * charges.get(key, 0) for key in used}
            expected[namespace, quota.name] = (now, after)
        self._expected |= expected
        return None

    def _forget_old(self, now: float) -> None:
        expected, short = self._expected.items(), self._short_since.items()
        self._expected = {key: each for key, each in expected if now < each[0] + _QUOTA_LAG}
        # The cycle does not say when it gives a start up.
        self._short_since = {uid: since for uid, since in short if now < since + 10 * _QUOTA_LAG}
