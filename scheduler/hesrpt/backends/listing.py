"""Keeps a backend's jobs, and tells each snapshot which of them differ from the last one's."""

from hesrpt.control.snapshot import JobView, JobViews


class JobListing:
    def __init__(self) -> None:
        self._views: dict[str, JobView] = {}
        self._changed: dict[str, JobView | None] = {}
        self._version = object()

    def put(self, view: JobView) -> None:
        if self._views.get(view.id.uid) != view:
            self._changed[view.id.uid] = view
        # Even if equal, since its stored status may differ in what equality leaves out.
        self._views[view.id.uid] = view

    def remove(self, uid: str) -> None:
        if self._views.pop(uid, None):
            self._changed[uid] = None

    def publish(self) -> JobViews:
        views = JobViews(self._views.values())
        views.follows, views.changed, views.version = self._version, self._changed, object()
        self._version, self._changed = views.version, {}
        return views
