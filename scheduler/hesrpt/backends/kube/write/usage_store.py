"""Keeps the usage of jobs in UsageRecords, in each job's own namespace, where RBAC guards it.

The operator never reads a record's entries. Each leader fills records of its own, one namespace and
one day at a time, and patches in only the entries that have changed. `hesrpt usage` puts a run's
entries together again. Records are deleted when they are old, or when all of them together are too
large. In that case the namespace that has the most loses its oldest, so that no tenant can push out
a quieter one's.
"""

import heapq
import logging
import math
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import USAGE_RECORDS, Json
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.fields import without_nulls
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.backends.kube.records.usage import (
    DAY_LABEL,
    KEPT_FOR,
    RUNS_ANNOTATION,
    TRUNCATED_ANNOTATION,
    day_of,
    write_entry,
)
from hesrpt.control.backend import UsageNote
from hesrpt.model.durations import HOUR

log = logging.getLogger(__name__)

RUNS_OF_A_RECORD = 200
MOST_ENTRIES = 250_000
# A record's own metadata takes about as much room as this many entries.
_OVERHEAD = 3


@dataclass(eq=False)
class _Record:
    namespace: str
    day: int
    name: str
    runs: int = 0
    unsent: dict[str, Json] = field(default_factory=dict)
    """The entries that wait to be written. The others are not kept in memory."""


class UsageStore:
    """`namespace` is the one that the operator is confined to, if any."""

    def __init__(self, api: Api, namespace: str | None) -> None:
        self._api, self._namespace = api.quietly(), namespace
        self.outbox: Outbox[_Record, None] = Outbox("usage", self._write, workers=1)
        self._lock = threading.Lock()
        self._day = 0
        self._filling: dict[str, _Record] = {}
        # Today's record of each run that goes on, by its namespace and key.
        self._open: dict[tuple[str, str], _Record] = {}
        self._prune_at, self._has_warned = -math.inf, False

    def note(self, note: UsageNote) -> None:
        if (day := day_of(note.time)) != self._day:
            self._day, self._filling, self._open = day, {}, {}
        namespace, (key, entry) = note.job.namespace, write_entry(note)
        record = self._open.pop((namespace, key), None) or self._room_in(namespace)
        if not (note.status.phase.is_final or note.is_deleted or note.has_moved):
            self._open[namespace, key] = record
        with self._lock:
            record.unsent[key] = entry
        self.outbox.put(record, None)

    def _room_in(self, namespace: str) -> _Record:
        record = self._filling.get(namespace)
        if record is None or record.runs >= RUNS_OF_A_RECORD:
            name = f"{self._day}-{secrets.token_hex(5)}"
            record = self._filling[namespace] = _Record(namespace, self._day, name)
        record.runs += 1
        return record

    def _write(self, record: _Record, _item: None) -> None:
        with self._lock:
            entries = dict(record.unsent)
        try:
            self._patch_or_create(record, entries)
        except ApiError as error:
            if error.is_transient or error.status == HTTPStatus.CONFLICT:
                raise
            # The CRD or the right is missing, or the namespace is going. A retry would not help.
            if not (self._has_warned or "being terminated" in error.words):
                self._has_warned = True
                log.warning("usage cannot be recorded", extra={"error": str(error)})
        with self._lock:
            record.unsent = {k: it for k, it in record.unsent.items() if it is not entries.get(k)}
        if time.monotonic() >= self._prune_at:
            self._prune_at = time.monotonic() + HOUR
            self._prune()

    def _patch_or_create(self, record: _Record, entries: dict[str, Json]) -> None:
        if not entries:
            return
        metadata: Json = {"annotations": {RUNS_ANNOTATION: str(record.runs)}}
        try:
            change = {"metadata": metadata, "spec": {"runs": entries}}
            self._api.patch(USAGE_RECORDS.path(record.namespace, record.name), change)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            body = {
                "apiVersion": USAGE_RECORDS.api_version,
                "kind": USAGE_RECORDS.kind,
                "metadata": metadata
                | {"name": record.name, "labels": {DAY_LABEL: str(record.day)}},
                "spec": {"runs": {key: without_nulls(each) for key, each in entries.items()}},
            }
            self._api.create(USAGE_RECORDS.path(record.namespace), body)

    def _prune(self) -> None:
        try:
            items = self._api.metadata_only().items(USAGE_RECORDS.path(self._namespace))
            stored = list(filter(None, map(_read_stored, items)))
            doomed, marked = choose_to_delete(stored, day_of(time.time() - KEPT_FOR))
            for each in marked:
                mark = {"metadata": {"annotations": {TRUNCATED_ANNOTATION: "true"}}}
                self._api.patch(USAGE_RECORDS.path(each.namespace, each.name), mark)
            for each in doomed:
                self._api.delete_if_present(USAGE_RECORDS.path(each.namespace, each.name))
        except ApiError as error:
            if not self._has_warned:
                log.warning("old usage records cannot be deleted", extra={"error": str(error)})


class Stored(NamedTuple):
    """Sorts from the oldest."""

    day: int
    created: str
    namespace: str
    name: str
    size: int


def _read_stored(item: Json) -> Stored | None:
    """None for an object that the operator did not write, which it leaves alone."""
    day, runs = labels_of(item).get(DAY_LABEL, ""), annotation(item, RUNS_ANNOTATION) or ""
    if not (day.isdecimal() and runs.isdecimal() and len(runs) < 10):
        return None
    where = (item["metadata"][key] for key in ("creationTimestamp", "namespace", "name"))
    created, namespace, name = where
    return Stored(int(day), created, namespace, name, min(int(runs), RUNS_OF_A_RECORD) + _OVERHEAD)


def choose_to_delete(stored: Iterable[Stored], first_day: int) -> tuple[list[Stored], list[Stored]]:
    """Returns the records to delete, and those that become a truncated namespace's oldest."""
    doomed: list[Stored] = []
    kept: dict[str, list[Stored]] = defaultdict(list)
    for each in sorted(stored, reverse=True):
        (doomed if each.day < first_day else kept[each.namespace]).append(each)
    largest = [(-sum(each.size for each in records), name) for name, records in kept.items()]
    heapq.heapify(largest)
    excess, truncated = -sum(size for size, _ in largest) - MOST_ENTRIES, set()
    while excess > 0:
        size, namespace = largest[0]
        doomed.append(oldest := kept[namespace].pop())
        heapq.heapreplace(largest, (size + oldest.size, namespace))
        excess -= oldest.size
        truncated.add(namespace)
    return doomed, [kept[namespace][-1] for namespace in sorted(truncated) if kept[namespace]]
