"""One namespace's history in one pool, as it is stored in a ConfigMap, and back.

This is a stored format: a field may be added, but none may be removed or change its meaning.
"""

import hashlib
import json
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import format_time
from hesrpt.backends.kube.records.fields import Size, Time, without_nulls
from hesrpt.inference.history import MOST_FAMILIES, RUNS_OF_A_FAMILY, RUNS_OF_A_USER, Record, Run
from hesrpt.inference.pauses import Pauses
from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import GROUP, Fields, parse_speedup, speedup_manifest, validated

HISTORY_LABEL = f"{GROUP}/history"
"""The label's value is the namespace whose jobs the record holds."""
_RECORD_KEY, _DAMAGED_KEY = "record.json", "damaged"
# This much damaged text leaves room for a whole new record in a ConfigMap's 1 MiB.
_LONGEST_DAMAGED = 150_000

_Pause = Annotated[float, Field(ge=0, le=MAX_SECONDS)]


class _Run(Fields):
    uid: str
    finish_time: Time
    family: str
    max_replicas: int
    size_seconds: Size
    declared_size_seconds: Size | None = None
    accurate: bool = False
    speedup: dict[str, Any] | None = None
    grow_pause_seconds: _Pause | None = None
    shrink_pause_seconds: _Pause | None = None
    size_at_speed_one_seconds: Size | None = None

    def build(self) -> Run:
        return Run(
            uid=self.uid,
            finished_at=self.finish_time,
            family=self.family,
            max_replicas=self.max_replicas,
            size=self.size_seconds,
            declared_size=self.declared_size_seconds,
            was_accurate=self.accurate,
            speedup=parse_speedup(self.speedup) if self.speedup else None,
            pauses=Pauses(self.grow_pause_seconds, self.shrink_pause_seconds),
            size_at_speed_one=self.size_at_speed_one_seconds,
        )


class _Record(Fields):
    version: Literal[1]
    pool: str
    namespace: str
    runs: list[_Run] = Field(max_length=RUNS_OF_A_USER + MOST_FAMILIES * RUNS_OF_A_FAMILY)


class StoredRecord(NamedTuple):
    """Either a `record`, or else the `damaged` text and the `error` that was found in it."""

    record: Record | None
    damaged: str = ""
    error: str = ""


def name_of(record: Record) -> str:
    """The ConfigMap's name. It is a hash, since the pool's name alone may fill a whole name."""
    digest = hashlib.sha256(f"{record.pool}/{record.user}".encode()).hexdigest()
    return f"hesrpt-history-{digest[:20]}"


def read_config_map(item: Json, _previous: object = None) -> StoredRecord:
    text = (item.get("data") or {}).get(_RECORD_KEY, "")
    try:
        fields = validated(_Record, json.loads(text), _RECORD_KEY)
        record = Record(fields.pool, fields.namespace, tuple(run.build() for run in fields.runs))
        if name_of(record) != item["metadata"]["name"]:
            raise InputError("it is another pool's or namespace's record")
    except (ValueError, RecursionError) as error:
        return StoredRecord(None, text[:_LONGEST_DAMAGED], str(error))
    return StoredRecord(record)


def config_map_of(record: Record, damaged: str = "") -> Json:
    runs = [_write_run(run) for run in record.runs]
    fields = {"version": 1, "pool": record.pool, "namespace": record.user, "runs": runs}
    data = {_RECORD_KEY: json.dumps(fields, separators=(",", ":"))}
    return {
        "metadata": {"name": name_of(record), "labels": {HISTORY_LABEL: record.user}},
        "data": data | ({_DAMAGED_KEY: damaged} if damaged else {}),
    }


def _write_run(run: Run) -> Json:
    fields = {
        "uid": run.uid,
        "finishTime": format_time(run.finished_at),
        "family": run.family,
        "maxReplicas": run.max_replicas,
        "sizeSeconds": run.size,
        "declaredSizeSeconds": run.declared_size,
        "accurate": run.was_accurate or None,
        "speedup": run.speedup and speedup_manifest(run.speedup),
        "growPauseSeconds": run.pauses.grow,
        "shrinkPauseSeconds": run.pauses.shrink,
        "sizeAtSpeedOneSeconds": run.size_at_speed_one,
    }
    return without_nulls(fields)
