"""Keeps the history of finished jobs in ConfigMaps, in the operator's own namespace.

There is one ConfigMap for each pool and namespace. A damaged record is treated as empty, and its
text is kept beside the record that replaces it. If the ConfigMaps may not be listed, the history is
kept in memory only.
"""

import logging
from http import HTTPStatus

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import CONFIG_MAPS, Json
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.history import config_map_of, name_of
from hesrpt.inference.history import JobHistory, Record

log = logging.getLogger(__name__)


class HistoryStore:
    """Reads the history once, as this process becomes the leader and so the only writer."""

    def __init__(self, api: Api, caches: Caches) -> None:
        self._api, self._namespace = api, caches.history_namespace
        self._damaged: dict[str, str] = {}
        self.outbox: Outbox[str, Record] = Outbox("history", self._write, workers=1)
        self.history = JobHistory()
        if caches.history is None:
            return
        if error := caches.history.absence:
            # Nothing is written either, since that could replace records that were never read.
            log.warning("history is kept in memory only", extra={"error": str(error)})
            return
        stored = caches.history.records()
        for (_, name), each in stored.items():
            if each.record is None:
                self._damaged[name] = each.damaged
                fields = {"config_map": name, "error": each.error}
                log.warning("a damaged history record is set aside", extra=fields)
        self.history = JobHistory(
            (each.record for each in stored.values() if each.record),
            save=lambda record: self.outbox.put(name_of(record), record),
        )

    def _write(self, name: str, record: Record) -> None:
        if record.runs:
            self._patch_or_create(name, config_map_of(record, self._damaged.get(name, "")))
        else:
            self._api.delete_if_present(CONFIG_MAPS.path(self._namespace, name))
        # Later patches leave the damaged text where it is, and must not bring it back once removed.
        self._damaged.pop(name, None)

    def _patch_or_create(self, name: str, body: Json) -> None:
        try:
            self._api.quietly().patch(CONFIG_MAPS.path(self._namespace, name), body)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            self._api.create(CONFIG_MAPS.path(self._namespace), body)
