"""One test's view of the control plane: a namespace of its own, and verbs for what users do."""

import threading
import uuid
from contextlib import contextmanager, suppress

import urllib3
import yaml

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError, collection
from tests.e2e.rig.waiting import until

_UNFINISHED = "fieldSelector=status.phase!=Succeeded,status.phase!=Failed"


class Cluster:
    def __init__(self, plane):
        self.plane = plane
        self.api = plane.client()
        self.namespace = f"test-{uuid.uuid4().hex[:8]}"
        self._paths = {}
        self.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": self.namespace}})
        until(lambda: self.api.find(self.path("v1", "ServiceAccount", "default")))

    def path(self, api_version, kind, name=""):
        return f"{collection(api_version, kind, self.namespace)}/{name}".rstrip("/")

    def path_of(self, item):
        return self.path(item["apiVersion"], item["kind"], item["metadata"]["name"])

    def kubectl(self, *args, **options):
        return self.plane.run("kubectl", f"--namespace={self.namespace}", *args, **options)

    # Doing.

    def create(self, *items):
        for item in items:
            self._paths[self.path(item["apiVersion"], item["kind"])] = item["kind"]
            self.api.call("POST", self.path(item["apiVersion"], item["kind"]), item)
        return items[0]

    def apply(self, *items):
        self.kubectl("apply", "-f", "-", stdin=yaml.safe_dump_all(items))

    def add_nodes(self, count, prefix="node", **options):
        self.create(*(objects.node(f"{prefix}-{index}", **options) for index in range(count)))

    def submit(self, target, size="1h", **spec):
        """Create a workload and its MalleableJob. A name alone stands for a work-queue Job."""
        target = objects.job(target) if isinstance(target, str) else target
        return self.create(target, objects.malleable_job(target, size, **spec))

    def edit(self, name, **spec):
        self.api.patch(self.mjob_path(name), {"spec": spec})

    def report(self, name, progress):
        annotations = {"hesrpt.io/progress": str(progress)}
        self.api.patch(self.mjob_path(name), {"metadata": {"annotations": annotations}})

    def set_node_ready(self, name, ready):
        conditions = [{"type": "Ready", "status": "True" if ready else "Unknown"}]
        self.api.patch(f"/api/v1/nodes/{name}/status", {"status": {"conditions": conditions}})

    def end_pod(self, pod, phase="Succeeded", exit_code=None):
        # kwok would start a Pending pod all the same, and so bring it back to life.
        if pod["status"]["phase"] != "Running":
            return
        status = {"phase": phase}
        if exit_code is not None:
            container = {key: pod["spec"]["containers"][0][key] for key in ("name", "image")}
            status["containerStatuses"] = [
                container | {"state": {"terminated": {"exitCode": exit_code}}}
            ]
        with suppress(RefusedError):
            path = self.path("v1", "Pod", pod["metadata"]["name"])
            self.api.patch(f"{path}/status", {"status": status})

    def complete(self, name):
        """End a Job's pods, as they come, until it is complete."""

        def is_complete():
            for pod in self.pods(name):
                self.end_pod(pod)
            return "Complete" in self.job_conditions(name)

        until(is_complete, what=f"Job {name} to complete")

    def clean_up(self):
        for kind in ("MalleableJob", "Job", "Deployment", "StatefulSet", "ReplicaSet"):
            version = {"MalleableJob": "hesrpt.io/v1alpha1", "Job": "batch/v1"}.get(kind, "apps/v1")
            self.api.delete(self.path(version, kind))
        self.api.delete(self.path("v1", "Namespace", self.namespace))
        self.api.delete(self.path("v1", "Pod"), gracePeriodSeconds=0)
        self.api.delete(self.path("hesrpt.io/v1alpha1", "MalleablePool"))
        self.api.delete(self.path("v1", "Node"))
        self.api.delete(f"{self.path('scheduling.k8s.io/v1', 'PriorityClass')}?labelSelector=test")
        for path, kind in self._paths.items():
            if kind.startswith(("Validating", "Mutating")) or kind in (
                "DeviceClass",
                "ResourceSlice",
            ):
                self.api.delete(path)

        def is_empty():
            self.api.delete(self.path("v1", "Pod"), gracePeriodSeconds=0)
            return not self.pods()

        until(is_empty, 60)

    # Looking.

    def get(self, item):
        return self.api.get(self.path_of(item))

    def mjob_path(self, name=""):
        return self.path("hesrpt.io/v1alpha1", "MalleableJob", name)

    def status(self, name):
        return self.api.get(self.mjob_path(name)).get("status", {})

    def statuses(self):
        jobs = self.api.items(self.mjob_path())
        return {each["metadata"]["name"]: each.get("status", {}) for each in jobs}

    def phase(self, name):
        return self.status(name).get("phase")

    def condition(self, name, type_):
        conditions = self.status(name).get("conditions", ())
        return next((each for each in conditions if each["type"] == type_), {})

    def reason(self, name, type_):
        return self.condition(name, type_).get("reason")

    def job_conditions(self, name):
        status = self.api.get(self.path("batch/v1", "Job", name))["status"]
        return {each["type"] for each in status.get("conditions", ()) if each["status"] == "True"}

    def widths(self):
        """The parallelism of every Job that has not ended."""
        return {
            each["metadata"]["name"]: each["spec"]["parallelism"]
            for each in self.api.items(self.path("batch/v1", "Job"))
            if not {"Complete", "Failed"}
            & {c["type"] for c in each["status"].get("conditions", ())}
        }

    def pods(self, app=None):
        """Those that hold a node or wait for one, terminating or not."""
        selector = f"&labelSelector=app={app}" if app else ""
        return self.api.items(f"{self.path('v1', 'Pod')}?{_UNFINISHED}{selector}")

    def running(self, app=None):
        return sum(
            pod["status"]["phase"] == "Running" and "deletionTimestamp" not in pod["metadata"]
            for pod in self.pods(app)
        )

    def events(self, name, reason):
        selector = f"fieldSelector=involvedObject.name={name},reason={reason}"
        events = self.api.items(f"{self.path('v1', 'Event')}?{selector}")
        return [each for each in events if each["involvedObject"]["kind"] == "MalleableJob"]

    def operator_writes(self):
        """From the audit log: what the operator has written, or tried to, in this namespace.

        The usage that it notes on the hour is left out, since that may fall within any test.
        """
        return [
            entry
            for entry in self.plane.audit_log()
            if entry["verb"] not in ("get", "list", "watch")
            and entry.get("objectRef", {}).get("namespace") == self.namespace
            and not (
                entry["objectRef"]["resource"] == "usagerecords"
                and entry["requestReceivedTimestamp"][14:18] == "00:0"
            )
        ]

    @contextmanager
    def never_more_pods_than(self, limit):
        """Follows every event, so that an excess is caught however briefly it lasts."""
        path = f"{self.path('v1', 'Pod')}?{_UNFINISHED}"
        listed = self.api.get(path)
        names = {pod["metadata"]["name"] for pod in listed["items"]}
        counts, faults = [len(names)], []

        def follow():
            try:
                for event in self.api.watch(path, listed["metadata"]["resourceVersion"]):
                    update = names.discard if event["type"] == "DELETED" else names.add
                    update(event["object"]["metadata"]["name"])
                    counts.append(len(names))
            except (urllib3.exceptions.HTTPError, RefusedError) as error:
                faults.append(error)

        threading.Thread(target=follow, daemon=True).start()
        yield
        assert not faults
        assert len(counts) > 1, "no pod came or went, so nothing was checked"
        assert max(counts) <= limit
