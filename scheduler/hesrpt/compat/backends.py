"""A backend that was written against a release has some members of FullBackend and not others, and
may tell of its changes through `JobViews`. This is the one place that finds out which."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from hesrpt.control.backend import Backend, Event, FullBackend, Resize, UsageNote, WriteResult
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.snapshot import Changes, JobId, JobView, Snapshot
from hesrpt.control.status import JobStatus


class JobViews(list[JobView]):
    """`changed` is, by uid, how these differ from the views whose `version` this `follows`."""

    version: object
    follows: object
    changed: Mapping[str, JobView | None]
    last_views: Mapping[str, JobView] = MappingProxyType({})

    def repeat(self, changes: Changes) -> None:
        """For a backend that wraps one of ours, and passes on only a snapshot's `jobs`."""
        self.follows = changes.before.version if isinstance(changes.before, JobViews) else object()
        self.version, self.changed, self.last_views = object(), changes.views, changes.last_views


def full_backend(backend: Backend) -> FullBackend:
    return backend if FullBackend in type(backend).__mro__ else _Completed(backend)  # type: ignore[return-value]


class _Completed(FullBackend):
    def __init__(self, real: Backend) -> None:
        self._real, self.history = real, getattr(real, "history", None)
        self._last: JobViews | None = None

    def snapshot(self) -> Snapshot:
        snapshot, last = self._real.snapshot(), self._last
        if not isinstance(views := snapshot.jobs, JobViews):
            return snapshot
        follows, self._last = last is not None and views.follows is last.version, views
        before, changed = (last, views.changed) if follows else (None, {})
        return snapshot._replace(changes=Changes(before, views, changed, views.last_views))

    def resize(self, requests: Sequence[Resize]) -> Sequence[WriteResult]:
        return self._real.resize(requests)

    def store(self, job: JobId, status: JobStatus) -> None:
        self._real.store(job, status)

    def announce(self, event: Event) -> None:
        self._real.announce(event)

    def store_pool(self, name: str, status: PoolStatus) -> None:
        if hasattr(self._real, "store_pool"):
            self._real.store_pool(name, status)

    def expire(self, job: JobId) -> None:
        if hasattr(self._real, "expire"):
            self._real.expire(job)

    def note_usage(self, note: UsageNote) -> None:
        if hasattr(self._real, "note_usage"):
            self._real.note_usage(note)

    def rent(self, pool: str, nodes: int) -> None:
        if hasattr(self._real, "rent"):
            self._real.rent(pool, nodes)
