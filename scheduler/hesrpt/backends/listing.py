"""Keeps a backend's job views, and tells each snapshot which views differ from the last snapshot's.

A backend calls `put` and `remove` as jobs change. The cycle then looks only at those jobs, so a
long backlog that stands still costs almost nothing.
"""

from collections.abc import Mapping

from hesrpt.compat.backends import JobViews
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.snapshot import Changes, JobView, PoolView, Snapshot


class JobListing:
    def __init__(self) -> None:
        self._views: dict[str, JobView] = {}
        self._changed: dict[str, JobView | None] = {}
        self._last_views: dict[str, JobView] = {}
        self._listed: list[JobView] | None = None

    def get(self, uid: str) -> JobView | None:
        return self._views.get(uid)

    def put(self, view: JobView) -> None:
        if self._views.get(view.id.uid) != view:
            self._changed[view.id.uid] = view
        # Stored even if equal, since the status may differ in fields that equality leaves out.
        self._views[view.id.uid] = view

    def remove(self, uid: str, last_view: JobView | None = None) -> None:
        if self._views.pop(uid, None):
            self._changed[uid] = None
            if last_view:
                self._last_views[uid] = last_view

    def snapshot(
        self, now: float, pools: Mapping[str, PoolView], stored: Mapping[str, PoolStatus]
    ) -> Snapshot:
        jobs = JobViews(self._views.values())
        changes = Changes(self._listed, jobs, self._changed, self._last_views)
        jobs.repeat(changes)
        self._listed, self._changed, self._last_views = jobs, {}, {}
        return Snapshot(now, pools, jobs, stored, changes)
