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

    def submit(self, name, gpus=0, only_node=None, is_broken=False):
        pods = {"start_delay": 2, "stop_delay": 2, "image": "missing" if is_broken else "none"}
        if gpus:
            pods["requests"] = {objects.GPU: gpus}
        if only_node is not None:
            pods["nodeSelector"] = {"kubernetes.io/hostname": f"node-{only_node}"}
        self._cluster.submit(objects.job(name, pods))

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
        yield from self._world_of(cluster)

    @pytest.fixture
    def gpu_world(self, cluster):
        cluster.add_nodes(2, **{objects.GPU: "4"})
        cluster.create(objects.pool("default", slot={objects.GPU: 1}))
        yield from self._world_of(cluster)

    def _world_of(self, cluster):
        api = Api(Credentials(cluster.plane.kubeconfig))
        caches = Caches(api, catalogue(api))
        caches.start()
        until(lambda: caches.wait_for_sync(1))
        backend = KubeBackend(api, caches)
        yield RealWorld(cluster, backend)
        backend.close()
        caches.stop()
