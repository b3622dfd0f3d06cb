"""Just enough of an API server to test a client's own logic. tests/e2e has the real one."""

import re
from collections import defaultdict
from copy import deepcopy
from itertools import count
from types import SimpleNamespace

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.model.selectors import Selector


class FakeApi:
    """Collections by path. `events` is what the next watch will bring, errors included.

    A write changes no collection. It is noted in `writes`, and gets the next of its verb's
    `answers`, which may be an error. Lists ignore their query, unless `selects_by_label` is set.
    """

    find, delete_if_present = Api.find, Api.delete_if_present
    credentials = SimpleNamespace(host="https://cluster.invalid")

    def __init__(self):
        self.collections = {}
        self.events = []
        self.failures = {}
        self.watched_from = []
        self.selects_by_label = False
        self.reads = []
        self.writes = []
        self.answers = defaultdict(list)
        self._unwatched = defaultdict(list)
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

    def publish(self, path, item):
        """Puts it, and tells the next watch of that path."""
        self._unwatched[path].append({"type": "MODIFIED", "object": self.put(path, item)})

    def retract(self, path, name):
        """Removes it, and tells the next watch of that path."""
        self._unwatched[path].append({"type": "DELETED", "object": self.remove(path, name)})

    def quietly(self):
        return self

    items = Api.items

    def pages(self, path, query=None):
        self._read(path, query)
        items = self._items(path)
        if self.selects_by_label:
            selector = Selector.from_string(query["labelSelector"])
            items = [item for item in items if selector.matches(item["metadata"]["labels"])]
        yield {"metadata": {"resourceVersion": self.version}, "items": items}

    def get(self, path):
        self._read(path, None)
        if self.answers["GET"]:
            return self._answer("GET")
        collection, _, name = path.rpartition("/")
        for item in self._items(collection):
            if item["metadata"]["name"] == name:
                return item
        raise ApiError(404, "not found")

    def watch(self, path, query, seconds):
        self.watched_from.append(query["resourceVersion"])
        yield from self._unwatched.pop(path, ())
        while self.events:
            event = self.events.pop(0)
            if isinstance(event, Exception):
                raise event
            yield {"type": event[0], "object": event[1]}

    def create(self, path, body):
        return self._write("POST", path, body)

    def patch(self, path, body):
        return self._write("PATCH", path, body)

    def delete(self, path, preconditions=None):
        return self._write("DELETE", path, preconditions)

    def _read(self, path, query):
        self.reads.append((path, query))
        if path in self.failures:
            raise ApiError(self.failures[path], "refused")

    def _items(self, path):
        """Those put at this path, and those of its namespace that were put at the cluster's."""
        items = list(self.collections.get(path, {}).values())
        if found := re.fullmatch(r"(.*)/namespaces/([^/]+)(/.+)", path):
            everywhere = self.collections.get(found[1] + found[3], {}).values()
            items += [item for item in everywhere if item["metadata"]["namespace"] == found[2]]
        return deepcopy(items)

    def _write(self, verb, path, body):
        self.writes.append((verb, path, deepcopy(body)))
        self.version = str(next(self._versions))
        answer = self._answer(verb) if self.answers[verb] else {}
        return answer | {"metadata": answer.get("metadata", {}) | {"resourceVersion": self.version}}

    def _answer(self, verb):
        answer = self.answers[verb].pop(0)
        if isinstance(answer, Exception):
            raise answer
        return answer
