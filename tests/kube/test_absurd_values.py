"""No quantity, count or duration that the API server takes harms a job other than its own."""

import pytest

from hesrpt.backends.kube.observe import views
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.runtime.operator import Operator
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import World, job, pod

INT32, INT64 = 2**31 - 1, 2**63 - 1
ELASTIC = {"hesrpt.io/elastic": "true"}
CLAIM = {"devices": {"requests": [{"exactly": {"deviceClassName": "c", "count": INT64}}]}}

pytestmark = pytest.mark.filterwarnings("error")


class Cluster(World):
    """Two nodes of 8 GPUs, a sound job, and an operator whose resizes are only noted."""

    def __init__(self, slot):
        super().__init__()
        self.now, self.statuses = 2e9, {}
        self.put(objects.pool("default", slot=slot))
        self.put(*(objects.node(name, cpu="8", **{GPU: "8"}) for name in "ab"))
        self.submit("sound", requests={GPU: "1", "cpu": "1"})

    def snapshot(self):
        return self.views.snapshot(self.now)

    def resize(self, requests):
        return [WriteResult(Verdict.STALE) for _ in requests]

    def store(self, job_id, status):
        self.statuses[job_id.name] = status

    def announce(self, event):
        assert event.reason != "SetAside", event.message

    def run(self):
        operator = Operator(self)
        for self.now in (2e9, 2e9 + 1, 2e9 + 2):
            operator.step()
        return self.statuses["sound"].desired_replicas

    def reasons(self, name):
        return {condition.reason for condition in self.statuses[name].conditions}


@pytest.fixture(params=[{GPU: 1, "cpu": 1}, {}], ids=["slots", "nodes"])
def cluster(request):
    return Cluster(request.param)


def with_its_job(target, **spec):
    return [target, objects.malleable_job(target, **spec)]


def ray(**group):
    workers = {"groupName": "g", "replicas": 1, "template": objects.template()} | group
    return objects.consenting("ray.io/v1", "RayCluster", "odd", {"workerGroupSpecs": [workers]})


def elastic(replica_range):
    item = job("odd", 1)
    item["metadata"]["annotations"] |= ELASTIC | {"hesrpt.io/replica-range": replica_range}
    item["spec"] |= {"completionMode": "Indexed", "completions": 1}
    return item


@pytest.mark.parametrize("requests", [{GPU: "1e19"}, {"cpu": "100E"}, {"cpu": "1e5000"}], ids=str)
@pytest.mark.parametrize("parkable", [True, False])
@pytest.mark.parametrize("node", ["", "a"])
def test_a_job_that_asks_for_absurdly_much_cannot_land_and_takes_nothing(
    cluster, requests, parkable, node
):
    cluster.put(*with_its_job(job("odd", 1, requests=requests), parkable=parkable))
    cluster.put(pod("p", node, "odd", requests, ready=bool(node)))

    assert cluster.run() >= cluster.slots() - 1
    assert "CannotLand" in cluster.reasons("odd")


ODD = {
    "parallelism": lambda: with_its_job(job("odd", INT32)),
    "a tiny request": lambda: with_its_job(job("odd", 1, requests={"cpu": "1e-320"})),
    "a range": lambda: with_its_job(elastic(f"{10**30}:{10**40}")),
    "a range, not parkable": lambda: with_its_job(elastic(f"{10**30}:{10**40}"), parkable=False),
    "hosts": lambda: with_its_job(ray(numOfHosts=INT32)),
    "a minimum, not parkable": lambda: with_its_job(
        job("odd", 1), minReplicas=10**6, parkable=False
    ),
    "a claim": lambda: [
        objects.consenting("resource.k8s.io/v1", "DeviceClass", "c", {}),
        objects.consenting("resource.k8s.io/v1", "ResourceClaimTemplate", "t", {"spec": CLAIM}),
        *with_its_job(job("odd", 1, resourceClaims=[{"resourceClaimTemplateName": "t"}])),
    ],
    "a group": lambda: [
        *with_its_job(
            objects.consenting(
                "leaderworkerset.x-k8s.io/v1",
                "LeaderWorkerSet",
                "odd",
                {"leaderWorkerTemplate": {"size": INT32, "workerTemplate": objects.template()}},
            )
        ),
        objects.pod(
            "odd-0",
            {
                "leaderworkerset.sigs.k8s.io/name": "odd",
                "leaderworkerset.sigs.k8s.io/group-index": "9999",
            },
        ),
    ],
    "a time to live": lambda: with_its_job(job("odd"), ttlSecondsAfterFinished=10**400),
    "durations": lambda: with_its_job(
        job("odd", 1), size=1e12, resizeCost=1e12, minRunTime=1e12, checkpointInterval=1e12
    ),
    "a grace period": lambda: with_its_job(job("odd", 1, terminationGracePeriodSeconds=INT64)),
    "a pod of its own": lambda: [
        *with_its_job(job("odd", 1)),
        pod("bound", "a", "odd", {GPU: "1e19", "cpu": "1e19"}),
    ],
    "a stranger's pod": lambda: [pod("bound", "a", requests={GPU: "1e19", "cpu": "1e99"})],
    "a refused job's pod": lambda: [
        *with_its_job(job("odd", 1), pool="missing"),
        pod("bound", "a", "odd", {GPU: "1e19"}),
    ],
    "a node": lambda: [objects.node("huge", cpu="1e99", pods="1e19", **{GPU: "1e19"})],
    "a pool": lambda: [
        objects.node("c", {"x": "y"}),
        objects.pool("p", nodeSelector={"x": "y"}, slot={"cpu": "1e-320"}),
        *with_its_job(job("odd", 1), pool="p"),
    ],
    "a team": lambda: [
        objects.node("c", {"x": "y"}),
        objects.pool(
            "p",
            nodeSelector={"x": "y"},
            teams=[{"name": "t", "namespaceSelector": {}, "limit": 10**400}],
        ),
        objects.consenting("v1", "Namespace", "ns", {}),
        *with_its_job(job("odd", 1), pool="p"),
    ],
}


@pytest.mark.parametrize("case", ODD)
def test_other_absurd_values_leave_a_sound_job_running(cluster, case):
    cluster.put(*ODD[case]())

    assert cluster.run() > 0


def test_a_node_of_absurd_size_is_counted(cluster):
    before = cluster.slots()

    cluster.put(objects.node("huge", cpu="1e99", **{GPU: "1e19"}))

    assert cluster.slots() > before


@pytest.mark.parametrize("step", ["target_view", "Members"])
def test_a_workload_that_makes_the_snapshot_raise_is_set_aside_until_it_changes(
    monkeypatch, caplog, step
):
    def buggy(*arguments):
        if "3.125" in str(arguments):
            raise OverflowError("planted")
        return sound(*arguments)

    sound, cluster = getattr(views, step), Cluster({GPU: 1})
    monkeypatch.setattr(views, step, buggy)
    requests = {GPU: "2", "cpu": "3125m"}
    cluster.put(*with_its_job(job("odd", 1, requests=requests)), pod("p", "a", "odd", requests))

    for _ in range(2):
        problems = {view.id.name: view.problem for view in cluster.snapshot().jobs}
        assert (problems["sound"], problems["odd"].reason, cluster.slots()) == (
            None,
            "SetAside",
            14,
        )
    assert [(each.message, each.job) for each in caplog.records] == [("set aside", "ns/odd")]

    cluster.put(job("odd", 1), pod("p", "a", "odd"))

    assert ([view.problem for view in cluster.snapshot().jobs], cluster.slots()) == ([None] * 2, 16)
