import pytest
import yaml

from hesrpt import Client
from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.pod_endings import container, exited, fail_pods
from tests.e2e.rig.shell import Shell
from tests.e2e.rig.waiting import becomes, stays, until

EXAMPLE = ROOT / "manifests" / "examples" / "kinds" / "kueue.yaml"
QUEUE_LABEL = "kueue.x-k8s.io/queue-name"


@pytest.fixture
def set_quota(cluster):
    """Of the example's queue, in pods that each fill a node."""
    flavor, quota, queue, *_ = yaml.safe_load_all(EXAMPLE.read_text())
    quota["metadata"]["name"] = queue["spec"]["clusterQueue"] = cluster.namespace

    def apply(pods):
        quota["spec"]["resourceGroups"][0]["flavors"][0]["resources"][0]["nominalQuota"] = 3 * pods
        cluster.apply(flavor, quota, queue)

    cluster.add_nodes(8)
    return apply


def queued_job(name):
    job = objects.job(name, annotations={"kueue.x-k8s.io/elastic-job": "true"})
    job["metadata"]["labels"] = {QUEUE_LABEL: "main"}
    return job


def running(cluster, name):
    return {p["metadata"]["uid"] for p in cluster.pods(name) if p["status"]["phase"] == "Running"}


def test_the_example_is_shrunk_parked_resumed_and_finished_and_keeps_its_pods(cluster, operator):
    cluster.add_nodes(8)
    cluster.kubectl("apply", "-f", EXAMPLE)
    becomes(lambda: cluster.running(), 4, 60)
    before = running(cluster, None)

    cluster.edit("queued", maxReplicas=2, resizeCost=0)
    becomes(lambda: len(cluster.pods()), 2)
    assert running(cluster, None) < before
    for suspend, replicas in ((True, 0), (False, 2)):
        cluster.edit("queued", suspend=suspend)
        becomes(lambda: (cluster.running(), len(cluster.pods())), (replicas, replicas))

    for pod in cluster.pods():
        cluster.end_pod(pod)
    becomes(lambda: cluster.phase("queued"), "Succeeded")


def test_a_job_gets_all_its_quota_and_lends_the_rest_until_there_is_more(
    cluster, operator, set_quota
):
    set_quota(3)
    cluster.submit(queued_job("queued"), "1h")
    becomes(lambda: cluster.running("queued"), 3, 90)
    becomes(lambda: cluster.reason("queued", "Scaled"), "WaitingForQuota")
    admitted = running(cluster, "queued")

    cluster.submit("other", "1000h")
    becomes(lambda: cluster.running("other"), 5, 60)
    stays(lambda: running(cluster, "queued"), admitted, 5)

    set_quota(8)
    until(lambda: cluster.running("queued") > 5, 150)
    assert admitted < running(cluster, "queued")
    assert not cluster.events("queued", "PodsUnschedulable")


def test_a_job_that_kueue_evicts_lends_its_room_and_goes_on_later(cluster, operator, set_quota):
    set_quota(8)
    cluster.submit(queued_job("queued"), "1h")
    cluster.submit("other", "10000h")
    until(lambda: cluster.running("queued") > 5, 60)

    def stop(policy):
        patch = f'{{"spec": {{"stopPolicy": "{policy}"}}}}'
        cluster.kubectl("patch", "clusterqueue", cluster.namespace, "--type=merge", "-p", patch)

    stop("HoldAndDrain")
    becomes(lambda: (cluster.running("queued"), cluster.running("other")), (0, 8), 90)
    assert cluster.reason("queued", "Scaled") == "WaitingForQuota"

    stop("None")
    until(lambda: cluster.running("queued") > 5, 150)


@pytest.mark.parametrize("second_is_full_too", [False, True])
def test_a_submitted_job_is_admitted_in_the_flavor_that_has_quota(
    cluster, operator, second_is_full_too
):
    _, quota, queue, *_ = yaml.safe_load_all(EXAMPLE.read_text())
    quota["metadata"]["name"] = queue["spec"]["clusterQueue"] = cluster.namespace

    def set_quotas(**pods):
        quota["spec"]["resourceGroups"][0]["flavors"] = [
            {"name": name, "resources": [{"name": "cpu", "nominalQuota": 3 * count}]}
            for name, count in pods.items()
        ]
        cluster.apply(quota, queue)

    for name in ("first", "second"):
        cluster.add_nodes(4, name, labels={"flavor": name})
        flavor = {"metadata": {"name": name}, "spec": {"nodeLabels": {"flavor": name}}}
        cluster.apply({"apiVersion": "kueue.x-k8s.io/v1beta2", "kind": "ResourceFlavor", **flavor})
    set_quotas(first=0, second=0 if second_is_full_too else 4)
    if second_is_full_too:
        # With the pool full as well, the operator has every reason to park the new job.
        cluster.submit("short", "1m", minReplicas=8)
        becomes(cluster.running, 8)

    hesrpt = Shell(cluster.plane, cluster.plane.kubeconfig)
    flags = ("--image=none", "--cpu=3", "--size=100h", "--p=.9", "--resize-cost=0")
    hesrpt("submit", "train", "-n", cluster.namespace, "--queue=main", "--min-replicas=2", *flags)

    if second_is_full_too:
        becomes(lambda: cluster.reason("train", "Accepted"), "WaitingForQuota")
        stays(lambda: cluster.widths()["train"], 2, 8)
        set_quotas(first=0, second=4)
        becomes(lambda: cluster.widths()["train"], 0, 60)
        cluster.complete("short")

    def nodes():
        return sorted(pod["spec"].get("nodeName", "") for pod in cluster.pods())

    becomes(lambda: list(filter(None, nodes())), [f"second-{at}" for at in range(4)], 90)


def test_the_advice_for_a_job_that_a_default_queue_has_taken_can_be_followed(
    cluster, operator, set_quota
):
    set_quota(8)
    queue = {"metadata": {"name": "default"}, "spec": {"clusterQueue": cluster.namespace}}
    cluster.create({"apiVersion": "kueue.x-k8s.io/v1beta2", "kind": "LocalQueue", **queue})
    until(lambda: "status" in yaml.safe_load(cluster.kubectl("get", "lq/default", "-oyaml").stdout))
    hesrpt = Shell(cluster.plane, cluster.plane.kubeconfig)
    flags = ("-n", cluster.namespace, "--image", "none", "--cpu", "3")

    hesrpt("submit", "plain", *flags)
    becomes(lambda: cluster.reason("plain", "Accepted"), "OtherScaler")
    assert "`hesrpt submit --queue`" in cluster.condition("plain", "Accepted")["message"]

    hesrpt("submit", "again", *flags, "--queue", "default", "--completions", "100")
    becomes(cluster.running, 8, 60)


def test_a_run_of_a_queued_sweep_is_admitted_again_when_it_is_rerun(
    cluster, operator, set_quota, tmp_path
):
    set_quota(4)
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "train.py").touch()
    client = Client(cluster.plane.kubeconfig, namespace=cluster.namespace)
    mix = {"queue": "main", "torchrun": True, "replicas": 2, "workdir": tmp_path / "code"}
    sweep = client.sweep(
        "lr", {"lr": [1, 2]}, image="none", cpu=3, retries=0, command=["train.py", "{lr}"], **mix
    )
    becomes(cluster.running, 4, 60)
    pods = [each for each in cluster.pods() if each["metadata"]["labels"]["job-name"] == "lr-1"]
    fail_pods(cluster, pods, [exited(container("worker", 1))])
    assert not sweep[1].wait(timeout=60, check=False).succeeded
    set_quota(2)

    sweep[1].rerun()

    becomes(lambda: cluster.reason("lr-1", "Accepted"), "WaitingForQuota")
    stays(cluster.running, 2, 3)
    set_quota(4)
    becomes(lambda: (sweep[1].status().phase, cluster.running()), ("Running", 4), 60)
