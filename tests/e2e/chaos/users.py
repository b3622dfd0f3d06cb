"""Users who keep submitting, re-applying, finishing, failing and deleting jobs. Some of the
jobs need a GPU, and some name an image that does not exist."""

import random
import threading
from collections import Counter
from contextlib import suppress
from itertools import count

from tests.e2e.chaos.witness import API_TROUBLE
from tests.e2e.rig import objects

_PAUSE = 2.0
_JOBS_AT_ONCE = 5
_QUIRKS = ["plain"] * 6 + ["with a GPU"] * 3 + ["with a broken image"]


class Users:
    def __init__(self, cluster, seed):
        self.deleted = set()
        self.done = Counter()
        self._cluster = cluster
        self._chance = random.Random(seed)
        self._numbers = count()
        self._broken = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def _run(self):
        while not self._stopping.wait(self._chance.uniform(0, 2 * _PAUSE)):
            with suppress(*API_TROUBLE):
                self._act()

    def _act(self):
        cluster, chance = self._cluster, self._chance
        widths = cluster.widths()
        if len(widths) < _JOBS_AT_ONCE:
            pods = {"start_delay": chance.choice([0, 1]), "stop_delay": chance.choice([0, 2])}
            name, quirk = f"job-{next(self._numbers)}", chance.choice(_QUIRKS)
            self.done[quirk] += 1
            if quirk == "with a GPU":
                pods["requests"] = {"cpu": 3, objects.GPU: 1}
            elif quirk == "with a broken image":
                pods["image"] = "missing"
                self._broken.add(name)
            job = objects.job(name, pods, backoffLimit=0)
            cluster.submit(job, chance.randrange(3000, 9000), minReplicas=chance.choice([1, 1, 3]))
            return
        name = chance.choice(sorted(widths))
        ending = chance.choice(["Succeeded"] * 4 + ["Failed", "deleted"] + ["re-applied"] * 2)
        if ending == "re-applied":
            self.done[ending] += 1
            cluster.api.patch(cluster.path("batch/v1", "Job", name), {"spec": {"parallelism": 0}})
            cluster.edit(name, size=chance.randrange(3000, 9000))
        elif ending == "deleted" or (name in self._broken and ending == "Failed"):
            self.deleted.add(name)
            cluster.api.delete(cluster.path("batch/v1", "Job", name))
            cluster.api.delete(cluster.mjob_path(name))
        else:
            for pod in cluster.pods(name):
                cluster.end_pod(pod, ending)
