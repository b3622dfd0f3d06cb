"""A cache of one collection, kept fresh by list and watch.

A thread lists the collection, and then watches from the list's resourceVersion, its "position". If
the server can no longer resume from there, the thread lists again. Only a trimmed, immutable record
of each object is kept, and a malformed object is left out.

Each watch is asked to last only 20 to 30 s, so that one which has gone silent is soon replaced.

A watch reports the operator's own writes late. So a writer calls `amend`, which shows the write at
once and makes the cache ignore older events for that object.
"""

import logging
import random
import threading
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Generic, TypeAlias, TypeVar

import tenacity

from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError, backoff
from hesrpt.backends.kube.client.resources import Json, Resource

log = logging.getLogger(__name__)

Record = TypeVar("Record")
Key: TypeAlias = tuple[str, str]
"""Namespace and name."""

# Short, because a watch that has gone silent is noticed only when it should have ended.
_WATCH_SECONDS = (20, 30)
_SHORTEST_WATCH = 1.0
_ABSENT_RETRY = 60.0
_WANTED_RETRY = 2.0
_STUCK_AFTER = 600.0
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, IndexError, ArithmeticError)


class Informer(Generic[Record]):
    """`trim` turns an object, and its previous record if any, into an immutable record.

    `on_change` hears of each record that differs from the one before, so an update to fields that
    were trimmed away, such as a node's heartbeat, goes unnoticed. If the first list fails with a
    status in `optional_on`, the collection counts as empty and `absence` says why.
    """

    def __init__(
        self,
        api: Api,
        resource: Resource,
        trim: Callable[[Json, Record | None], Record],
        on_change: Callable[[Record | None, Record | None], None],
        namespace: str | None = None,
        query: Mapping[str, str] | None = None,
        optional_on: tuple[int, ...] = (),
    ) -> None:
        self.resource = resource
        self.absence: ApiError | None = None
        self.failure: ApiError | None = None
        self.wanted = False
        """Set while a job waits for this absent collection, which is then tried more often."""
        self.version = 0
        self.synced = threading.Event()
        self._api = api
        self._path = resource.path(namespace)
        self._query = dict(query or {})
        self._trim = trim
        self._on_change = on_change
        self._optional_on = optional_on
        self._records: dict[Key, Record] = {}
        # The resourceVersions of this process's writes that the watch has not yet caught up with.
        self._ahead: dict[Key, int] = {}
        self._position = ""
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._heard_at = self._tried_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=f"watch {resource}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def is_alive(self) -> bool:
        """Whether the thread is still trying. An API server that is down is not its fault."""
        running = self._thread.ident is None or self._thread.is_alive()
        return running and time.monotonic() - self._tried_at < _STUCK_AFTER

    def age(self) -> float:
        return time.monotonic() - self._heard_at

    def get(self, key: Key) -> Record | None:
        return self._records.get(key)

    def records(self) -> dict[Key, Record]:
        with self._lock:
            return dict(self._records)

    def amend(self, key: Key, resource_version: str, change: Callable[[Record], Record]) -> None:
        """Show this process's write now, and ignore any older events that are still to come."""
        written = _as_number(resource_version)
        with self._lock:
            known = max(_as_number(self._position), self._ahead.get(key, 0))
            if key in self._records and (not written or written > known):
                self._records[key] = change(self._records[key])
                self._ahead[key] = written
                self.version += 1

    def load(self) -> None:
        """List the collection and replace the cache, noticing what was deleted meanwhile."""
        with self._lock:
            # The new list will show the writes made so far, but may miss those made meanwhile.
            covered = dict(self._ahead)
        # A 403 or 404 means that a collection is absent only if it has never been listed. Later, a
        # restarting API server can answer so, and the cache must be kept.
        may_be_absent = bool(self._optional_on and (self.absence or not self.synced.is_set()))
        try:
            fresh, position = self._list(self._api.quietly() if may_be_absent else self._api)
        except ApiError as error:
            if not (may_be_absent and error.status in self._optional_on):
                raise
            self.absence = error
            self.synced.set()
            return
        with self._lock:
            self._ahead = {
                key: written
                for key, written in self._ahead.items()
                if written > _as_number(position) and written != covered.get(key)
            }
            stale, self._position = self._records, position
            self._records = fresh | {key: stale[key] for key in self._ahead if key in stale}
            changes = [(stale.get(key), self._records.get(key)) for key in stale.keys() | fresh]
            self.version += 1
        self.absence = self.failure = None
        self.synced.set()
        for old, new in changes:
            if old != new:
                self._on_change(old, new)

    def _list(self, api: Api) -> tuple[dict[Key, Record], str]:
        fresh, position = {}, ""
        for page in api.pages(self._path, self._query):
            self._heard_at = self._tried_at = time.monotonic()
            position = page["metadata"]["resourceVersion"]
            for item in page.pop("items", None) or ():
                if (record := self._trimmed(item)) is not None:
                    fresh[key_of(item)] = record
        return fresh, position

    def _trimmed(self, item: Json) -> Record | None:
        try:
            return self._trim(item, self._records.get(key_of(item)))
        except _MALFORMED as error:
            name = "/".join(key_of(item))
            log.warning("ignoring a malformed object", extra={"object": name, "error": repr(error)})
            return None

    def _run(self) -> None:
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(ApiError),
            wait=backoff(first=0.2, longest=5.0),
            stop=tenacity.stop_when_event_set(self._stopping),
            sleep=self._pause,
            before_sleep=self._before_retry,
            retry_error_callback=lambda _: None,
        )
        while not self._stopping.is_set():
            retrying(self._follow)

    def _pause(self, seconds: float) -> None:
        self._stopping.wait(seconds)

    def _follow(self) -> None:
        started = self._tried_at = time.monotonic()
        try:
            if not self._position:
                self.load()
            if self.absence:
                self._await_retry()
            else:
                self._watch()
        except ApiError as error:
            timed_out = error.status == HTTPStatus.GATEWAY_TIMEOUT
            position_is_too_new = timed_out and "resource version" in str(error)
            if error.status == HTTPStatus.GONE or position_is_too_new:
                self._position = ""
            # Raising causes a backoff, which only a watch that had run and was then cut is spared.
            lasted = time.monotonic() - started >= _SHORTEST_WATCH
            if not (lasted and error.status in (NETWORK, HTTPStatus.GONE)):
                raise
            self._note_failure(error)
        self._pause(started + _SHORTEST_WATCH - time.monotonic())

    def _await_retry(self) -> None:
        since = time.monotonic()
        while not self._stopping.wait(_WANTED_RETRY):
            if self.wanted or time.monotonic() - since >= _ABSENT_RETRY:
                return

    def _watch(self) -> None:
        query = self._query | {"resourceVersion": self._position, "allowWatchBookmarks": "true"}
        for event in self._api.watch(self._path, query, random.randint(*_WATCH_SECONDS)):
            if self._stopping.is_set():
                return
            self._take(event["type"], event["object"])
            self._heard_at = self._tried_at = time.monotonic()
            self.failure = None
        self._heard_at, self.failure = time.monotonic(), None

    def _take(self, kind: str, item: Json) -> None:
        position = item["metadata"]["resourceVersion"]
        if kind == "BOOKMARK":
            self._position = position
            return
        key = key_of(item)
        new = None if kind == "DELETED" else self._trimmed(item)
        with self._lock:
            self._position = position
            if _as_number(position) < self._ahead.get(key, 0):
                return
            self._ahead.pop(key, None)
            old = self._records.get(key)
            if new == old:
                return
            if new is None:
                del self._records[key]
            else:
                self._records[key] = new
            self.version += 1
        self._on_change(old, new)

    def _before_retry(self, state: tenacity.RetryCallState) -> None:
        error = state.outcome.exception() if state.outcome else None
        assert isinstance(error, ApiError)
        self._note_failure(error)

    def _note_failure(self, error: ApiError) -> None:
        routine = error.status == HTTPStatus.GONE or self.failure is not None
        self.failure = error
        fields = {"resource": str(self.resource), "status": error.status, "error": str(error)}
        log.log(logging.DEBUG if routine else logging.WARNING, "watch interrupted", extra=fields)


def key_of(item: Json) -> Key:
    metadata = item["metadata"]
    return metadata.get("namespace", ""), metadata["name"]


def _as_number(resource_version: str) -> int:
    """Within one collection, versions rise as integers. A version that is no number gives 0."""
    return int(resource_version) if resource_version.isdigit() else 0
