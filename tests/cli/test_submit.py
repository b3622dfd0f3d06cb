"""What `hesrpt submit` would create."""

import json

import pytest

from hesrpt.backends.kube.manifests.job import gpus_of, job_manifest
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.model.errors import InputError
from hesrpt.model.pool import PoolSpec

PLAIN = "submit a --image i --size 1h --p .5 --dry-run -o json"
TORCHRUN = "submit a --image i --torchrun --dry-run -o json"


def by_kind(printed):
    return {item["kind"]: item for item in json.loads(printed)["items"]}


def test_a_training_needs_only_its_image_and_script(hesrpt):
    made = by_kind(hesrpt(f"{TORCHRUN} --checkpoints c --gpus 8 --max-replicas 4 -- t.py --lr 1"))

    pod = made["Job"]["spec"]["template"]
    [container] = pod["spec"]["containers"]
    assert {"--nnodes=1:4", "--nproc-per-node=8"} < set(container["command"])
    assert container["command"][-3:] == ["t.py", "--lr", "1"]
    assert made["Service"]["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    assert made["Service"]["metadata"]["name"] == pod["spec"]["subdomain"]
    assert "def report(" in made["ConfigMap"]["data"]["progress.py"]
    assert {"/checkpoints", "/dev/shm"} < {each["mountPath"] for each in container["volumeMounts"]}


@pytest.mark.parametrize(
    ("line", "grace", "to_save"),
    [
        (f"{TORCHRUN} -- t.py", 100, "90"),
        (f"{TORCHRUN} --save-time 5m -- t.py", 310, "300"),
        (f"{TORCHRUN} --save-time 0 -- t.py", 10, "0"),
        (f"{PLAIN} --save-time 1.5s", 12, None),
        (PLAIN, None, None),
    ],
)
def test_the_grace_period_covers_the_time_to_save(hesrpt, line, grace, to_save):
    pod = by_kind(hesrpt(line))["Job"]["spec"]["template"]["spec"]

    assert pod.get("terminationGracePeriodSeconds") == grace
    assert variables_of(pod).get("HESRPT_SAVE_SECONDS") == to_save


def variables_of(pod):
    return {each["name"]: each.get("value") for each in pod["containers"][0]["env"]}


def test_a_training_is_told_where_its_writable_claims_are(hesrpt):
    volumes = "--checkpoints c --volume d:/data:ro --volume e:/out --secret keys:/keys"
    pod = by_kind(hesrpt(f"{TORCHRUN} {volumes} -- t.py"))["Job"]["spec"]["template"]["spec"]

    assert variables_of(pod)["HESRPT_CLAIMS"] == "/checkpoints:/out"


def test_how_a_job_saves_goes_into_its_spec(hesrpt):
    made = by_kind(hesrpt(f"{PLAIN} --checkpoint-interval 30m --min-run-time 600"))

    spec = made["MalleableJob"]["spec"]
    assert (spec["checkpointInterval"], spec["minRunTime"]) == ("30m", "600s")


def test_the_role_is_for_its_own_job_and_the_account_that_it_runs_as(hesrpt):
    made = by_kind(hesrpt(f"{PLAIN} --service-account mine"))

    assert "ServiceAccount" not in made
    assert made["Job"]["spec"]["template"]["spec"]["serviceAccountName"] == "mine"
    assert made["RoleBinding"]["subjects"] == [{"kind": "ServiceAccount", "name": "mine"}]
    [rule] = made["Role"]["rules"]
    assert (rule["resourceNames"], rule["verbs"]) == (["a"], ["patch"])


def test_a_replica_of_several_gpus_gets_their_share_of_the_slot():
    pool = PoolSpec("gpu", slot={"amd.com/gpu": 1, "cpu": 1.5, "memory": 2**30})

    job = job_manifest("a", None, Program("i", gpus=4, memory=2**33), pool)

    [container] = job["spec"]["template"]["spec"]["containers"]
    assert container["resources"]["limits"] == {"amd.com/gpu": "4", "cpu": "6", "memory": "8Gi"}
    with pytest.raises(InputError, match="has no GPU"):
        job_manifest("a", None, Program("i", gpus=1), PoolSpec(slot={"cpu": 1}))


def test_replicas_that_share_a_slot_fit_in_it():
    limits = limits_of(Program("i", gpus=1), cpu=2, memory=5 * 2**30, **{"nvidia.com/gpu": 3})

    assert limits == {"nvidia.com/gpu": "1", "cpu": "666m", "memory": "1789569706"}


def limits_of(program, **slot):
    job = job_manifest("a", None, program, PoolSpec("p", slot=slot))
    return job["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]


DRA = "deviceclass.resource.kubernetes.io"
ACCELERATORS = [
    *("nvidia.com/gpu", "nvidia.com/gpu.shared", "nvidia.com/mig-1g.10gb", "nvidia.com/A100"),
    *("amd.com/gpu", "gpu.intel.com/i915", "gpu.intel.com/xe", "habana.ai/gaudi", "google.com/tpu"),
    *("aws.amazon.com/neuron", "aws.amazon.com/neuroncore", "huawei.com/Ascend910"),
    *(
        "cambricon.com/mlu",
        "volcano.sh/vgpu-number",
        f"{DRA}/gpu.nvidia.com",
        f"{DRA}/mig.nvidia.com",
    ),
]
OTHER_DEVICES = [
    *(
        "rdma/hca",
        "rdma/gpu_direct",
        "vpc.amazonaws.com/efa",
        "nvidia.com/hostdev",
        "hugepages-2Mi",
    ),
    *("nvidia.com/gpumem", "nvidia.com/gpucores", "aliyun.com/gpu-mem", "gpu.intel.com/millicores"),
    *("intel.com/sriov_netdevice", "smarter-devices/fuse", "networking.gke.io.networks/gpu-1"),
    *("example.com/licence", f"{DRA}/dra.net", f"{DRA}/compute-domain-daemon.nvidia.com"),
]


@pytest.mark.parametrize("other", OTHER_DEVICES)
def test_no_other_device_is_taken_for_the_gpu(other):
    with pytest.raises(InputError, match=r"has no GPU.*--gpu-resource"):
        limits_of(Program("i", gpus=2), cpu=1, **{other: 1})
    assert gpus_of(Program("i"), PoolSpec(slot={other: 4})) == 0


@pytest.mark.parametrize("accelerator", ACCELERATORS)
def test_an_accelerator_is_found_among_other_devices(accelerator):
    slot = dict.fromkeys(OTHER_DEVICES, 1) | {accelerator: 4}

    limits = limits_of(Program("i", gpus=6), **slot)

    assert (limits[accelerator], limits["rdma/hca"]) == ("6", "2")


def test_an_unknown_accelerator_can_be_named():
    program = Program("i", gpus=2, gpu_resource="example.com/wafer")

    assert limits_of(program, **{"example.com/wafer": 1}) == {"example.com/wafer": "2"}
    with pytest.raises(InputError, match="--gpu-resource: the slot of pool p has only 'cpu'"):
        limits_of(program, cpu=1)


def test_a_restricted_pod_has_a_name_and_a_home_and_changes_only_claims_that_it_writes(hesrpt):
    flags = "--run-as-user 1234 --checkpoints c --volume d:/data:ro --env HOME=/checkpoints"
    pod = by_kind(hesrpt(f"{TORCHRUN} {flags} -- t.py"))["Job"]["spec"]["template"]["spec"]

    assert (pod["securityContext"]["runAsUser"], pod["securityContext"]["fsGroup"]) == (1234, 1234)
    assert (variables_of(pod)["USER"], variables_of(pod)["HOME"]) == ("hesrpt", "/checkpoints")
    claims = [each["persistentVolumeClaim"] for each in pod["volumes"][:2]]
    assert claims == [{"claimName": "c"}, {"claimName": "d", "readOnly": True}]


def test_a_queued_training_waits_for_kueue_at_its_minimum(hesrpt):
    spec = by_kind(hesrpt(f"{TORCHRUN} --queue q --min-replicas 3 -- t.py"))["Job"]["spec"]

    assert (spec["parallelism"], spec["completions"], spec["suspend"]) == (3, 3, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (TORCHRUN, "needs a script"),
        (f"{TORCHRUN} -- python3 t.py", "leave out python3"),
        (f"{TORCHRUN} --completions 2 -- t.py", "no --completions"),
        ("submit a.b --image i --torchrun -- t.py", "not a name for --torchrun"),
        (f"{PLAIN} --memory 512m", "--memory: '512m' is not an amount"),
        (f"{PLAIN} --save-time 2h", "--save-time: '2h' is over the limit of 1h"),
        (f"{PLAIN} --save-time soon", "--save-time: "),
        (f"{PLAIN} --checkpoint-interval 0", "checkpoint interval"),
        ("submit a --target job/a --save-time 1m", "takes no flag for its pods"),
        (f"{PLAIN} --cpu lots", "--cpu: 'lots'"),
        (f"{PLAIN} --volume data", "is not CLAIM:/PATH"),
        (f"{PLAIN} --secret keys:relative", "is not NAME[:/PATH]"),
        (f"{PLAIN} --checkpoints c:/x", "not the name of a claim"),
        (f"{PLAIN} --checkpoints c --volume d:/checkpoints/", "two volumes"),
        ("submit a --target job/a --size 1h --p .5 --gpus 1", "takes no flag for its pods"),
        ("submit a --target deploy/a --end-at-size", "--end-at-size needs --size"),
        ("submit a --image i --family a/b", "--family: 'a/b' is not"),
    ],
)
def test_a_wrong_flag_is_named(hesrpt, line, cause):
    assert cause in hesrpt(line, code=2)
