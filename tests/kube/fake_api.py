"""Just enough of an API server to test a client's own logic. tests/e2e has the real one."""

from copy import deepcopy
from itertools import count

from hesrpt.backends.kube.client.api import ApiError


class FakeApi:
    """Collections by path. `events` is what the next watch will bring, errors included."""

    def __init__(self):
        self.collections = {}
        self.events = []
        self.failures = {}
        self.watched_from = []
        self._versions = count(1)
        self.version = "0"

    def put(self, path, item):
        self.version = str(next(self._versions))
        stamps = {"uid": f"uid-{item['metadata']['name']}", "generation": 1}
        stamps["creationTimestamp"] = "2026-01-01T00:00:00Z"
        item = item | {"metadata": stamps | item["metadata"] | {"resourceVersion": self.version}}
        self.collections.setdefault(path, {})[item["metadata"]["name"]] = item
        return item

    def remove(self, path, name):
        self.version = str(next(self._versions))
        item = self.collections[path].pop(name)
        return item | {"metadata": item["metadata"] | {"resourceVersion": self.version}}

    def quietly(self):
        return self

    def pages(self, path, query=None):
        if path in self.failures:
            raise ApiError(self.failures[path], "refused")
        items = deepcopy(list(self.collections.get(path, {}).values()))
        yield {"metadata": {"resourceVersion": self.version}, "items": items}

    def watch(self, path, query, seconds):
        self.watched_from.append(query["resourceVersion"])
        while self.events:
            event = self.events.pop(0)
            if isinstance(event, Exception):
                raise event
            yield {"type": event[0], "object": event[1]}
