"""How `hesrpt submit` takes an exact width and a choice of nodes, and asks for packing."""

import pytest

from tests.cli.rig.objects import an, node, pool, team
from tests.cli.rig.policies import VIOLATION, is_restricted, refusing_pods

SUBMIT = "submit train --image trainer"
GPU, PRODUCT = "nvidia.com/gpu", "nvidia.com/gpu.product"
MIXED = {"slots": 16, "problems": [{"reason": "MixedGPUs", "message": "It has unlike GPUs."}]}


@pytest.fixture
def gpus(server):
    labels = [{PRODUCT: product, "gpu": "true"} for product in ("A100", "H100", "T4")]
    tainted = [{"key": "spot", "effect": "NoSchedule"}]
    server.add(
        pool(slot={GPU: 1}, nodeSelector={"gpu": "true"}, status={"slots": 16}),
        node("a", labels=labels[0], has={GPU: "8"}),
        node("b", labels=labels[1], has={GPU: "8"}),
        node("c", labels=labels[2], has={GPU: "8"}, taints=tainted),
    )


@pytest.fixture
def made(run):
    """The specs of the Job and the MalleableJob."""

    def made(flags):
        job, malleable_job, *_ = run(f"{SUBMIT} -o json {flags}").data["items"]
        return job["spec"], malleable_job["spec"]

    return made


def terms_of(job):
    affinity = job["template"]["spec"].get("affinity", {}).get("podAffinity", {})
    assert affinity.keys() <= {"preferredDuringSchedulingIgnoredDuringExecution"}
    return [each["podAffinityTerm"] for terms in affinity.values() for each in terms]


def reach_of(job):
    return ["namespaceSelector" in term for term in terms_of(job)]


@pytest.mark.parametrize(
    ("flags", "completions", "parkable"),
    [
        ("", 4, False),
        ("--parkable", 4, None),
        ("--completions 9", 9, False),
        ("--work-queue", None, False),
    ],
)
def test_a_plain_command_of_exact_width(made, flags, completions, parkable):
    job, spec = made(f"--replicas 4 {flags}")

    assert (spec["minReplicas"], spec["maxReplicas"], spec.get("parkable")) == (4, 4, parkable)
    assert (job["parallelism"], job.get("completions")) == (0, completions)
    variables = job["template"]["spec"]["containers"][0]["env"]
    assert {"name": "HESRPT_REPLICAS", "value": "4"} in variables


def test_a_queued_training_of_exact_width(made):
    job, _ = made("--replicas 4 --queue q --torchrun -- t.py")

    assert "--nnodes=4:4" in job["template"]["spec"]["containers"][0]["command"]
    assert (job["parallelism"], job["completions"], job["suspend"]) == (4, 4, True)


def test_an_adopted_workload_of_exact_width(run):
    [job] = run("submit a --target sts/a --replicas 2 --dry-run -o json").data["items"]

    assert {"minReplicas": 2, "maxReplicas": 2, "parkable": False}.items() < job["spec"].items()
    assert job["metadata"]["annotations"] == {"hesrpt.io/start-whole": "true"}


@pytest.mark.parametrize(
    ("flags", "is_warned"),
    [
        *(("", True), ("--max-replicas 8", True), ("--max-replicas 1", False)),
        *(("--replicas 2", False), ("--work-queue", False), ("--completions 9", False)),
        ("--torchrun -- t.py", False),
    ],
)
def test_copies_that_nothing_tells_apart_get_a_warning(run, flags, is_warned):
    ran = run(f"{SUBMIT} {flags}")

    assert (ran.code, "pass --replicas N" in ran.err) == (0, is_warned)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--replicas 2 --min-replicas 2", "so it takes no --min-replicas"),
        ("--replicas 2 --max-replicas 4", "so it takes no --max-replicas"),
        ("--replicas 2 --step 2", "so it takes no --step"),
        ("--replicas 4 --completions 3", "4 is more than its --completions of 3"),
        ("--work-queue --completions 3", "two ways to share the work"),
        ("--node-selector ''", "'' is not like KEY=VALUE"),
        ("--node-selector 'a=b c'", "is not like KEY=VALUE"),
        ("--node-selector '!a=b'", "is not like KEY=VALUE"),
        ("--node-selector 'a in ()'", "is not like KEY=VALUE"),
        ("--node-selector 'a in ([red]x)'", "'[red]x' is not a value"),
        ("--node-selector A_/b=c", "'A_/b' is not a key"),
        ("--node-selector a=b --node-selector a=c", "no node can match all of a in (b),a in (c)"),
        ("--node-selector gpu=false", "every node of pool default has gpu=true"),
        ("--toleration :NoSchedule", "'' is not a key"),
        ("--toleration a=b:Never", "'Never' is not one of the effects"),
        (f"--node-selector {PRODUCT}=V100", "No node of pool default matches --node-selector"),
        (f"--node-selector {PRODUCT}=T4 --toleration spot", "--toleration does not widen"),
        ("--replicas 1 --gpus 9", "asks for more than any node of pool default"),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_created(run, server, gpus, flags, cause):
    ran = run(f"{SUBMIT} {flags}")

    assert (ran.code, server.writes) == (2, [])
    assert cause in ran.err


@pytest.mark.parametrize("flag", ["--node-selector a=b", "--toleration a", "--work-queue"])
def test_an_adopted_workload_takes_no_flag_for_its_pods(run, flag):
    assert "takes no flag for its pods" in run(f"submit a --target job/a {flag}").err


def test_the_pods_get_the_users_selector_and_tolerations_beside_the_pools(made, gpus):
    selectors = f"--node-selector '{PRODUCT}=A100,!old' --node-selector 'zone notin (x, y)'"
    job, _ = made(f"{selectors} --toleration spot --toleration team=1:NoExecute")

    pod = job["template"]["spec"]
    assert pod["nodeSelector"] == {"gpu": "true", PRODUCT: "A100"}
    required = pod["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    assert required["nodeSelectorTerms"][0]["matchExpressions"] == [
        {"key": "old", "operator": "DoesNotExist"},
        {"key": "zone", "operator": "NotIn", "values": ["x", "y"]},
    ]
    assert pod["tolerations"] == [
        {"key": "spot", "operator": "Exists"},
        {"key": "team", "operator": "Equal", "value": "1", "effect": "NoExecute"},
    ]


@pytest.mark.parametrize("value", ["true", "y", "1e3", "0o17", "08"])
def test_a_value_is_printed_so_that_kubectl_reads_it_as_text(run, value):
    assert f"key: '{value}'\n" in run(f"{SUBMIT} --dry-run --node-selector key={value}").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"--replicas 9 --node-selector {PRODUCT}=A100", "room for only 8 of its 9 replicas"),
        ("--replicas 2", f"unlike GPUs, since {PRODUCT} is 'A100' or 'H100'."),
        ("--replicas 1 --toleration spot", "can land on nodes outside pool default"),
        (f"--replicas 8 --node-selector {PRODUCT}=A100", None),
    ],
)
def test_what_the_nodes_show_is_a_warning(run, gpus, flags, words):
    ran = run(f"{SUBMIT} {flags}")

    assert (ran.code, [words in line for line in ran.err.splitlines()]) == (0, [True] * bool(words))


@pytest.mark.parametrize(("each", "warnings"), [(4, 0), (8, 1)])
@pytest.mark.parametrize("known_by", ["node", "spec", "node and spec"])
def test_a_replica_that_is_larger_than_the_nodes_gets_a_warning(
    run, server, known_by, each, warnings
):
    rented = (
        {"autoscale": {"maxNodes": 4, "nodeAllocatable": {GPU: 4}}} if "spec" in known_by else {}
    )
    server.add(pool(slot={GPU: 1}, **rented), *[node("a", has={GPU: "4"})] * ("node" in known_by))

    ran = run(f"{SUBMIT} --gpus {each}")

    assert (ran.code, ran.err.count("pool default")) == (0, warnings)


def test_one_who_may_not_list_nodes_goes_by_the_pools_status(run, server):
    server.add(pool(slot={GPU: 1}, status=MIXED))
    server.refuse("GET nodes", 403)

    ran = run(f"{SUBMIT} --replicas 3 --gpus 8 --node-selector a=b")

    unchecked, too_wide, mixed = ran.err.splitlines()
    assert "was not checked" in unchecked
    assert "room for only 2 of its 3 replicas" in too_wide
    assert mixed == "Pool default: It has unlike GPUs."


def test_a_quota_that_could_never_hold_it_whole_stops_it(run, server, gpus):
    server.add(an("ResourceQuota", "q", spec={"hard": {f"requests.{GPU}": "7"}}))

    assert "for only 3 of its 4 replicas" in run(f"{SUBMIT} --replicas 4 --gpus 2").err
    assert server.writes == []
    assert run(f"{SUBMIT} --replicas 7").code == 0


def test_pods_prefer_one_type_only_in_a_pool_of_unlike_gpus(made, server, gpus):
    assert PRODUCT not in [term["topologyKey"] for term in terms_of(made("--dry-run")[0])]
    server.change("malleablepools/default", {"status": MIXED})

    assert PRODUCT in [term["topologyKey"] for term in terms_of(made("--dry-run")[0])]
    assert terms_of(made("--no-pack")[0]) == []


SCOPE = {"scopeName": "CrossNamespacePodAffinity", "operator": "Exists"}


def test_packing_stays_within_a_namespace_whose_quotas_may_limit_more(made, server, gpus):
    assert reach_of(made("--dry-run")[0]) == [False, True]
    for request in ("GET ml/resourcequotas", "TRY ml/pods"):
        server.refuse(request, 403, 'cannot create resource "pods"')
        assert reach_of(made("--dry-run")[0]) == [False, False]
        server.recover()

    server.add(an("ResourceQuota", "q", spec={"scopeSelector": {"matchExpressions": [SCOPE]}}))

    assert reach_of(made("")[0]) == [False, False]


@pytest.mark.parametrize(
    ("banned", "reach"), [("namespaceSelector", [False, False]), ("podAffinity", [])]
)
def test_as_much_packing_is_given_up_as_the_server_refuses(made, server, gpus, banned, reach):
    server.admission += [
        refusing_pods("no such affinity", unless=lambda pod: banned not in str(pod)),
        refusing_pods(VIOLATION, unless=is_restricted),
    ]

    job, _ = made("")

    assert (reach_of(job), is_restricted(job["template"])) == (reach, True)


@pytest.mark.parametrize(
    ("flags", "label", "is_warned"),
    [
        ("--replicas 3", "cv", True),
        ("--work-queue --min-replicas 3", "cv", True),
        ("--replicas 1 --gpus 4", "cv", True),
        ("--replicas 2", "cv", False),
        ("--replicas 3", "nlp", False),
        ("--replicas 3", "none", False),
    ],
)
def test_a_job_that_is_wider_than_its_teams_limit_gets_a_warning(
    run, server, flags, label, is_warned
):
    teams = [team("nlp"), team("cv", limit=2)]
    server.add(pool(slot={GPU: 1}, teams=teams), node("a", has={GPU: "8"}))
    server.add(an("Namespace", "ml", labels={"team": label}))

    ran = run(f"{SUBMIT} {flags}")

    assert (ran.code, "team cv has a limit of 2 in pool default" in ran.err) == (0, is_warned)
