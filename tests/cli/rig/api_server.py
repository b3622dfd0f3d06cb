"""An API server in memory, which takes the place of the client's pool of connections.

Paths are written short: "ml/jobs/train" is the Job train in the namespace ml, and "nodes" is the
list of nodes. A request is named by its line, such as "PATCH ml/jobs/train", "WATCH nodes", or
"TRY ml/pods" for a dry run of creating one.
"""

import json
import math
import re
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import urllib3

from hesrpt.model.selectors import Selector
from tests.cli.rig.objects import KINDS, merged, path_of, stamp

NO_ANSWER = 0
_PATH = re.compile(r"/apis?/(v1|[^/]+/[^/]+)/(?:namespaces/([^/]+)/)?(([^/]+).*)")
_PATCH_TYPES = {dict: "application/merge-patch+json", list: "application/json-patch+json"}


class Refusal(Exception):  # noqa: N818
    def __init__(self, status, message="refused"):
        self.status, self.message = status, message


class Request(NamedTuple):
    verb: str
    path: str
    query: dict
    body: object
    headers: urllib3.HTTPHeaderDict
    timeout: urllib3.Timeout
    time: float

    @property
    def line(self):
        return f"{self.verb} {self.path}"


class Response:
    def __init__(self, status, chunks, headers=()):
        self.status, self._chunks = status, chunks
        self.headers = urllib3.HTTPHeaderDict(headers)

    def __iter__(self):
        return iter(self._chunks)

    def read(self):
        return b"".join(self._chunks)

    def close(self):
        pass

    release_conn = close


@dataclass
class _Fault:
    pattern: str
    status: int
    body: bytes
    headers: tuple
    times: float
    after: int
    lands: bool


class ApiServer:
    def __init__(self, clock):
        self.objects = {}
        self.documents = {
            "/version": {"gitVersion": "v1.37.1"},
            "/api/v1": {"resources": []},
            "/apis/hesrpt.io/v1alpha1": {
                "resources": [
                    {"name": "malleablejobs"},
                    {"name": "malleablepools"},
                    {"name": "usagerecords"},
                ]
            },
        }
        self.requests = []
        self.admission = []
        """Functions that see each new object, and may change it or raise a Refusal."""
        self.warnings = {}
        """The Warning header that goes with the answer to a line."""
        self.denied = []
        """Patterns of the rights that an access review denies, in the form of `rights_asked`."""
        self.rights_asked = []
        self.may_impersonate = True
        self.user = "ada"
        self.connection_pool_kw = {}
        self._clock, self._faults, self._events = clock, [], []
        self._logs = defaultdict(list)

    def add(self, *objects):
        for each in objects:
            self._store(path_of(each), self._stamped(each))

    def change(self, path, patch):
        self._store(path, merged(self.objects[path], patch))

    def remove(self, path):
        self._record("DELETED", path, self.objects.pop(path))

    def log(self, pod, *lines):
        self._logs[f"ml/pods/{pod}"] += [(self._clock.time(), line) for line in lines]

    def refuse(self, pattern, status, message="refused", **how):
        self.answer(pattern, status, json.dumps({"message": message}).encode(), **how)

    def answer(self, pattern, status, body, headers=(), times=math.inf, after=0, lands=False):
        """For the lines that match, `after` so many of them. With `lands`, a write takes effect."""
        self._faults.append(_Fault(pattern, status, body, headers, times, after, lands))

    def recover(self):
        self._faults.clear()

    def sent(self, pattern):
        return [each for each in self.requests if fnmatchcase(each.line, pattern)]

    def bodies(self, pattern):
        return [each.body for each in self.sent(pattern)]

    @property
    def writes(self):
        harmless = ("GET", "WATCH", "TRY", "ASK")
        return [each.line for each in self.requests if each.verb not in harmless]

    def request(self, method, url, body, headers, timeout, preload_content):
        """As urllib3's PoolManager has it."""
        request = self._read(method, urlsplit(url), body, headers, timeout)
        self.requests.append(request)
        fault = self._fault_for(request.line)
        if fault is None or fault.lands:
            response = self._respond(request)
        if fault is None:
            return response
        if fault.status == NO_ANSWER:
            raise urllib3.exceptions.ProtocolError("aborted") from ConnectionResetError("reset")
        return Response(fault.status, fault.body.splitlines(keepends=True), fault.headers)

    def _read(self, method, url, chunks, headers, timeout):
        query, path = dict(parse_qsl(url.query)), url.path
        found = _PATH.fullmatch(path)
        if found and KINDS.get(found[4], "_")[0] == found[1]:
            path = "/".join(filter(None, found.group(2, 3)))
        data = b"".join(chunks or ())
        body = json.loads(data) if data else None
        assert int(headers.get("Content-Length", 0)) == len(data)
        media = _PATCH_TYPES[type(body)] if method == "PATCH" else "application/json"
        assert (headers["Content-Type"], headers["Accept"][:16]) == (media, "application/json")
        verb = {
            ("POST", "All", None): "TRY",
            ("GET", None, "true"): "WATCH",
        }.get((method, query.get("dryRun"), query.get("watch")), method)
        verb = "ASK" if path.startswith("selfsubject") else verb
        return Request(verb, path, query, body, headers, timeout, self._clock.now)

    def _fault_for(self, line):
        for fault in self._faults:
            if fault.times and fnmatchcase(line, fault.pattern):
                fault.after -= 1
                if fault.after < 0:
                    fault.times -= 1
                    return fault
        return None

    def _respond(self, request):
        headers = [("Warning", each) for each in self.warnings.get(request.line, ())]
        try:
            answer, status = getattr(self, f"_{request.verb.lower()}")(request), 200
        except Refusal as refusal:
            answer, status = {"message": refusal.message}, refusal.status
        chunks = [json.dumps(answer).encode()] if isinstance(answer, dict) else answer
        return Response(status, chunks, headers)

    def _get(self, request):
        path = request.path
        if path in self.documents:
            return self.documents[path]
        if path.endswith("/log"):
            pod = self._find(path.removesuffix("/log"))
            if request.query["container"] not in [c["name"] for c in pod["spec"]["containers"]]:
                raise Refusal(400, "no such container")
            return self._log_lines(path.removesuffix("/log"), request.query)
        if path.endswith("/scale"):
            return _scale_of(self._find(path.removesuffix("/scale")))
        if path.startswith("/") or path.rpartition("/")[2] not in KINDS:
            return self._find(path)
        items = [each for at, each in sorted(self.objects.items()) if _lists(request, at, each)]
        first = int(request.query.get("continue", 0))
        last = first + int(request.query.get("limit", len(items)))
        more = {"continue": str(last)} if last < len(items) else {}
        metadata = {"resourceVersion": str(len(self._events))} | more
        return {"metadata": metadata, "items": items[first:last]}

    def _watch(self, request):
        seen = int(request.query["resourceVersion"])
        end = self._clock.now + int(request.query["timeoutSeconds"])
        while self._clock.wait_until(lambda: len(self._events) > seen, end - self._clock.now):  # noqa: B023
            kind, path, item = self._events[seen]
            seen += 1
            if _lists(request, path, item):
                yield json.dumps({"type": kind, "object": item}).encode()

    def _log_lines(self, pod, query):
        log, since = self._logs[pod], query.get("sinceTime", "2000-01-01T00:00:00Z")
        at = max(0, len(log) - int(query.get("tailLines", len(log))))

        def has_ended():
            return pod not in self.objects or self.objects[pod]["status"]["phase"] != "Running"

        while at < len(log) or (query.get("follow") == "true" and not has_ended()):
            self._clock.wait_until(lambda: at < len(log) or has_ended())  # noqa: B023
            for time, text in log[at:]:
                at += 1
                moment = datetime.fromtimestamp(time, UTC)
                if moment >= datetime.fromisoformat(since):
                    prefix = f"{moment:%FT%T.%f}Z " * (query.get("timestamps") == "true")
                    yield f"{prefix}{text}".encode(errors="surrogateescape")

    def _try(self, request):
        item = deepcopy(request.body)
        for judge in self.admission:
            judge(item)
        namespace, _, plural = request.path.rpartition("/")
        name = item["metadata"].get("name")
        if not namespace or item["metadata"].get("namespace", namespace) != namespace:
            raise Refusal(400, "the namespace is missing, or is not the object's")
        if f"{request.path}/{name}" in self.objects:
            raise Refusal(409, f'{plural} "{name}" already exists')
        return self._stamped(merged(item, {"metadata": {"namespace": namespace}}))

    def _post(self, request):
        item = self._try(request)
        return self._store(f"{request.path}/{item['metadata']['name']}", item)

    def _put(self, request):
        version = self._find(request.path)["metadata"]["resourceVersion"]
        if request.body["metadata"].get("resourceVersion") != version:
            raise Refusal(409, "the object has been modified")
        return self._store(request.path, request.body)

    def _patch(self, request):
        path = re.sub("/(scale|status)$", "", request.path)
        item = self._find(path)
        if isinstance(request.body, dict):
            return self._store(path, merged(item, request.body))
        # A JSON Patch's tests are not applied. A test that cares compares the whole body.
        for change in (each for each in request.body if each["op"] != "test"):
            patch = change["value"]
            for key in reversed(change["path"].split("/")[1:]):
                patch = {key: patch}
            item = merged(item, patch)
        return self._store(path, item)

    def _delete(self, request):
        item = self._find(request.path)
        if not request.body["preconditions"].items() <= item["metadata"].items():
            raise Refusal(409, "Precondition failed")
        self.remove(request.path)
        return item

    def _ask(self, request):
        if request.path == "selfsubjectreviews":
            return {"status": {"userInfo": {"username": self.user}}}
        asked = defaultdict(str, request.body["spec"]["resourceAttributes"])
        if (user := request.headers.get("Impersonate-User")) and not self.may_impersonate:
            raise Refusal(403, "cannot impersonate")
        assert KINDS[asked["resource"]][0].rpartition("/")[0] == asked["group"]
        path = "/".join(filter(None, map(asked.get, ("namespace", "resource", "name"))))
        words = (asked["verb"], path, asked["subresource"], user and f"as {user}")
        self.rights_asked.append(right := " ".join(filter(None, words)))
        return {"status": {"allowed": not any(fnmatchcase(right, each) for each in self.denied)}}

    def _find(self, path):
        if path not in self.objects:
            raise Refusal(404, f"{path} not found")
        return self.objects[path]

    def _stamped(self, item):
        uid = f"uid-{item.get('kind', 'object').lower()}-{item['metadata'].get('name')}"
        stamps = {"uid": uid, "generation": 1, "creationTimestamp": stamp(self._clock.now)}
        return item | {"metadata": stamps | item["metadata"]}

    def _store(self, path, item):
        self.objects[path] = self._record(
            "MODIFIED" if path in self.objects else "ADDED", path, item
        )
        return self.objects[path]

    def _record(self, kind, path, item):
        item = merged(item, {"metadata": {"resourceVersion": str(len(self._events) + 1)}})
        self._events.append((kind, path, item))
        return item


def _lists(request, path, item):
    """Of field selectors, it knows only the one for a name."""
    collection, _, name = path.rpartition("/")
    labels, fields = request.query.get("labelSelector"), request.query.get("fieldSelector", "")
    return (
        request.path in (collection, collection.rpartition("/")[2])
        and (not labels or _matches(labels, item["metadata"].get("labels", {})))
        and (not fields.startswith("metadata.name=") or fields == f"metadata.name={name}")
    )


def _matches(selector, labels):
    key, is_comparison, bound = selector.partition(">")
    if is_comparison:
        return labels.get(key, "").isdecimal() and int(labels[key]) > int(bound)
    return Selector.from_string(selector).matches(labels)


def _scale_of(item):
    selector = Selector.from_manifest(item["spec"]["selector"]).to_string()
    return {"spec": {"replicas": item["spec"]["replicas"]}, "status": {"selector": selector}}
