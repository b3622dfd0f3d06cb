"""Keeps a backend's jobs, and tells each snapshot which of them differ from the last one's."""

from hesrpt.control.snapshot import JobView, JobViews


class JobListing:
    def __init__(self) -> None:
        self._views: dict[str, JobView] = {}
        self._changed: dict[str, JobView | None] = {}
        self._last_views: dict[str, JobView] = {}
        self._version = object()

    def get(self, uid: str) -> JobView | None:
        return self._views.get(uid)

    def put(self, view: JobView) -> None:
        if self._views.get(view.id.uid) != view:
            self._changed[view.id.uid] = view
        # Even if equal, since its stored status may differ in what equality leaves out.
        self._views[view.id.uid] = view

    def remove(self, uid: str, last_view: JobView | None = None) -> None:
        if self._views.pop(uid, None):
            self._changed[uid] = None
            if last_view:
                self._last_views[uid] = last_view

    def publish(self) -> JobViews:
        views = JobViews(self._views.values())
        views.follows, views.changed, views.version = self._version, self._changed, object()
        views.last_views, self._last_views = self._last_views, {}
        self._version, self._changed = views.version, {}
        return views
