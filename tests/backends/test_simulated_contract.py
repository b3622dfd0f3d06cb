import pytest

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import PowerLaw
from tests.contract import BackendContract


class SimulatedWorld:
    def __init__(self, nodes=4, slots=1):
        self.backend = SimulatedCluster(nodes, start_delay=2, stop_delay=2, slots_per_node=slots)
        self.add_nodes = self.backend.add_nodes
        self._jobs = {}

    def becomes(self, read, expected):
        for _ in range(100):
            if read() == expected:
                return
            self.backend.advance_to(self.backend.now + 0.1)
        assert read() == expected

    def submit(self, name, gpus=1, only_node=None, is_broken=False):
        job = self._jobs[name] = self.backend.submit(name, JobSpec(3600, PowerLaw(0.5)))
        job.slots_per_replica = gpus
        job.only_nodes = None if only_node is None else frozenset([only_node])
        job.trouble = Problem(Reason.PODS_NOT_READY, "ImagePullBackOff") if is_broken else None

    def scale(self, name, replicas, writer):
        self.backend.scale(self._jobs[name], replicas, writer)

    def finish(self, name):
        self.backend.finish(self._jobs[name])

    def delete(self, name):
        self.backend.delete(self._jobs[name])

    def report(self, name, fraction):
        self.backend.report(self._jobs[name], fraction)

    def fail_node(self):
        self.backend.fail_nodes(1)


class TestSimulatedBackend(BackendContract):
    @pytest.fixture
    def world(self):
        return SimulatedWorld()

    @pytest.fixture
    def gpu_world(self):
        return SimulatedWorld(2, slots=4)
