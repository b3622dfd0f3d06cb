"""Stores statuses in their MalleablePools.

The cycle hands over a pool's status only when it changes. The latest one is kept here, so that it
can be written again to a MalleablePool that is made again. The problems that the cycle cannot see
are added: an invalid spec, a slot that names a device that no node has, and unlike GPUs.
"""

import time
from collections.abc import Callable, Mapping
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_POOLS, Json
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.pool_status import write_pool_status
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason

# The seconds between two writes. A busy pool changes with every pod, and nobody reads that fast.
_LEAST_GAP = 0.25


class PoolWriter:
    def __init__(
        self,
        api: Api,
        pools: Informer[Pool],
        why_empty: Callable[[PoolSpec], Problem | None] = lambda pool: None,
    ) -> None:
        self._api, self._pools, self._why_empty = api, pools, why_empty
        self._sent: dict[str, tuple[str, PoolStatus]] = {}
        self._wanted: dict[str, PoolStatus] = {}
        self._warnings: Mapping[str, Problem] = {}
        self._missing: set[str] = set()
        """The pools in `_wanted` that had no MalleablePool at the last `sync`."""
        self.outbox = Outbox("pool status", self._write, workers=1)

    def store(self, name: str, status: PoolStatus) -> None:
        self._wanted[name] = status
        self._send_changes()

    def sync(self, warnings: Mapping[str, Problem] | None = None) -> None:
        """Call this after each snapshot, for the pools that are invalid, deleted or made again.

        `warnings` has what the snapshot found wrong with each pool's nodes.
        """
        self._warnings = warnings or {}
        # The default pool exists without a MalleablePool. Any other that is missing twice in a row
        # was missing from the snapshot between, so the cycle stores a new status if it comes back.
        present = {name for _, name in self._pools.records()}
        missing = self._wanted.keys() - present - {DEFAULT_POOL}
        for name in missing & self._missing:
            del self._wanted[name]
        self._missing = missing - self._missing
        self._send_changes()

    def _send_changes(self) -> None:
        pools = {pool.name: pool for pool in self._pools.records().values()}
        self._sent = {name: sent for name, sent in self._sent.items() if name in pools}
        for name, pool in pools.items():
            status = self._wanted.get(name)
            if pool.error:
                problem = Problem(Reason.POOL_INVALID, f"{pool.error}. Correct it.")
                status = (pool.status or PoolStatus())._replace(problems=(problem,))
            elif status and pool.spec and _is_empty(status) and (why := self._why_empty(pool.spec)):
                status = status._replace(problems=(*status.problems, why))
            if status and not pool.error and name in self._warnings:
                status = status._replace(problems=(*status.problems, self._warnings[name]))
            if status and self._sent.get(name) != (pool.created, status):
                self._sent[name] = (pool.created, status)
                self.outbox.put(name, status)

    def _write(self, name: str, status: PoolStatus) -> None:
        """The patch names a resourceVersion, so a former leader cannot undo the new one's write."""
        pool, body = self._pools.get(("", name)), write_pool_status(status)
        if pool is None or (pool.status and write_pool_status(pool.status) == body):
            return
        patch: list[Json] = [
            {"op": "replace", "path": "/metadata/resourceVersion", "value": pool.resource_version},
            {"op": "add", "path": "/status", "value": body},
        ]
        try:
            answer = self._api.patch(MALLEABLE_POOLS.path(name=name, subresource="status"), patch)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            return
        version = answer["metadata"]["resourceVersion"]
        written = pool._replace(resource_version=version, status=status)
        self._pools.amend(("", name), version, lambda _: written)
        time.sleep(_LEAST_GAP)


def _is_empty(status: PoolStatus) -> bool:
    """A rented pool that has no nodes is meant to have no slots."""
    return not (status.slots or status.rental)
