"""Records Kubernetes Events, with the limits that the Go client has and the Python one lacks.

Each object may have a burst of Events for one reason, and after that one a minute. A message that
was sent before raises the count of its earlier Event, and creates no new one.
"""

import logging
import time
import uuid
from collections import OrderedDict
from dataclasses import dataclass, field
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import EVENTS, Resource
from hesrpt.backends.kube.client.throttle import TokenBucket
from hesrpt.backends.kube.client.times import format_time
from hesrpt.control.backend import Event

log = logging.getLogger(__name__)

_BURST = 25
_PER_SECOND = 1 / 60
_MOST_REMEMBERED = 2048
_LONGEST_MESSAGE = 1000


@dataclass(slots=True)
class _Series:
    """One object's Events for one reason."""

    allowance: TokenBucket = field(default_factory=lambda: TokenBucket(_PER_SECOND, _BURST))
    sent: dict[str, tuple[str, int]] = field(default_factory=dict)
    """The name and the count of the Event for each message."""


class EventRecorder:
    """An Event that cannot be written is dropped. Call this from one thread only."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._series: OrderedDict[tuple[str, str], _Series] = OrderedDict()

    def record_about(self, event: Event, about: Resource) -> None:
        """`about` is the kind of the object that `event.job` names."""
        key = (event.job.uid, event.reason)
        series = self._series[key] = self._series.pop(key, _Series())
        if len(self._series) > _MOST_REMEMBERED:
            self._series.popitem(last=False)
        if not series.allowance.try_take():
            return
        earlier = series.sent.pop(event.message, None)
        try:
            repeated = self._repeat(event, *earlier) if earlier else None
            series.sent[event.message] = repeated or self._create(event, about)
        except ApiError as error:
            log.debug("dropped an Event", extra={"job": str(event.job), "error": str(error)})
        if len(series.sent) > _BURST:
            del series.sent[next(iter(series.sent))]

    def _repeat(self, event: Event, name: str, count: int) -> tuple[str, int] | None:
        changes = {"count": count + 1, "lastTimestamp": format_time(time.time())}
        try:
            self._api.patch(EVENTS.path(event.job.namespace, name), changes)
        except ApiError as error:
            if error.status == HTTPStatus.NOT_FOUND:
                return None
            raise
        return name, count + 1

    def _create(self, event: Event, about: Resource) -> tuple[str, int]:
        job, now = event.job, format_time(time.time())
        name = f"{job.name[:200].rstrip('.-')}.{time.time_ns():x}{uuid.uuid4().hex[:4]}"
        body = {
            "metadata": {"name": name},
            "involvedObject": {
                "apiVersion": about.api_version,
                "kind": about.kind,
                **job._asdict(),
            },
            "type": "Warning" if event.warning else "Normal",
            "reason": str(event.reason),
            "message": event.message[:_LONGEST_MESSAGE],
            "source": {"component": "hesrpt"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        self._api.create(EVENTS.path(job.namespace), body)
        return name, 1
