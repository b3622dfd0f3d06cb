import pytest

from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.kinds.catalogue import catalogue
from tests.contract import BackendContract
from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, until


class RealWorld:
    becomes = staticmethod(becomes)

    def __init__(self, cluster, backend):
        self.backend = backend
        self.finish = cluster.complete
        self.report = cluster.report
        self._cluster = cluster

    def submit(self, name):
        self._cluster.submit(objects.job(name, {"start_delay": 2, "stop_delay": 2}))

    def scale(self, name, replicas, writer):
        path = f"{self._cluster.path('batch/v1', 'Job', name)}?fieldManager={writer}"
        self._cluster.api.patch(path, {"spec": {"parallelism": replicas}})

    def delete(self, name):
        self._cluster.api.delete(self._cluster.mjob_path(name))

    def add_nodes(self, count):
        self._cluster.add_nodes(count, "late")

    def fail_node(self):
        self._cluster.set_node_ready("node-0", False)


class TestKubeBackend(BackendContract):
    @pytest.fixture
    def world(self, cluster):
        cluster.add_nodes(4)
        api = Api(Credentials(cluster.plane.kubeconfig))
        caches = Caches(api, catalogue(api))
        caches.start()
        until(lambda: caches.wait_for_sync(1))
        backend = KubeBackend(api, caches)
        yield RealWorld(cluster, backend)
        backend.close()
        caches.stop()
