"""Adds up what jobs used in a period, by namespace, team, user, pool or job."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from statistics import fmean
from typing import Self, TypeAlias

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.client.options import as_text
from hesrpt.client.usage_history import RunHistory, Stay, read_histories
from hesrpt.control.status import Phase
from hesrpt.model.collector import collector_paused
from hesrpt.model.durations import HOUR, parse_duration
from hesrpt.model.errors import InputError, quoted

GROUPINGS = ("namespace", "team", "user", "pool", "job")

Moment: TypeAlias = str | int | float | timedelta | date | datetime
"""A duration before now, or a date or a time. Without a zone, those are in UTC."""


@dataclass(frozen=True)
class Usage:
    """What one group of jobs used in a period. Each run of a job counts as a job."""

    group: dict[str, str]
    """Such as {"team": "nlp"}. A value is empty for the jobs that have no team, or no user."""
    jobs: int
    """Those that existed in the period. The next three count those that ended in it."""
    succeeded: int
    failed: int
    cancelled: int
    slot_hours: float
    lost_work_hours: float
    """Work that had to be done again, in hours on one replica."""
    mean_slowdown: float | None
    """Of the jobs that succeeded."""


@dataclass(frozen=True)
class UsageReport:
    since: datetime
    until: datetime
    namespace: str | None
    """The one namespace that was counted. None if all were."""
    by: Sequence[str]
    rows: Sequence[Usage]
    """The group that used the most comes first."""
    total: Usage


@dataclass(frozen=True)
class UsageQuery:
    since: float
    until: float
    by: Sequence[str]
    now: float

    @classmethod
    def of(cls, since: Moment, until: Moment | None, by: str | Sequence[str], now: float) -> Self:
        first = _time_of("--since", since, now)
        last = now if until is None else min(_time_of("--until", until, now), now)
        if first >= last:
            raise InputError(f"--since must be before {'now' if last == now else '--until'}")
        return cls(max(first, 0.0), max(last, 0.0), _groupings_in(by), now)

    @collector_paused()
    def report(self, api: Api, namespace: str | None, warn: Callable[[str], None]) -> UsageReport:
        found = read_histories(api, namespace, self.since, self.now, warn)
        runs = [run for run in found if run.start_time <= self.until and _end_of(run) > self.since]
        stays = [stay for run in runs for stay in run.stays(self.since, self.until)]
        groups: dict[tuple[str, ...], list[Stay]] = defaultdict(list)
        for stay in stays:
            values = (getattr(stay if name in Stay._fields else stay.run, name) for name in self.by)
            groups[tuple(values)].append(stay)
        rows = [
            self._usage_of(dict(zip(self.by, values, strict=True)), groups[values])
            for values in sorted(groups)
        ]
        rows.sort(key=lambda row: -row.slot_hours)
        since, until = (datetime.fromtimestamp(each, UTC) for each in (self.since, self.until))
        return UsageReport(since, until, namespace, self.by, rows, self._usage_of({}, stays))

    def _usage_of(self, group: dict[str, str], stays: Sequence[Stay]) -> Usage:
        ended = [it.run for it in stays if it.is_last and _end_of(it.run) <= self.until]
        succeeded = [run for run in ended if run.phase == Phase.SUCCEEDED]
        failed = sum(run.phase == Phase.FAILED for run in ended)
        slowdowns = [run.slowdown for run in succeeded if run.slowdown]
        return Usage(
            group,
            jobs=len({id(it.run) for it in stays}),
            succeeded=len(succeeded),
            failed=failed,
            cancelled=len(ended) - len(succeeded) - failed,
            slot_hours=sum(it.run.slot_seconds(it.since, it.until) for it in stays) / HOUR,
            lost_work_hours=sum(it.run.lost_seconds(it.since, it.until) for it in stays) / HOUR,
            mean_slowdown=fmean(slowdowns) if slowdowns else None,
        )


def _time_of(flag: str, moment: Moment, now: float) -> float:
    text = moment.isoformat() if isinstance(moment, date) else as_text(moment).strip()
    try:
        return parse_time(text) if "-" in text[1:5] else now - parse_duration(text)
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag}: {quoted(text)} is neither a duration, such as 7d or 12h, nor a date, such as "
            "2026-01-31 or 2026-01-31T09:00Z"
        ) from None


def _groupings_in(by: str | Sequence[str]) -> list[str]:
    words = [
        word.strip() for each in ([by] if isinstance(by, str) else by) for word in each.split(",")
    ]
    if wrong := [word for word in words or [""] if word not in GROUPINGS]:
        raise InputError(f"--by: {quoted(wrong[0])} is not one of {', '.join(GROUPINGS)}")
    # Jobs of one name in two namespaces are not the same job.
    return list(dict.fromkeys(["namespace"] * ("job" in words) + words))


def _end_of(run: RunHistory) -> float:
    """A run that had not ended when its job went was cancelled, when it was last noted."""
    return math.inf if run.is_present and not run.phase.is_final else run.last_time
