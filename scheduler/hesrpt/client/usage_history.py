"""Reads what is known of each run's usage: its entries in UsageRecords, and its job's status.

Each is a reading of the run's meter. The usage of a period is the difference between the readings
at its two ends, and between readings the meter is taken to have risen steadily.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import USAGE_RECORDS, Json
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.backends.kube.records.usage import (
    DAY_LABEL,
    KEPT_FOR,
    TRUNCATED_ANNOTATION,
    Entry,
    day_of,
    read_entry,
    run_of,
    write_entry,
)
from hesrpt.backends.kube.user.lookups import list_jobs
from hesrpt.control.backend import UsageNote
from hesrpt.control.status import Phase
from hesrpt.model.durations import DAY, format_duration
from hesrpt.model.errors import InputError

# A record may be 100 times as large as most objects.
_RECORDS_IN_A_PAGE = 25

_Readings = list[tuple[float, float]]


@dataclass(slots=True)
class RunHistory:
    namespace: str
    job: str
    start_time: float
    pool: str = ""
    team: str = ""
    user: str = ""
    phase: Phase = Phase.PENDING
    slowdown: float | None = None
    last_time: float = -1.0
    is_present: bool = False
    """Whether its MalleableJob is still in the cluster, on this run."""
    _slot_seconds: _Readings = field(default_factory=list)
    _lost_seconds: _Readings = field(default_factory=list)
    _moves: tuple[tuple[float, str, str], ...] = ()

    def add(self, entry: Entry, *, is_present: bool = False) -> None:
        if entry.moved:
            self._moves += ((entry.time, entry.pool, entry.team),)
        # A move leaves two entries of one time, and the one that says `moved` is the earlier.
        is_latest = entry.time > self.last_time if entry.moved else entry.time >= self.last_time
        if is_present or is_latest:
            self.pool, self.team = entry.pool or self.pool, entry.team or self.team
            self.user, self.phase = entry.submitted_by or self.user, entry.phase
            self.slowdown, self.last_time, self.is_present = entry.slowdown, entry.time, is_present
        self._slot_seconds += [*entry.slot_seconds_at.items(), (entry.time, entry.slot_seconds)]
        if entry.slots_since is not None and entry.slots_since < entry.time:
            held_since = entry.slots * (entry.time - entry.slots_since)
            self._slot_seconds.append((entry.slots_since, entry.slot_seconds - held_since))
        self._lost_seconds.append((entry.time, entry.lost_work_seconds))

    def stays(self, since: float, until: float) -> Iterator["Stay"]:
        """The parts of a period that the run spent in each pool and team."""
        for end, pool, team in (*sorted(self._moves), (math.inf, self.pool, self.team)):
            if since < min(end, until):
                yield Stay(self, pool or self.pool, team, since, min(end, until), end == math.inf)
                since = end

    def slot_seconds(self, since: float, until: float) -> float:
        return self._rise(self._slot_seconds, since, until)

    def lost_seconds(self, since: float, until: float) -> float:
        return self._rise(self._lost_seconds, since, until)

    def _rise(self, readings: _Readings, since: float, until: float) -> float:
        ordered = sorted(readings)
        ordered.insert(0, (min(self.start_time, ordered[0][0]), 0.0))
        return max(0.0, _value_at(ordered, until) - _value_at(ordered, since))


class Stay(NamedTuple):
    run: RunHistory
    pool: str
    team: str
    since: float
    until: float
    is_last: bool


def _value_at(readings: _Readings, time: float) -> float:
    after = bisect_right(readings, time, key=lambda reading: reading[0])
    if after in (0, len(readings)):
        return readings[max(after - 1, 0)][1]
    (start, low), (end, high) = readings[after - 1], readings[after]
    return low + (high - low) * (time - start) / (end - start)


def read_histories(
    api: Api, namespace: str | None, since: float, now: float, warn: Callable[[str], None]
) -> list[RunHistory]:
    """Every run that may have used anything after `since`. With None, in all namespaces."""
    runs: dict[tuple[str, str], RunHistory] = {}

    def add(namespace: str, key: str, stored: object, *, is_present: bool = False) -> None:
        entry, run = read_entry(key, stored), (namespace, run_of(key))
        if run not in runs:
            runs[run] = RunHistory(namespace, entry.job, entry.start_time)
        runs[run].add(entry, is_present=is_present)

    # Jobs are read first, since one that is deleted meanwhile is then in the records.
    jobs = list_jobs(api, namespace)
    for record in _records(api, namespace, since, now, warn):
        metadata, errors = record["metadata"], []
        for key, stored in (record["spec"].get("runs") or {}).items():
            try:
                add(metadata["namespace"], key, stored)
            except InputError as error:
                errors.append(error)
        if errors:
            name = f"{metadata['namespace']}/{metadata['name']}"
            warn(f"UsageRecord {name} has {len(errors)} damaged, and left out: {errors[0]}")
    for job in jobs:
        if job.status and job.status.start_time:
            note = UsageNote(job.declaration.id, job.pool, job.status, now)
            add(note.job.namespace, *write_entry(note), is_present=True)
    return list(runs.values())


def _records(
    api: Api, namespace: str | None, since: float, now: float, warn: Callable[[str], None]
) -> Iterator[Json]:
    if since < now - KEPT_FOR:
        warn(f"Jobs that were deleted over {format_duration(KEPT_FOR)} ago are not on record.")
    # The day before has the readings from which the period starts.
    query = {
        "labelSelector": f"{DAY_LABEL}>{day_of(since - 2 * DAY)}",
        "limit": str(_RECORDS_IN_A_PAGE),
    }
    try:
        for page in api.pages(USAGE_RECORDS.path(namespace), query):
            for record in page.get("items") or ():
                day = labels_of(record)[DAY_LABEL]
                if annotation(record, TRUNCATED_ANNOTATION) and int(day) >= day_of(since):
                    warn(
                        f"The record of namespace {record['metadata']['namespace']} is whole only "
                        f"after {day[:4]}-{day[4:6]}-{day[6:]}. Older usage was dropped for room."
                    )
                yield record
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        warn(
            "The UsageRecord CRD is not installed, so jobs that were deleted are not counted. An "
            "administrator can upgrade the chart, or run `kubectl apply -f manifests/crds/`."
        )
