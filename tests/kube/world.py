"""The operator's caches over a fake API server, and builders of the commonest objects."""

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.observe.views import Views
from hesrpt.control.snapshot import JobId
from tests.e2e.rig import objects
from tests.e2e.rig.client import collection
from tests.kube.fake_api import FakeApi
from tests.kube.virtual_time import stamp

JOB_ID = JobId("ns", "j", "uid-j")
"""Of the MalleableJob named j. The Job of that name has the uid job-j."""
JOB_PATH = "/apis/hesrpt.io/v1alpha1/namespaces/ns/malleablejobs/j"
INDEX = "batch.kubernetes.io/job-completion-index"
_CLUSTER_SCOPED = (
    *("Node", "Namespace", "MalleablePool", "PriorityClass"),
    *("DeviceClass", "ResourceSlice"),
)


class World:
    def __init__(self, **options):
        self.api = FakeApi()
        self.wakes = 0
        self.caches = Caches(self.api, catalogue(self.api), wake=self._wake, **options)
        self.views = Views(self.caches)

    def put(self, *items):
        """As the watch would bring each, which leaves the other records as they are."""
        for item in map(stored, items):
            path = collection(item["apiVersion"], item["kind"])
            self._informer(item)._take("MODIFIED", self.api.put(path, item))

    def delete(self, item):
        path, name = collection(item["apiVersion"], item["kind"]), item["metadata"]["name"]
        if name in self.api.collections.get(path, ()):
            self._informer(item)._take("DELETED", self.api.remove(path, name))

    def replace(self, item, successor):
        """With None, it is only deleted."""
        if successor:
            self.put(successor)
        else:
            self.delete(item)

    def manage(self, target, **spec):
        """Puts a workload with its MalleableJob."""
        self.put(target, objects.malleable_job(target, **spec))

    def submit(self, name, **pods):
        self.manage(job(name, **pods))

    def pool(self, name="default"):
        return self.views.snapshot(0).pools[name]

    def slots(self, pool="default"):
        return self.pool(pool).slots

    def view(self, name=None):
        [view] = [each for each in self.views.snapshot(0).jobs if name in (None, each.id.name)]
        return view

    def target(self, name=None):
        return self.view(name).target

    def _wake(self):
        self.wakes += 1

    def _informer(self, item):
        candidates = [*vars(self.caches).values(), *self.caches.workloads.values()]
        informers = (each for each in candidates if isinstance(each, Informer))
        return next(each for each in informers if each.resource.kind == item["kind"])


def stored(item, **metadata):
    """With what the API server adds to every object."""
    kind, name = item["kind"], item["metadata"]["name"]
    uid = f"uid-{name}" if kind == "MalleableJob" else f"{kind.lower()}-{name}"
    added = {"uid": uid, "generation": 1, "resourceVersion": "1", "creationTimestamp": stamp(0)}
    added |= {} if kind in _CLUSTER_SCOPED else {"namespace": "ns"}
    return item | {"metadata": added | item["metadata"] | metadata}


def annotated(item, **values):
    """With the project's own annotations: `max_replicas` stands for hesrpt.io/max-replicas."""
    added = {f"hesrpt.io/{key.replace('_', '-')}": value for key, value in values.items()}
    return stored(item, annotations=item["metadata"].get("annotations", {}) | added)


def labelled(item, pool="gpu"):
    """It consents by the pool label, and not by the annotation."""
    return stored(item, annotations={}, labels={"hesrpt.io/pool": pool})


def condition(type_, status="True", **fields):
    return {"type": type_, "status": status, **fields}


def with_condition(item, type_, **fields):
    return item | {"status": {"conditions": [condition(type_, **fields)]}}


def resource(api_version, kind, name, labels=None, **fields):
    metadata = {"name": name, "labels": labels or {}}
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, **fields}


def job(name, parallelism=0, **pods):
    selector = {"matchLabels": {"app": name}}
    return objects.job(name, pods, selector=selector, parallelism=parallelism)


def elastic_job(name, replicas, **pods):
    item = annotated(job(name, replicas, **pods), elastic="true")
    item["spec"] |= {"completionMode": "Indexed", "completions": replicas}
    return item


def malleable_job(status=None, **spec):
    """For the Job named j."""
    return stored(objects.malleable_job(job("j"), **spec)) | ({"status": status} if status else {})


def pod(name, node, app="other", requests=None, ready=True, spec=None, **metadata):
    item = objects.pod(name, {"app": app}, requests=requests, nodeName=node, **(spec or {}))
    item["metadata"] |= metadata
    return with_condition(item, "Ready", status=str(ready))


def cordoned(name):
    return objects.node(name) | {"spec": {"unschedulable": True}}


def dead(name):
    node = objects.node(name)
    node["status"]["conditions"] = [condition("Ready", "Unknown")]
    return node
