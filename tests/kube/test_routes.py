"""Which pools a workload is offered, and the writes that send its pods to one."""

import json

import pytest

from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.manifests.adopted import malleable_job_for, patch_to_follow
from hesrpt.backends.kube.records.malleable_jobs import read_malleable_job
from hesrpt.backends.kube.records.status import read_status, write_status
from hesrpt.control.backend import Resize, Verdict
from hesrpt.control.status import JobStatus, Route
from hesrpt.model.reasons import Reason
from tests.e2e.rig import objects
from tests.e2e.rig.client import collection
from tests.kube.workloads import mpi_job, pytorch_job, ray_cluster, read, role
from tests.kube.world import JOB_ID, World, annotated, condition, job, labelled, pod, stored

POOLS = ["a100", "h100"]
TAINT = {"key": "h100", "operator": "Exists"}
IN_H100 = {"pool": "h100", "nodeSelector": {"gpu": "h100"}, "tolerations": [TAINT]}
ROUTE = "/metadata/annotations/hesrpt.io~1route"
POD = "/spec/template/spec"
STOPPED = {"startTime": "2026-01-01T00:00:00Z", "conditions": [condition("Suspended")]}


class Types(World):
    """Two nodes of A100s, and three of H100s that are tainted."""

    def __init__(self):
        super().__init__(namespace="ns", history_namespace="system")
        self.api.selects_by_label = True
        self.backend = KubeBackend(self.api, self.caches)
        self.set_version("v1.37.0")
        for name, nodes, taints in (("a100", 2, ()), ("h100", 3, ("h100",))):
            self.put(*(objects.node(f"{name}-{n}", {"gpu": name}, taints) for n in range(nodes)))
            self.put(
                objects.pool(name, nodeSelector={"gpu": name}, tolerations=[TAINT] * len(taints))
            )

    def set_version(self, version):
        self.api.put("", {"metadata": {"name": "version"}, "gitVersion": version})

    def view(self):
        [view] = self.backend.snapshot().jobs
        return view

    def offered(self):
        return {name: target.fit for name, target in self.view().choice.targets.items()}

    def start(self, pool, answer=None):
        """Asks for 2 replicas. Returns the verdict, and what was patched beside the version."""
        view = self.view()
        [item] = [
            it
            for each in self.api.collections.values()
            for it in each.values()
            if it["metadata"]["uid"] == view.target.uid
        ]
        self.api.answers["PATCH"], self.api.writes = [answer or item], []
        [result] = self.backend.resize([Resize(JOB_ID, view.target.uid, 0, 2, pool)])
        changes = {step["path"]: step["value"] for *_, patch in self.api.writes for step in patch}
        if changes:
            assert changes.pop("/metadata/resourceVersion") == item["metadata"]["resourceVersion"]
        return result.verdict, changes | (
            {ROUTE: json.loads(changes[ROUTE])} if ROUTE in changes else {}
        )


@pytest.fixture
def world(clock):
    return Types()


def suspended(item, **status):
    return item | {"spec": item["spec"] | {"suspend": True}, "status": status}


def in_h100(parallelism=0, **route):
    own = {"nodeSelector": {"disk": "ssd", "gpu": "h100"}} if route.pop("own", False) else {}
    item = job("j", parallelism, **{"nodeSelector": {"gpu": "h100"}, "tolerations": [TAINT]} | own)
    return annotated(item, route=json.dumps(IN_H100 | route))


def test_a_new_job_waits_suspended_and_starts_with_one_patch(world):
    world.manage(suspended(job("j", 5)), pools=POOLS)

    assert (world.view().target.replicas, world.offered()) == (0, {"a100": 2, "h100": 3})
    assert world.start("h100") == (
        Verdict.APPLIED,
        {
            f"{POD}/nodeSelector": {"gpu": "h100"},
            f"{POD}/tolerations": [TAINT],
            "/spec/parallelism": 2,
            "/spec/suspend": False,
            ROUTE: IN_H100,
        },
    )
    assert "/version" not in dict(world.api.reads)


def test_a_job_that_has_started_is_suspended_and_seen_to_stop_before_it_moves(world):
    world.manage(in_h100(own=True), pools=POOLS)
    mark = {"/spec/suspend": True, ROUTE: IN_H100 | {"suspended": True}}
    assert world.start("a100") == (Verdict.STALE, mark)

    world.put(suspended(in_h100(own=True, suspended=True), startTime=STOPPED["startTime"]))
    assert world.start("a100") == (Verdict.STALE, {})

    world.put(suspended(in_h100(own=True, suspended=True), **STOPPED))
    assert world.start("a100") == (
        Verdict.APPLIED,
        {
            f"{POD}/nodeSelector": {"disk": "ssd", "gpu": "a100"},
            f"{POD}/tolerations": [],
            "/spec/parallelism": 2,
            "/spec/suspend": False,
            ROUTE: {"pool": "a100", "nodeSelector": {"gpu": "a100"}},
        },
    )


def test_a_job_that_resumes_in_its_pool_is_not_suspended(world):
    world.manage(in_h100(), pools=POOLS)

    assert world.start("h100") == (Verdict.APPLIED, {"/spec/parallelism": 2, ROUTE: IN_H100})


def test_a_job_with_a_stopping_pod_is_offered_no_pool(world):
    world.manage(in_h100(), pools=POOLS)
    world.put(pod("last", "h100-0", "j", deletionTimestamp="2026-01-01T00:00:00Z"))

    assert (world.view().spec.pool, world.offered()) == ("h100", {})


def test_a_pod_that_the_watch_has_not_shown_yet_still_stops_a_move(world):
    world.manage(suspended(in_h100(suspended=True), **STOPPED), pools=POOLS)
    world.api.put(collection("v1", "Pod"), stored(pod("late", "h100-0", "j")))

    assert world.start("a100") == (Verdict.STALE, {})


def test_a_job_that_another_operator_has_started_meanwhile_is_not_written_to(world):
    world.manage(suspended(job("j")), pools=POOLS)
    world.api.put(collection("batch/v1", "Job"), stored(in_h100(2)))

    assert world.start("a100") == (Verdict.STALE, {})
    assert (world.view().spec.pool, world.view().target.replicas) == ("h100", 2)


def test_a_resize_of_a_running_job_holds_only_while_its_route_does(world):
    world.manage(in_h100(1), pools=POOLS)
    world.view()
    world.api.answers["PATCH"].append(stored(in_h100(2)))
    world.backend.resize([Resize(JOB_ID, "job-j", 1, 2, "h100")])

    assert {"op": "test", "path": ROUTE, "value": json.dumps(IN_H100)} in world.api.writes[0][2]


def test_before_1_36_a_job_that_has_started_stays_and_says_so(world):
    world.set_version("v1.35.2")
    world.manage(in_h100(), pools=POOLS)

    assert world.view().choice == (
        {},
        (
            "It stays in pool h100 even when it is parked: moving a Job that has started needs "
            "Kubernetes 1.36 or later.",
        ),
    )
    assert world.start("a100") == (Verdict.STALE, {})


def test_a_job_that_the_server_will_not_move_resumes_where_it_was(world):
    world.manage(suspended(in_h100(suspended=True), **STOPPED), pools=POOLS)

    assert world.start("a100", ApiError(422, "field is immutable"))[0] is Verdict.STALE
    assert world.offered() == {}
    assert "field is immutable" in world.view().choice.obstacles[0]
    resumed = {"/spec/parallelism": 2, "/spec/suspend": False, ROUTE: IN_H100}
    assert world.start("h100") == (Verdict.APPLIED, resumed)


def test_a_job_that_its_owner_suspends_after_it_was_routed_is_left_suspended(world):
    world.manage(suspended(in_h100(2), **STOPPED), pools=POOLS)

    assert world.view().problem.reason is Reason.TARGET_SUSPENDED


def test_a_running_job_that_gains_a_choice_stays_in_the_pool_that_it_selects(world):
    world.manage(job("j", 2, nodeSelector={"gpu": "h100"}, tolerations=[TAINT]), pools=POOLS)

    assert (world.view().problem, world.view().spec.pool) == (None, "h100")


def test_a_pool_that_contradicts_the_jobs_own_selector_has_no_room_for_it(world):
    world.manage(suspended(job("j", nodeSelector={"gpu": "a100"})), pools=POOLS)

    assert world.offered() == {"a100": 2, "h100": 0}


@pytest.mark.parametrize(
    ("third", "words"),
    [
        ("gone", "There is no MalleablePool gone"),
        ("closed", "leaves out ns"),
        ("default", "also admit nodes of pool a100"),
    ],
)
def test_a_pool_that_cannot_be_used_is_left_out_with_its_reason(world, third, words):
    world.put(
        objects.pool(
            "closed", namespaceSelector={"matchLabels": {"a": "b"}}, nodeSelector={"x": "y"}
        )
    )
    world.manage(suspended(job("j")), pools=[third, *POOLS])

    assert list(world.offered()) == POOLS
    assert words in world.view().choice.obstacles[0]


def test_a_job_none_of_whose_pools_is_there_names_them_all(world):
    world.manage(suspended(job("j")), pools=["one", "two"])

    reason, message = world.view().problem
    assert (reason, message.count("change spec.pools")) == (Reason.POOL_MISSING, 2)


@pytest.mark.parametrize(("replicas", "offered"), [(0, {"a100": 2}), (2, None)])
def test_a_job_whose_pool_is_deleted_goes_to_another_only_if_it_is_parked(world, replicas, offered):
    world.manage(in_h100(replicas), pools=POOLS)
    world.delete(objects.pool("h100"))

    assert (world.view().choice and world.offered()) == offered


PARKED = {"runPolicy": {"suspend": True}}


@pytest.mark.parametrize(
    ("workload", "templates"),
    [
        (
            pytorch_job(master=role(), **PARKED),
            ["/spec/pytorchReplicaSpecs/Worker", "/spec/pytorchReplicaSpecs/Master"],
        ),
        (mpi_job(**PARKED), ["/spec/mpiReplicaSpecs/Worker"]),
        (ray_cluster({"replicas": 0}), ["/spec/workerGroupSpecs/0"]),
    ],
    ids=lambda each: each["kind"] if isinstance(each, dict) else "",
)
def test_other_kinds_have_the_templates_of_their_gpu_pods_changed(world, workload, templates):
    world.manage(workload, pools=POOLS)

    verdict, changes = world.start("a100")
    assert verdict is Verdict.APPLIED
    selectors = {path: value for path, value in changes.items() if "template" in path}
    assert selectors == {f"{at}/template/spec/nodeSelector": {"gpu": "a100"} for at in templates}


def under_kueue():
    item = job("j", schedulingGates=[{"name": "kueue.x-k8s.io/elastic-job"}])
    return stored(item, labels={"kueue.x-k8s.io/queue-name": "main"})


@pytest.mark.parametrize(
    ("workload", "words"),
    [
        (objects.deployment("j"), "can change only its count"),
        (mpi_job(runLauncherAsWorker=True, **PARKED), "can change only its count"),
        (under_kueue(), "Kueue manages it"),
        (job("j", 1), "create it suspended"),
        (pytorch_job(), "create it suspended"),
        (suspended(annotated(job("j"), elastic="true")), "needs completionMode: Indexed"),
        (annotated(job("j"), route="h100"), "hesrpt.io/route, which is the operator's"),
    ],
)
def test_what_cannot_be_routed_is_refused(world, workload, words):
    world.manage(workload, pools=POOLS)

    assert words in world.view().problem.message


def labelled_with(**annotations):
    return read(annotated(labelled(job("j"), "a100"), **annotations))


def test_a_labelled_workloads_job_follows_its_annotations():
    workload = labelled_with(pools="a100, h100", speeds="h100:2 a100:1")
    item = stored(malleable_job_for(workload))
    declared = read_malleable_job(item).declaration

    def patch(**annotations):
        return patch_to_follow(labelled_with(**annotations), declared)

    assert "pool" not in item["spec"]
    assert (declared.spec.pools, declared.spec.speed_in("h100")) == (("a100", "h100"), 2)
    assert patch_to_follow(workload, declared) is None
    fewer = {"pool": None, "pools": POOLS, "speeds": {"a100": None, "h100": 3}}
    assert patch(pools="a100,h100", speeds="h100:3") == {"spec": fewer}
    assert patch() == {"spec": {"pool": "a100", "pools": None, "speeds": None}}


@pytest.mark.parametrize(
    ("annotations", "words"),
    [
        ({"pools": "h100,t4"}, "must include 'a100'"),
        ({"pools": "a100,a100"}, "named twice"),
        ({"speeds": "a100:1"}, "hesrpt.io/pools is wrong"),
        ({"pools": "a100", "speeds": "h100:2"}, "hesrpt.io/speeds is wrong"),
    ],
)
def test_wrong_annotations_are_refused(annotations, words):
    reason, message = labelled_with(**annotations).scaling.refusal

    assert reason is Reason.INVALID_ANNOTATION
    assert words in message


def test_a_route_is_stored_whole_and_only_for_a_job_that_has_one():
    status = JobStatus(route=Route("h100", 2.1, "Why.", 1.5, True, True, 1e9, ("No.",)))

    assert read_status(write_status(status)) == status
    assert write_status(JobStatus()).keys().isdisjoint({"pool", "routing"})
