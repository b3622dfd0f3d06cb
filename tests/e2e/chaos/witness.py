"""Follows the cluster on its own connection, and keeps the true account of grants and work."""

import math
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress

import urllib3

from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.objects import GPU

API_TROUBLE = (urllib3.exceptions.HTTPError, RefusedError, ValueError)


def outcome_of(job):
    conditions = {c["type"] for c in job["status"].get("conditions", ()) if c["status"] == "True"}
    return "Succeeded" if "Complete" in conditions else "Failed" if "Failed" in conditions else None


def _requests_of(job):
    return job["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]


class Witness:
    def __init__(self, cluster, capacity, gpus):
        self.limit = capacity
        """No grow may take the grants above this."""
        self._gpus = gpus
        self.overgrants = []
        self.grows = 0
        self.work = defaultdict(float)
        self.speed_changes = defaultdict(list)
        """For each job, when its speed changed and by how much."""
        self._cluster = cluster
        self._objects = {"Job": {}, "Pod": {}}
        self._dead_nodes = set()
        self._speeds = {}
        self._counted_to = time.monotonic()
        self._lock = threading.Lock()
        self._stopped = False
        for api_version, kind in (("batch/v1", "Job"), ("v1", "Pod")):
            path = cluster.path(api_version, kind)
            threading.Thread(target=self._follow, args=(path, kind), daemon=True).start()

    def stop(self):
        self._stopped = True

    def granted(self, needing="cpu"):
        jobs = [job for job in list(self._objects["Job"].values()) if needing in _requests_of(job)]
        # A Job with a pod that has ended gets no more, whatever its parallelism says.
        ending = {
            pod["metadata"]["labels"]["app"]
            for pod in list(self._objects["Pod"].values())
            if pod["status"]["phase"] in ("Succeeded", "Failed")
        }
        return sum(
            job["spec"]["parallelism"]
            for job in jobs
            if job["metadata"]["name"] not in ending
            and not (job["status"].get("succeeded") or job["status"].get("conditions"))
            and not job["status"].get("uncountedTerminatedPods")
        )

    def set_node_alive(self, node, alive):
        with self._lock:
            (self._dead_nodes.discard if alive else self._dead_nodes.add)(node)
            self._count()

    def _follow(self, path, kind):
        while not self._stopped:
            with suppress(*API_TROUBLE):
                listed = self._cluster.api.get(path)
                with self._lock:
                    self._objects[kind] = {
                        each["metadata"]["name"]: each for each in listed["items"]
                    }
                    self._count()
                for event in self._cluster.api.watch(path, listed["metadata"]["resourceVersion"]):
                    if self._stopped:
                        break
                    self._take(kind, event["type"], event["object"])
            time.sleep(0.1)

    def _take(self, kind, change, item):
        name = item["metadata"]["name"]
        with self._lock:
            before = self._objects[kind].pop(name, None)
            if change != "DELETED":
                self._objects[kind][name] = item
            self._count()
            if (
                kind == "Job"
                and before
                and item["spec"]["parallelism"] > before["spec"]["parallelism"]
            ):
                self.grows += 1
                if (granted := self.granted()) > self.limit:
                    self.overgrants.append(f"growing {name} made {granted} of {self.limit}")
                if GPU in _requests_of(item) and (granted := self.granted(GPU)) > self._gpus:
                    self.overgrants.append(f"growing {name} made {granted} of {self._gpus} GPUs")

    def _count(self):
        now = time.monotonic()
        running = Counter(
            pod["metadata"]["labels"]["app"]
            for pod in self._objects["Pod"].values()
            if pod["status"]["phase"] == "Running"
            and "deletionTimestamp" not in pod["metadata"]
            and pod["spec"]["nodeName"] not in self._dead_nodes
        )
        for name, job in self._objects["Job"].items():
            # Once a pod of a work queue has succeeded, the rest run on whatever the parallelism.
            most = math.inf if job["status"].get("succeeded") else job["spec"]["parallelism"]
            speed = math.sqrt(min(running[name], most))
            earlier = self._speeds.get(name, 0.0)
            self.work[name] += earlier * (now - self._counted_to)
            if speed != earlier:
                self.speed_changes[name].append((now, speed - earlier))
            self._speeds[name] = speed
        self._counted_to = now
