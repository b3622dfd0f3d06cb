"""Leader election on a Lease, by client-go's protocol.

The leader renews the Lease every RETRY_PERIOD, and stops leading when no renewal has succeeded for
RENEW_DEADLINE. A standby takes over once it has seen the Lease unchanged for LEASE_DURATION, which
is longer. A term is one unbroken stretch of leading, and terms are numbered.

A deposed leader stands by in the same process, with warm caches. Operators that have different
Leases know nothing of each other's grants.

Only this process's monotonic clock is trusted. The times written in the Lease are for people.
"""

import logging
import math
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import LEASES, Json
from hesrpt.backends.kube.client.times import format_micro_time

log = logging.getLogger(__name__)

LEASE_NAME = "hesrpt"
LEASE_DURATION = 15
RENEW_DEADLINE = 10.0
RETRY_PERIOD = 2.0
_JITTER = 0.2
_REQUEST_TIMEOUT = RENEW_DEADLINE / 2


class Election:
    def __init__(self, api: Api, namespace: str, on_change: Callable[[], None]) -> None:
        self.identity = f"{socket.gethostname()}_{uuid.uuid4()}"
        self._api = api
        self._namespace = namespace
        self._on_change = on_change
        self._lease: Json | None = None
        self._observed_at = -math.inf
        self._tenure = (0, -math.inf)
        """The number of the latest term, and when the request that last renewed it was sent."""
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="election", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def has_died(self) -> bool:
        return self._thread.ident is not None and not self._thread.is_alive()

    def term(self) -> int | None:
        """The present term, or None if this process does not lead. A lapsed term never resumes."""
        with self._lock:
            term, renewed_at = self._tenure
            return term if time.monotonic() < renewed_at + RENEW_DEADLINE else None

    def write_window(self, term: int) -> float:
        """How long a write of that term may take and still land before anyone else can lead."""
        if self.term() != term:
            return 0.0
        return self._tenure[1] + LEASE_DURATION - time.monotonic()

    def resign(self) -> None:
        """Hand the Lease on at once. Call this only when all writes have stopped."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_REQUEST_TIMEOUT)
        self._step_down()
        if self._lease and self._holder() == self.identity:
            try:
                self._write({"holderIdentity": "", "leaseDurationSeconds": 1})
            except ApiError as error:
                log.warning("could not release the Lease", extra={"error": str(error)})

    def _run(self) -> None:
        announced, last_error = None, ""
        while not self._stopping.is_set():
            try:
                self._acquire_or_renew()
                last_error = ""
            except ApiError as error:
                if error.status != HTTPStatus.CONFLICT and str(error) != last_error:
                    log.warning("cannot use the Lease", extra={"error": str(error)})
                last_error = str(error)
            if (term := self.term()) != announced:
                log.info("leading" if term else "standing by", extra={"identity": self.identity})
                announced = term
                self._on_change()
            self._stopping.wait(RETRY_PERIOD * (1 if term else 1 + random.uniform(0, _JITTER)))

    def _acquire_or_renew(self) -> None:
        if self.term() is not None:
            try:
                return self._hold_lease()
            except ApiError as error:
                if error.status not in (HTTPStatus.CONFLICT, HTTPStatus.NOT_FOUND):
                    raise
        self._read()
        held_by_another = self._holder() not in ("", self.identity)
        if held_by_another:
            self._step_down()
        # A deleted Lease is waited out too, since its last holder may not have noticed yet.
        if held_by_another or (self._lease is None and self.term() is None):
            duration = self._spec().get("leaseDurationSeconds") or LEASE_DURATION
            if time.monotonic() < self._observed_at + duration:
                return None
        return self._hold_lease()

    def _read(self) -> None:
        try:
            path = LEASES.path(self._namespace, LEASE_NAME)
            self._observe(self._api.attempt("GET", path, timeout=_REQUEST_TIMEOUT))
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            self._lease = None

    def _hold_lease(self) -> None:
        sent_at, stamp = time.monotonic(), format_micro_time(time.time())
        changes: Json = {
            "holderIdentity": self.identity,
            "leaseDurationSeconds": LEASE_DURATION,
            "renewTime": stamp,
        }
        if self._holder() != self.identity:
            transitions = self._spec().get("leaseTransitions", 0) + 1 if self._lease else 0
            changes |= {"acquireTime": stamp, "leaseTransitions": transitions}
        self._write(changes)
        with self._lock:
            term, renewed_at = self._tenure
            lapsed = time.monotonic() >= renewed_at + RENEW_DEADLINE
            self._tenure = (term + 1 if lapsed else term, sent_at)

    def _write(self, changes: Json) -> None:
        """The update carries the resourceVersion that was read, so one candidate alone wins."""
        if self._lease is None:
            method, path = "POST", LEASES.path(self._namespace)
        else:
            method, path = "PUT", LEASES.path(self._namespace, LEASE_NAME)
        lease = (self._lease or {"metadata": {"name": LEASE_NAME}}) | {
            "spec": self._spec() | changes
        }
        self._observe(self._api.attempt(method, path, lease, timeout=_REQUEST_TIMEOUT))

    def _observe(self, lease: Json) -> None:
        if lease.get("spec", {}) != self._spec():
            self._observed_at = time.monotonic()
        self._lease = lease

    def _step_down(self) -> None:
        with self._lock:
            self._tenure = (self._tenure[0], -math.inf)

    def _spec(self) -> Json:
        return dict(self._lease.get("spec", {})) if self._lease else {}

    def _holder(self) -> str:
        return str(self._spec().get("holderIdentity") or "")
