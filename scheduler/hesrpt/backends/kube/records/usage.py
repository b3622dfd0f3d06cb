"""A run's entry in a UsageRecord, and the names and labels of those objects.

A UsageRecord holds some of one namespace's runs, as they last stood on one day. Every amount counts
from the run's beginning. So an entry that is written twice, or into two records, does no harm: each
copy is one more reading of the same meter.

This is a stored format: a field may be added, but none may be removed or change its meaning.
"""

from typing import NamedTuple

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import format_micro_time, format_time
from hesrpt.backends.kube.records.fields import Amount, Time, without_nulls
from hesrpt.control.backend import UsageNote
from hesrpt.control.status import Phase
from hesrpt.model.durations import DAY, HOUR
from hesrpt.model.manifest import GROUP, Fields, validated

DAY_LABEL = f"{GROUP}/day"
"""The record's day in UTC, as a number such as 20260131, so that a selector can compare it."""
RUNS_ANNOTATION = f"{GROUP}/runs"
"""How many entries the record has, so that its size shows in a list of metadata."""
TRUNCATED_ANNOTATION = f"{GROUP}/truncated"
"""Marks the oldest record of a namespace whose older ones were deleted to make room."""
KEPT_FOR = 400 * DAY


class Entry(Fields):
    job: str
    pool: str = ""
    team: str = ""
    submitted_by: str = ""
    phase: Phase = Field(strict=False)
    start_time: Time
    time: Time
    """When the run ended, or else when this was written."""
    slot_seconds: Amount = 0.0
    slot_seconds_at: dict[Time, Amount] = Field(default_factory=dict)
    """Earlier readings, on the hour."""
    slots: int = Field(0, ge=0)
    slots_since: Time | None = None
    first_run_time: Time | None = None
    lost_work_seconds: Amount = 0.0
    slowdown: Amount | None = None
    moved: bool = False
    """At `time` the run left this pool or this team, and went on elsewhere."""


class Keyed(NamedTuple):
    """Up to any slash, `key` is the same for all entries of one run, also after a restore from a
    backup. The entry of a move adds its time, so that no later entry replaces it."""

    key: str
    entry: Json


def day_of(time: float) -> int:
    return int(format_time(time // DAY * DAY)[:10].replace("-", ""))


def write_entry(note: UsageNote) -> Keyed:
    """A field that has no value is null, so that a merge patch removes what it had."""
    job, pool, status, now, *_ = note
    meter, start = status.meter, status.start_time or now
    time = status.finish_time or now
    hour = time // HOUR * HOUR
    entry: Json = {
        "job": job.name,
        "pool": pool or None,
        "team": status.team or None,
        "submittedBy": status.submitted_by or None,
        "phase": status.phase.value,
        "startTime": format_time(start),
        "time": format_micro_time(time),
        "slotSeconds": round(meter.slot_seconds_at(time), 3),
        "slots": meter.slots or None,
        "slotsSince": format_micro_time(meter.since) if meter.since else None,
        "firstRunTime": meter.first_ran_at and format_time(meter.first_ran_at),
        "lostWorkSeconds": round(status.losses.work, 3) or None,
        "slowdown": status.slowdown if status.phase is Phase.SUCCEEDED else None,
    }
    if 0 < meter.since <= hour:
        entry["slotSecondsAt"] = {format_time(hour): round(meter.slot_seconds_at(hour), 3)}
    key = f"{job.name}@{round(start)}"
    if note.has_moved:
        return Keyed(f"{key}/{time:.3f}", entry | {"moved": True})
    return Keyed(key, entry)


def run_of(key: str) -> str:
    return key.partition("/")[0]


def read_entry(key: str, stored: object) -> Entry:
    """Raises InputError, naming the field, for an entry that the operator cannot have written."""
    return validated(Entry, without_nulls(stored) if isinstance(stored, dict) else stored, key)
