"""The objects that `hesrpt submit` makes of its flags, as --dry-run prints them."""

from importlib.resources import files

import pytest
import yaml

from hesrpt.backends.kube.manifests.failure_policy import counts_only_the_worker
from tests.cli.rig.fixtures import refused
from tests.cli.rig.objects import pool

PLAIN_JOB = yaml.safe_load("""
apiVersion: batch/v1
kind: Job
metadata:
  name: train
  labels: {hesrpt.io/submitted: train}
  annotations: {hesrpt.io/job: train}
spec:
  parallelism: 0
  backoffLimit: 4
  podFailurePolicy:
    rules:
    - {action: Ignore, onPodConditions: [{type: DisruptionTarget}]}
    - {action: Ignore, onExitCodes: {containerName: worker, operator: In, values: [143]}}
    - {action: Count, onExitCodes: {containerName: worker, operator: NotIn, values: [143]}}
    - {action: Ignore, onPodConditions: [{type: PodScheduled}]}
  template:
    metadata:
      labels: {hesrpt.io/submitted: train, hesrpt.io/whole-node: "true"}
      annotations:
        kubectl.kubernetes.io/default-container: worker
        sidecar.istio.io/nativeSidecar: "true"
        config.alpha.linkerd.io/proxy-enable-native-sidecar: "true"
    spec:
      restartPolicy: Never
      shareProcessNamespace: true
      serviceAccountName: hesrpt-train
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
          - topologyKey: kubernetes.io/hostname
            labelSelector: {matchLabels: {hesrpt.io/whole-node: "true"}}
            namespaceSelector: {}
      containers:
      - name: worker
        image: trainer
        env: [{name: HESRPT_JOB, value: train}]
        terminationMessagePolicy: FallbackToLogsOnError
""")
BESIDE_THE_JOB = yaml.safe_load("""
- apiVersion: hesrpt.io/v1alpha1
  kind: MalleableJob
  metadata: {name: train, labels: {hesrpt.io/submitted: train}}
  spec:
    targetRef: {apiVersion: batch/v1, kind: Job, name: train}
- apiVersion: v1
  kind: ServiceAccount
  metadata: {name: hesrpt-train, labels: {hesrpt.io/submitted: train}}
- apiVersion: rbac.authorization.k8s.io/v1
  kind: Role
  metadata: {name: hesrpt-train, labels: {hesrpt.io/submitted: train}}
  rules:
  - {apiGroups: [hesrpt.io], resources: [malleablejobs], resourceNames: [train], verbs: [patch]}
- apiVersion: rbac.authorization.k8s.io/v1
  kind: RoleBinding
  metadata: {name: hesrpt-train, labels: {hesrpt.io/submitted: train}}
  roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: hesrpt-train}
  subjects: [{kind: ServiceAccount, name: hesrpt-train}]
""")
SUBMIT = "submit train --image trainer --dry-run"


@pytest.fixture
def made(run):
    """By kind. Its `pod` is the Job's pod spec, and its `worker` the one container."""

    def made(flags):
        items = {each["kind"]: each for each in run(f"{SUBMIT} -o json {flags}").data["items"]}
        pod = items["Job"]["spec"]["template"]["spec"]
        [worker] = pod["containers"]
        return items | {"pod": pod, "worker": worker}

    return made


def test_an_image_alone_makes_a_work_queue_that_has_no_pods_yet(run, server):
    printed = run(SUBMIT)

    assert list(yaml.safe_load_all(printed.out)) == [PLAIN_JOB, *BESIDE_THE_JOB]
    assert printed.out.startswith("apiVersion: batch/v1\nkind: Job\nmetadata:\n  name: train\n")
    assert printed.out.endswith("name: hesrpt-train\n")
    assert ("--replicas N" in printed.err, server.writes) == (True, [])


def test_as_json_the_objects_are_a_list_that_kubectl_can_apply(run):
    assert run(f"{SUBMIT} -o json").data == {
        "apiVersion": "v1",
        "kind": "List",
        "items": [PLAIN_JOB, *BESIDE_THE_JOB],
    }


@pytest.mark.parametrize("flags", ["", "--torchrun -- t.py"])
def test_a_namespace_that_the_user_names_is_written_into_every_object(run, flags):
    items = run(f"{SUBMIT} -o json -n cv {flags}").data["items"]

    assert {each["metadata"]["namespace"] for each in items} == {"cv"}


@pytest.mark.parametrize(
    ("flags", "spec"),
    [
        ("--size 1h30m --p 0.5", {"size": "1h30m", "speedup": {"p": 0.5}}),
        ("--size 100 --amdahl 0.9", {"size": "100s", "speedup": {"amdahl": 0.9}}),
        ("--size 2.50 --end-at-size", {"size": "2.5s", "endAtSize": True}),
        (
            "--points '2:1.8 4:3'",
            {
                "speedup": {
                    "points": [{"replicas": 2, "speedup": 1.8}, {"replicas": 4, "speedup": 3}]
                }
            },
        ),
        (
            "--min-replicas 2 --max-replicas 8 --step 3",
            {"minReplicas": 2, "maxReplicas": 8, "step": 3},
        ),
        ("--weight 0.5 --no-parkable", {"weight": 0.5, "parkable": False}),
        ("--resize-cost 500ms --pool gpu", {"resizeCost": "500ms", "pool": "gpu"}),
        ("--start-timeout 20m", {"startTimeout": "20m"}),
        ("--start-timeout 0.0625d", {"startTimeout": "5400s"}),
    ],
)
def test_each_flag_about_scaling_sets_its_field_of_the_spec(made, server, flags, spec):
    server.add(pool("gpu"))

    assert made(flags)["MalleableJob"]["spec"] == BESIDE_THE_JOB[0]["spec"] | spec


def test_a_family_is_a_label(made):
    assert made("--family ResNet_50")["MalleableJob"]["metadata"]["labels"] == {
        "hesrpt.io/submitted": "train",
        "hesrpt.io/family": "ResNet_50",
    }


def test_shards_make_an_indexed_job(made):
    assert made("--completions 40 --retries 0")["Job"]["spec"] == PLAIN_JOB["spec"] | {
        "completions": 40,
        "completionMode": "Indexed",
        "backoffLimit": 0,
    }


@pytest.mark.parametrize(("flags", "count"), [("", 1), ("--min-replicas 3", 3)])
def test_a_queued_job_waits_for_kueue_at_its_minimum(made, flags, count):
    job = made(f"--queue team-a {flags}")["Job"]

    assert job["metadata"]["labels"]["kueue.x-k8s.io/queue-name"] == "team-a"
    assert job["spec"] == PLAIN_JOB["spec"] | {"parallelism": count, "suspend": True}


def test_each_flag_about_the_program_goes_into_its_pod(made):
    pod = made(
        "--env A=b=c --env B= --cpu 1500m --memory 2Gi --gpus 2 --shm 1Gi --pull-secret registry "
        "--checkpoints saves --volume data:/a/../data/:ro --volume data:/again "
        "--secret keys --secret keys:/keys --config-map keys --config-map keys:/etc/app:ro "
        "--no-keep-logs -- python run.py --fast"
    )["pod"]

    assert pod == PLAIN_JOB["spec"]["template"]["spec"] | yaml.safe_load("""
        imagePullSecrets: [{name: registry}]
        containers:
        - name: worker
          image: trainer
          command: [python, run.py, --fast]
          env: [{name: HESRPT_JOB, value: train}, {name: A, value: b=c}, {name: B, value: ""}]
          envFrom: [{secretRef: {name: keys}}, {configMapRef: {name: keys}}]
          resources:
            requests: {cpu: 1500m, memory: 2Gi, nvidia.com/gpu: "2"}
            limits: {cpu: 1500m, memory: 2Gi, nvidia.com/gpu: "2"}
          volumeMounts:
          - {name: volume-0, mountPath: /checkpoints}
          - {name: volume-1, mountPath: /data, readOnly: true}
          - {name: volume-1, mountPath: /again}
          - {name: volume-2, mountPath: /keys}
          - {name: volume-3, mountPath: /etc/app, readOnly: true}
          - {name: shm, mountPath: /dev/shm}
          terminationMessagePolicy: FallbackToLogsOnError
        volumes:
        - {name: volume-0, persistentVolumeClaim: {claimName: saves}}
        - {name: volume-1, persistentVolumeClaim: {claimName: data}}
        - {name: volume-2, secret: {secretName: keys}}
        - {name: volume-3, configMap: {name: keys}}
        - {name: shm, emptyDir: {medium: Memory, sizeLimit: 1Gi}}
    """)


@pytest.mark.parametrize(
    ("flags", "asked"),
    [
        ("", {"amd.com/gpu": "2", "cpu": "3", "rdma/hca": "1"}),
        ("--gpus 1", {"amd.com/gpu": "1", "cpu": "1500m", "rdma/hca": "1"}),
        ("--gpus 6 --cpu 1m", {"amd.com/gpu": "6", "cpu": "1m", "rdma/hca": "3"}),
        ("--gpus 2 --gpu-resource rdma/hca", {"amd.com/gpu": "4", "cpu": "6", "rdma/hca": "2"}),
    ],
)
def test_pods_land_in_their_pool_and_ask_for_its_slots(made, server, flags, asked):
    toleration = {"key": "gpu", "operator": "Exists", "effect": "NoSchedule"}
    slot = {"amd.com/gpu": 2, "cpu": 3, "rdma/hca": 1}
    server.add(pool("gpu", nodeSelector={"card": "mi300"}, tolerations=[toleration], slot=slot))

    objects = made(f"--pool gpu {flags}")

    pod, labels = objects["pod"], objects["Job"]["spec"]["template"]["metadata"]["labels"]
    assert (pod["nodeSelector"], pod["tolerations"]) == ({"card": "mi300"}, [toleration])
    assert objects["worker"]["resources"] == {"requests": asked, "limits": asked}
    assert (list(pod["affinity"]), labels) == (["podAffinity"], {"hesrpt.io/submitted": "train"})


def test_of_several_accelerators_the_gpu_is_counted(made, server):
    server.add(pool(slot={"google.com/tpu": 1, "nvidia.com/gpu": 2, "gpu": 4}))

    assert made("--gpus 2")["worker"]["resources"]["limits"]["google.com/tpu"] == "1"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "--gpus 1",
            "--gpus: pool default has no GPU in its slot of 'cpu, memory'; choose another with "
            "--pool, or if one of those is an accelerator, name it with --gpu-resource",
        ),
        ("--gpu-resource a/b", "--gpu-resource: the slot of pool default has only 'cpu, memory'"),
    ],
)
def test_a_gpu_that_the_pool_lacks_is_refused(run, server, flags, message):
    server.add(pool(slot={"cpu": 1, "memory": "1Gi"}))

    assert run(f"{SUBMIT} {flags}") == refused(message)


RESTRICTED = {"runAsNonRoot": True, "runAsUser": 7, "seccompProfile": {"type": "RuntimeDefault"}}


@pytest.mark.parametrize(
    ("flags", "is_written"),
    [
        ("--volume d:/a:ro --secret d:/b", False),
        ("--volume d:/a:ro --volume d:/b", True),
    ],
)
def test_a_restricted_pod_takes_over_a_claim_only_if_it_writes_to_it(made, flags, is_written):
    objects = made(f"--run-as-user 7 {flags}")

    group = {"fsGroup": 7, "fsGroupChangePolicy": "OnRootMismatch"} if is_written else {}
    assert objects["pod"]["securityContext"] == RESTRICTED | group
    assert ("readOnly" in objects["pod"]["volumes"][0]["persistentVolumeClaim"]) != is_written
    assert objects["worker"]["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
    }


def test_a_training_is_an_elastic_indexed_job_that_ends_with_rank_0(made):
    job = made("--torchrun --min-replicas 2 -- t.py")["Job"]

    del job["spec"]["template"]
    rules = list(PLAIN_JOB["spec"]["podFailurePolicy"]["rules"])
    gave_up = {"containerName": "worker", "operator": "In", "values": [70]}
    rules.insert(2, {"action": "FailJob", "onExitCodes": gave_up})
    assert job["spec"] == {
        "parallelism": 0,
        "completions": 1,
        "completionMode": "Indexed",
        "backoffLimit": 4,
        "podFailurePolicy": {"rules": rules},
        "successPolicy": {"rules": [{"succeededIndexes": "0"}]},
    }
    assert job["metadata"]["annotations"] == {
        "hesrpt.io/job": "train",
        "hesrpt.io/elastic": "true",
        "hesrpt.io/replica-range": "2:100000",
    }


def test_a_trainings_pods_run_the_launcher_and_meet_at_rank_0(made):
    objects = made("--torchrun --max-replicas 8 --retries 2 --env A=b -- t.py --lr 1")

    assert objects["worker"] == yaml.safe_load("""
        name: worker
        image: trainer
        command:
        - python3
        - /opt/hesrpt-runtime/launcher.py
        - torchrun
        - --nnodes=1:8
        - --nproc-per-node=1
        - --max-restarts=1000000
        - --rdzv-backend=c10d
        - --rdzv-endpoint=train-0.train:29400
        - --rdzv-id=train
        - --rdzv-conf=last_call_timeout=3,keep_alive_interval=1,join_timeout=86400
        - t.py
        - --lr
        - "1"
        env:
        - {name: HESRPT_JOB, value: train}
        - {name: TORCH_DISABLE_SHARE_RDZV_TCP_STORE, value: "1"}
        - {name: HESRPT_SERVICE, value: train}
        - {name: HESRPT_RENDEZVOUS, value: "train-0.train:29400"}
        - {name: HESRPT_RETRIES, value: "2"}
        - {name: HESRPT_SAVE_SECONDS, value: "90"}
        - {name: HESRPT_CLAIMS, value: ""}
        - {name: A, value: b}
        - name: HESRPT_RUN
          valueFrom:
            fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/controller-uid']"}
        volumeMounts:
        - {name: shm, mountPath: /dev/shm}
        - {name: runtime, mountPath: /opt/hesrpt-runtime}
        terminationMessagePolicy: FallbackToLogsOnError
    """)
    assert objects["pod"]["subdomain"] == objects["Service"]["metadata"]["name"] == "train"
    assert objects["Service"]["spec"] == {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": {"hesrpt.io/submitted": "train"},
        "ports": [{"name": "rendezvous", "port": 29400}],
    }


def test_a_trainings_pods_get_the_launcher_and_beside_it_the_package_that_jobs_import(made):
    objects = made("--torchrun -- t.py")

    shm, runtime = objects["pod"]["volumes"]
    items, data = runtime["configMap"].pop("items"), objects["ConfigMap"]["data"]
    assert shm == {"name": "shm", "emptyDir": {"medium": "Memory"}}
    assert runtime == {"name": "runtime", "configMap": {"name": "hesrpt-train"}}
    assert objects["ConfigMap"]["metadata"]["name"] == "hesrpt-train"
    mounted = {each["path"]: data.pop(each["key"]) for each in items}
    assert (data, items[0]) == ({}, {"key": "launcher.py", "path": "launcher.py"})
    assert {"key": "elastic.__init__.py", "path": "hesrpt/elastic/__init__.py"} in items
    for path, text in mounted.items():
        assert text == (files("hesrpt") / path.removeprefix("hesrpt/")).read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--p .5 --amdahl .5", "pass one of --p, --amdahl and --points; `hesrpt fit` finds them"),
        ("--points 2:fast", "--points: '2:fast' is not like '2:1.8 4:3.1'"),
        ("--end-at-size", "--end-at-size needs --size"),
        ("--family a/b", "--family: 'a/b' is not up to 63 letters, digits, -, _ and ."),
        ("--queue A", "--queue: 'A' is not the name of a LocalQueue"),
        ("--env A=b --env =c --env d", "--env: '=c' is not KEY=VALUE"),
        ("--cpu 0.0009", "--cpu: '0.0009' is not an amount such as 4 or 500m"),
        ("--memory 512", "--memory: '512' is not an amount such as 512Mi or 16Gi"),
        ("--shm much", "--shm: 'much' is not an amount such as 512Mi or 16Gi"),
        ("--save-time 3601", "--save-time: '3601' is over the limit of 1h"),
        ("--volume data", "--volume: 'data' is not CLAIM:/PATH[:ro]"),
        ("--secret A", "--secret: 'A' is not NAME[:/PATH]"),
        ("--config-map a:b", "--config-map: 'a:b' is not NAME[:/PATH]"),
        ("--checkpoints a:/b", "--checkpoints: 'a:/b' is not the name of a claim"),
        ("--shm 1Gi --volume a:/dev/shm", "two volumes would be mounted at '/dev/shm'"),
        ("--torchrun --volume a:/dev/shm -- t.py", "two volumes would be mounted at '/dev/shm'"),
        (
            "--torchrun --secret a:/opt/hesrpt-runtime -- t.py",
            "two volumes would be mounted at '/opt/hesrpt-runtime'",
        ),
        ("--torchrun", "--torchrun needs a script, as in: --torchrun -- train.py"),
        (
            "--torchrun --completions 2 -- t.py",
            "--torchrun runs one program on all replicas, so it has no --completions",
        ),
        (
            "--torchrun -- /bin/python3.12 t.py",
            "--torchrun runs the script itself: leave out /bin/python3.12",
        ),
        ("--target job/a", "--target adopts a workload as it is, so it takes no flag for its pods"),
        ("--image ''", "pass --image for a new Job, or --target to adopt a workload"),
    ],
)
def test_a_wrong_flag_is_refused_before_the_cluster_is_asked(run, server, flags, message):
    assert (run(f"{SUBMIT} {flags}"), server.requests) == (refused(message), [])


@pytest.mark.parametrize(
    "flag",
    ["size", "resize-cost", "checkpoint-interval", "min-run-time", "save-time", "start-timeout"],
)
def test_a_duration_that_cannot_be_read_is_named_by_its_flag(run, flag):
    message = run(f"{SUBMIT} --{flag} soon").err

    assert message.startswith(f"hesrpt: --{flag}: ")
    assert "'soon'" in message


def test_a_name_must_suit_a_job_and_for_a_training_its_pods_hosts_too(run):
    assert run("submit Train --image i") == refused(
        "'Train' is not a name: use up to 63 of a-z, 0-9, - and ."
    )
    assert run("submit 1.a --image i --torchrun -- t.py") == refused(
        "'1.a' is not a name for --torchrun: use up to 57 of a-z, 0-9 and -, starting with a letter"
    )
    assert run("submit 1.a --image i --dry-run").code == 0


@pytest.mark.parametrize("flags", ["--save-time 1h", "--memory 1Mi", "--volume a:/dev/shm"])
def test_what_is_just_within_a_limit_is_taken(run, flags):
    assert run(f"{SUBMIT} {flags}").code == 0


def test_the_help_says_what_each_flag_is_for_under_its_heading(run, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)

    [panel] = (it for it in run("submit --help").out.split("╭") if "─ A new Job ─" in it)

    assert "KEY=VALUE" in panel
    assert "The image that each replica runs." in panel


@pytest.mark.parametrize("flags", ["", "--torchrun -- t.py"])
def test_the_operator_knows_a_submitted_job_by_its_failure_policy_unless_that_is_edited(
    made, flags
):
    job = made(flags)["Job"]
    assert counts_only_the_worker(job)

    counting_more = {"action": "Count", "onPodConditions": [{"type": "DisruptionTarget"}]}
    job["spec"]["podFailurePolicy"]["rules"].append(counting_more)
    assert not counts_only_the_worker(job)
    assert not counts_only_the_worker({"spec": {}})
