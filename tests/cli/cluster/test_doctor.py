"""`hesrpt doctor`, on a healthy cluster that each test spoils in one way."""

from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
import yaml

from hesrpt import __version__
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import HOST
from tests.cli.rig.objects import an, condition, merged, node, pod, pool, stamp, workload
from tests.cli.rig.policies import VIOLATION, is_restricted, over_quota, refusing_pods

CRDS = Path(__file__).parents[3] / "manifests" / "crds"
GROUP = "/apis/hesrpt.io/v1alpha1"
HOLDER = f"hesrpt-0_1234_v{__version__}"
LET_PLAN = (
    "An administrator can add you to the chart's value planners, or bind you to the ClusterRole "
    "whose name ends in hesrpt-planner; see docs/security.md."
)


@cache
def schemas():
    """As the server publishes them, among those of other kinds."""
    published = {"ObjectMeta": {"type": "object"}}
    for file in CRDS.glob("*.yaml"):
        spec = yaml.load(file.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
        kinds = {"x-kubernetes-group-version-kind": [{"kind": spec["names"]["kind"]}]}
        published[spec["names"]["kind"]] = spec["versions"][0]["schema"]["openAPIV3Schema"] | kinds
    return published


@pytest.fixture
def lead(server, clock):
    """Starts an operator that renews its Lease so often, or never."""

    def lead(namespace="hesrpt-system", holder=HOLDER, every=2, name="hesrpt", **spec):
        spec = {"holderIdentity": holder, "leaseDurationSeconds": 15} | spec
        server.add(an("Lease", name, namespace=namespace, spec=spec))

        def renew():
            while True:
                clock.sleep(every)
                server.change(
                    f"{namespace}/leases/{name}", {"spec": {"renewTime": stamp(clock.now)}}
                )

        if every:
            clock.spawn(renew)

    return lead


@pytest.fixture(autouse=True)
def _installed(server):
    server.documents[f"/openapi/v3{GROUP}"] = {"components": {"schemas": schemas()}}
    server.add(node("n1"), node("n2"))


@pytest.fixture
def doctor(run):
    """What one check found, each as its status, its message and any remedy."""

    def doctor(check, flags=""):
        ran = run(f"doctor -o json {flags}")
        findings = ran._replace(code=0).data["findings"]
        assert ran.code == any(each["status"] == "broken" for each in findings)
        return [
            tuple(filter(None, (each["status"], each["message"], each["remedy"])))
            for each in findings
            if check == f"{each['check']} {each['subject']}".strip()
        ]

    return doctor


def test_a_healthy_cluster_passes_every_check_and_is_not_written_to(run, server, lead):
    lead()

    ran = run("doctor")

    assert ran.out.splitlines() == [
        "STATUS  CHECK               FINDING",
        "ok      kubernetes          It is 1.37, and hesrpt needs 1.29 or later.",
        f"ok      crds MalleableJob   It has every field of hesrpt {__version__}.",
        f"ok      crds MalleablePool  It has every field of hesrpt {__version__}.",
        f"ok      crds UsageRecord    It has every field of hesrpt {__version__}.",
        "ok      leader              hesrpt-0 in hesrpt-system leads and renews its Lease.",
        f"ok      leader version      The operator is {__version__}, as this program is.",
        "ok      rights submit       You may submit jobs in ml.",
        "ok      rights logs         You may read the logs of jobs in ml.",
        "ok      rights progress     Each job that you submit gets a Role to report with.",
        "ok      rights plan         You may run `hesrpt plan` on the live cluster.",
        "ok      pool default        It has 2 slots on 2 nodes, when they are empty.",
        "ok      admission default   A submitted pod would be admitted in ml.",
        "",
        "12 ok",
    ]
    assert (ran.err, ran.code, server.writes) == ("", 0, [])


def test_on_a_terminal_findings_are_coloured_and_folded_with_nothing_cut_off(
    run, server, monkeypatch
):
    for name, value in (("TTY_COMPATIBLE", "1"), ("TERM", "xterm"), ("COLUMNS", "70")):
        monkeypatch.setenv(name, value)
    server.add(pool("p" * 40, nodeSelector={"k" * 50: "v"}))

    lines = run("doctor").out.splitlines()

    assert "…" not in "".join(lines)
    assert any(line.startswith("\x1b[32mok") for line in lines)
    assert any(line.startswith("\x1b[1;31mbroken") for line in lines)
    assert any("\x1b[1m-> Label its nodes" in line for line in lines)
    assert any(f" {'p' * 28} " in line for line in lines)
    assert "ok, " in lines[-1]
    assert lines[-1].endswith(" broken")


def test_what_others_wrote_is_printed_as_text(run, server):
    problem = {"reason": "TeamsOverlap", "message": "[red]\x1b]0;title\x07\n"}
    server.add(pool("\x1b[2J", status={"problems": [problem]}, slot={"cpu": 1}))
    server.add(pool("\n", slot={"cpu": 0}))

    printed = run("doctor").out

    assert "\x1b" not in printed
    assert "[red]\\x1b]0;title\\x07\\n\n" in printed
    assert "-> Run `kubectl edit mpool \\n`" in printed


@pytest.mark.parametrize(
    ("code", "remedy"),
    [
        (401, f"The cluster at {HOST} refused these credentials: log in again"),
        (
            NO_ANSWER,
            f"Cannot reach the cluster at {HOST} (reset): check that it is running, or choose "
            "another with --kubeconfig or --context",
        ),
    ],
)
def test_without_a_connection_nothing_else_is_checked(doctor, server, code, remedy):
    server.refuse("GET /api/v1", code)

    message = "The cluster cannot be used, so nothing else was checked."
    assert doctor("connection") == [("broken", message, remedy)]
    assert {each.path for each in server.requests} == {"/api/v1"}


@pytest.mark.parametrize(
    ("code", "message", "remedy"),
    [
        (403, "You may not check it: refused", "Ask an administrator to run `hesrpt doctor`."),
        (500, "A request failed: refused", "Try again."),
    ],
)
def test_a_check_that_fails_is_unchecked_and_stops_no_other(run, server, code, message, remedy):
    server.refuse("*", code)

    checks = [("kubernetes", ""), ("crds", ""), ("leader", "")]
    checks += [("rights", task) for task in ("submit", "logs", "progress", "plan")]
    # A user who may not list JobSets has none to ask about.
    checks += [("pool", ""), ("admission", ""), *[("jobset", "")] * (code != 403)]
    same = {"status": "unchecked", "message": message, "remedy": remedy}
    assert run("doctor -o json").data["findings"] == [
        {"check": check, "subject": subject} | same for check, subject in checks
    ]


def test_an_answer_that_a_check_cannot_read_is_a_bug_to_report(doctor, server):
    server.answer("ASK *", 200, b"{}")

    assert doctor("rights plan") == [
        (
            "unchecked",
            "The check failed with KeyError('status').",
            "Report this as a bug in hesrpt.",
        )
    ]


def lacks(feature, minor):
    remedy = "Upgrade the cluster if you need that; see docs/install.md."
    return ("warning", f"{feature} needs Kubernetes 1.{minor} or later.", remedy)


NEEDS = "hesrpt needs 1.29 or later."
LACKS = [
    lacks("`hesrpt submit --torchrun`", 31),
    lacks("Counting the devices that DRA serves", 34),
    lacks("Requesting DRA devices as an extended resource", 36),
]


@pytest.mark.parametrize(
    ("version", "findings"),
    [
        ("v1.28.9", [("broken", f"It is 1.28, but {NEEDS}", "Upgrade the cluster.")]),
        ("v1.29.4-eks-a737599", [("ok", f"It is 1.29, and {NEEDS}"), *LACKS]),
        ("v1.34.0+k3s1", [("ok", f"It is 1.34, and {NEEDS}"), LACKS[2]]),
        (
            "nightly",
            [
                (
                    "unchecked",
                    f"The server's version has an unknown form, and {NEEDS}",
                    "See `kubectl version`.",
                )
            ],
        ),
    ],
)
def test_the_server_is_held_to_the_chart_and_to_each_feature(doctor, server, version, findings):
    server.documents["/version"] = {"gitVersion": version}

    assert doctor("kubernetes") == findings


def test_a_cluster_without_the_crds_is_still_examined(doctor, server):
    del server.documents[GROUP]
    server.refuse("GET malleablepools", 404)

    remedy = "Install hesrpt, with Helm or kubectl, which brings its CRDs; see docs/install.md."
    assert doctor("crds MalleablePool") == [("broken", "It is not installed.", remedy)]
    assert doctor("pool default")[0][0] == "ok"


@pytest.mark.parametrize("document", [None, {"components": {}}])
def test_a_schema_that_is_not_yet_published_is_unchecked(doctor, server, document):
    server.documents = merged(server.documents, {f"/openapi/v3{GROUP}": None})
    server.documents |= {f"/openapi/v3{GROUP}": document} if document else {}

    message = "It is installed, but the server has not published its schema."
    assert doctor("crds MalleableJob") == [("unchecked", message, "Try again in a few seconds.")]


def without(kind, *paths):
    older = deepcopy(schemas())
    for path in paths:
        *parents, name = path.split(".")
        schema = older[kind]
        for parent in parents:
            schema = schema["properties"][parent]
            schema = schema.get("items", schema)
        del schema["properties"][name]
    return {"components": {"schemas": older}}


NINE = "maxReplicas minReplicas parkable pool resizeCost size speedup step weight"


@pytest.mark.parametrize(
    ("kind", "paths", "named"),
    [
        ("MalleablePool", ["spec.teams.limit", "status.teams"], "spec.teams.limit, status.teams"),
        (
            "MalleableJob",
            [f"spec.{name}" for name in NINE.split()],
            ", ".join(f"spec.{name}" for name in NINE.split()[:8]) + " and 1 more",
        ),
    ],
)
def test_an_older_crd_is_named_with_the_outermost_fields_that_it_lacks(
    doctor, server, kind, paths, named
):
    server.documents[f"/openapi/v3{GROUP}"] = without(kind, *paths)

    assert doctor(f"crds {kind}") == [
        (
            "broken",
            f"It is older than hesrpt {__version__}: the server drops {named}.",
            f"Upgrade the chart to {__version__}. If it does not manage the CRDs, run "
            "`kubectl apply -f manifests/crds/` in a checkout of that version.",
        )
    ]


def leads(namespace):
    return ("ok", f"hesrpt-0 in {namespace} leads and renews its Lease.")


def test_two_leaders_are_a_fault(doctor, lead):
    lead("a")
    lead("b", every=5)

    assert doctor("leader") == [
        (
            "broken",
            "Operators lead in a, b, and hand out the same free nodes.",
            "Uninstall all but one, or make them dry-runs.",
        )
    ]
    assert doctor("leader", "--operator-namespace b") == [leads("b")]


def test_a_lease_that_was_left_behind_or_is_anothers_is_no_second_leader(doctor, lead, clock):
    lead("a")
    lead("old", every=None)
    lead("released", holder="")
    lead("kube-system", name="kube-scheduler")

    assert (doctor("leader"), clock.now) == ([leads("a")], 5.5)


@pytest.mark.parametrize(("duration", "waited"), [(None, 5.5), (1, 5.5), (10, 10.5), (3600, 15.5)])
def test_a_silent_lease_is_watched_for_its_duration_within_bounds(
    doctor, lead, clock, duration, waited
):
    lead("ops", every=None, leaseDurationSeconds=duration)

    assert doctor("leader")[0][:2] == (
        "broken",
        "No operator leads, so no job is resized. The Lease in ops is not being renewed. "
        "The chart is not installed.",
    )
    assert clock.now == waited


def test_a_user_who_may_not_list_leases_has_the_usual_namespace_looked_at(doctor, server, lead):
    server.refuse("GET leases", 403)
    assert doctor("leader") == [
        (
            "unchecked",
            "Namespace hesrpt-system has no Lease, and you may not look for it in others.",
            "Name the operator's namespace with --operator-namespace.",
        )
    ]

    lead()
    server.refuse("GET ops/leases/*", 403)
    assert doctor("leader") == [leads("hesrpt-system")]
    assert doctor("leader", "--operator-namespace ops")[0][0] == "unchecked"


OLDER = "The operator is {}, older than this program's 3.10.1."
IGNORES = f"{OLDER} It ignores the newer fields of jobs."
UPGRADE = (
    "Upgrade the chart, with an image built from 3.10.1. If image.tag is set, change it too; see "
    "docs/install.md."
)


@pytest.mark.parametrize(
    ("suffix", "finding"),
    [
        ("_v3.10.1.dev4", ("ok", "The operator is 3.10.1.dev4, as this program is.")),
        ("_v3.10.0", ("warning", OLDER.format("3.10.0"), UPGRADE)),
        ("_v3.9.7", ("broken", IGNORES.format("3.9.7"), UPGRADE)),
        ("", ("broken", IGNORES.format("0.1.0"), UPGRADE)),
        (
            "_v3.11.0",
            (
                "unchecked",
                "The operator is 3.11.0 and this program only 3.10.1, so it cannot tell whether "
                "the CRDs have all the fields that the operator writes.",
                "Install hesrpt 3.11.0 here.",
            ),
        ),
    ],
)
def test_the_operators_version_is_compared_with_this_programs(
    doctor, lead, monkeypatch, suffix, finding
):
    monkeypatch.setattr("hesrpt.backends.kube.doctor.leader.__version__", "3.10.1")
    lead(holder=f"hesrpt-0_1234{suffix}")

    assert doctor("leader version") == [finding]


def chart(*arguments, name="op", replicas=2, namespace="ops", **rest):
    containers = [{"name": "proxy"}, {"name": "main", "args": ["run", *arguments]}]
    labels = {"app.kubernetes.io/name": "hesrpt"}
    item = workload("Deployment", name, replicas, namespace=namespace, labels=labels, **rest)
    return merged(item, {"spec": {"template": {"spec": {"containers": containers}}}})


def operator_pod(name, app="op", namespace="ops", **state):
    return pod(name, app=app, metadata={"namespace": namespace}, status=state)


def waiting(reason, message=None):
    state = {"waiting": {"reason": reason, "message": message}}
    return [{"name": "proxy"}, {"name": "main", "state": merged({}, state)}]


SEE_POD = "See `kubectl -n ops describe pod p`, and its log."
UNSCHEDULABLE = [
    {"type": "Initialized", "status": "True"},
    condition("PodScheduled", False, "Unschedulable", "0/2 nodes"),
]


@pytest.mark.parametrize(
    ("objects", "cause", "remedy"),
    [
        (
            [chart(namespace="elsewhere"), workload("Deployment", "web", namespace="ops")],
            "The chart is not installed in ops.",
            "Install it; see docs/install.md. An operator that you run by hand shows here only "
            "with --leader-elect.",
        ),
        (
            [chart("--dry-run")],
            "The install is a dry-run.",
            "To go live, upgrade with --set dryRun.enabled=false.",
        ),
        (
            [chart("--dry-run", name="dry"), chart(replicas=0)],
            "Deployment op is scaled to 0.",
            "Run `kubectl -n ops scale deployment op --replicas=2`.",
        ),
        (
            [chart(status={"conditions": [condition("ReplicaFailure", True, "X", "no quota")]})],
            "Its pods are refused: no quota",
            "Change the chart's values, or the policy, so that they are admitted.",
        ),
        (
            [
                chart(),
                operator_pod("healthy"),
                operator_pod("p", containerStatuses=waiting("ErrImagePull", "not found")),
            ],
            "Pod p is in ErrImagePull: not found",
            "Build and push the image, and name it in the value image.repository.",
        ),
        (
            [chart(), operator_pod("p", containerStatuses=waiting("CrashLoopBackOff"))],
            "Pod p is in CrashLoopBackOff",
            SEE_POD,
        ),
        (
            [chart(), operator_pod("p", containerStatuses=None, conditions=UNSCHEDULABLE)],
            "Pod p is in Unschedulable: 0/2 nodes",
            SEE_POD,
        ),
        (
            [
                chart(),
                operator_pod("another", app="web", conditions=UNSCHEDULABLE),
                operator_pod("elsewhere", namespace="ml", conditions=UNSCHEDULABLE),
            ],
            "",
            "Read the operator's log: `kubectl -n ops logs deployment/op`.",
        ),
    ],
)
def test_the_charts_deployment_tells_why_none_leads(doctor, server, objects, cause, remedy):
    server.add(*objects)

    message = f"No operator leads, so no job is resized. {cause}".strip()
    assert doctor("leader", "--operator-namespace ops") == [("broken", message, remedy)]


def test_a_user_who_may_not_see_the_deployment_is_told_where_to_look(doctor, server, lead):
    server.refuse("GET *deployments", 403)
    remedy = "Look at the operator's pods: `kubectl get pods -A -l app.kubernetes.io/name=hesrpt`."
    assert doctor("leader") == [("broken", "No operator leads, so no job is resized.", remedy)]

    lead("ops")
    assert doctor("leader") == [leads("ops")]


def test_an_operator_that_is_confined_to_another_namespace_is_a_warning(doctor, server, lead):
    lead("ops")
    server.add(chart("--dry-run", "--namespace=x", name="dry"), chart("--namespace=cv"))
    server.add(chart("--namespace=y", namespace="elsewhere"))

    assert doctor("leader", "-n cv") == [leads("ops")]
    assert doctor("leader")[1] == (
        "warning",
        "It manages only the jobs of cv, and not those of ml.",
        "Use -n cv, or change the chart's value workloadNamespace.",
    )


def ask_for(role):
    return (
        f"Choose another namespace with -n, or ask for the role {role} in ml. That role covers "
        "MalleableJobs if the chart is installed with aggregateRoles."
    )


@pytest.mark.parametrize(
    ("task", "denied", "finding"),
    [
        (
            "submit",
            ["* ml/*"],
            (
                "broken",
                "In ml you may not create malleablejobs, create jobs, patch jobs.",
                ask_for("edit"),
            ),
        ),
        (
            "submit",
            ["create ml/services", "create ml/configmaps"],
            (
                "warning",
                "In ml you may not create services, create configmaps, which --torchrun needs.",
                ask_for("edit"),
            ),
        ),
        (
            "logs",
            ["list ml/pods", "get ml/pods log"],
            ("warning", "In ml you may not list pods, get pods/log.", ask_for("view")),
        ),
        (
            "plan",
            ["list nodes", "list jobs"],
            ("warning", "Across the cluster you may not list nodes, list jobs.", LET_PLAN),
        ),
    ],
)
def test_the_rights_that_a_task_lacks_are_named(doctor, server, task, denied, finding):
    server.denied += denied

    assert doctor(f"rights {task}") == [finding]


LET_REPORT = (
    "An administrator can add ml to the chart's value reporterNamespaces, which gives it the "
    "ServiceAccount malleablejob-reporter; see docs/progress.md."
)
CANNOT_REPORT = (
    "warning",
    "You may not create Roles, so your jobs will run but cannot report progress.",
    LET_REPORT,
)


@pytest.mark.parametrize(
    ("exists", "denied", "finding"),
    [
        (True, "", ("ok", "Jobs can report as the ServiceAccount malleablejob-reporter.")),
        (False, "", CANNOT_REPORT),
        (
            True,
            "patch ml/malleablejobs as system:serviceaccount:ml:malleablejob-reporter",
            CANNOT_REPORT,
        ),
        (
            True,
            "get ml/serviceaccounts/malleablejob-reporter",
            (
                "unchecked",
                "You may not create Roles, nor see whether malleablejob-reporter may report.",
                LET_REPORT,
            ),
        ),
    ],
)
@pytest.mark.parametrize("lacking", ["create ml/serviceaccounts", "patch ml/malleablejobs"])
def test_without_roles_reporting_rests_on_the_shared_account(
    doctor, server, lacking, exists, denied, finding
):
    server.denied += [lacking, denied]
    server.add(an("ServiceAccount", "malleablejob-reporter" if exists else "default"))

    assert doctor("rights progress") == [finding]


GPU = {"gpu": "yes"}
HAS_ONE = ("ok", "It has 1 slot on 1 node, when they are empty.")
DESCRIBE = "See `kubectl describe node`."
TOLERATE = "Add that to the pool's spec.tolerations."
CHECK_NAME = "Check that name in spec.slot, and that the device plugin or DRA driver runs there."


def gpu_node(name, gpus="2", **rest):
    return node(name, labels=GPU, has={"nvidia.com/gpu": gpus}, **rest)


def taint(**fields):
    return [{"key": "team", "effect": "NoSchedule"} | fields]


@pytest.mark.parametrize(
    ("spoiled", "cause", "remedy", "may_be_meant"),
    [
        ({"ready": False}, "not Ready", DESCRIBE, False),
        (
            {"unschedulable": True},
            "cordoned",
            "Run `kubectl uncordon` when the maintenance is over.",
            False,
        ),
        (
            {"taints": taint()},
            "the pool does not tolerate the taint team:NoSchedule",
            TOLERATE,
            True,
        ),
        (
            {"taints": taint(value="X")},
            "the pool does not tolerate the taint team=X:NoSchedule",
            TOLERATE,
            True,
        ),
        (
            {"gpus": "1"},
            "a slot needs 2 of nvidia.com/gpu, and there is at most 1",
            "Lower the pool's spec.slot.",
            True,
        ),
        ({"gpus": None}, "no nvidia.com/gpu is allocatable", CHECK_NAME, True),
    ],
)
def test_a_node_that_a_pool_cannot_use_is_named_with_the_cause(
    doctor, server, spoiled, cause, remedy, may_be_meant
):
    slot, message = {"nvidia.com/gpu": 2}, f"It cannot use bad: {cause}."
    server.remove("nodes/n1")
    server.remove("nodes/n2")
    server.add(pool(nodeSelector=GPU, slot=slot), gpu_node("bad", **spoiled))
    assert doctor("pool default") == [("broken", f"It has no slots. {message}", remedy)]

    server.add(gpu_node("good"))
    assert doctor("pool default") == [HAS_ONE, ("warning", message, remedy)]

    # A pool that selects every node is meant to pass over some.
    server.add(pool(slot=slot))
    assert doctor("pool default")[1:] == ([] if may_be_meant else [("warning", message, remedy)])


def test_nodes_with_one_cause_share_a_finding(doctor, server):
    server.add(node("a", taints=taint()), *(node(name, ready=False) for name in "edcb"))
    server.add(*(node(name, unschedulable=True) for name in "xyz"))

    assert [each[1] for each in doctor("pool default")[1:]] == [
        "It cannot use b, c, d and 1 more: not Ready.",
        "It cannot use x, y, z: cordoned.",
    ]


def test_a_node_that_two_pools_select_goes_to_one(doctor, server):
    server.add(gpu_node("g"), pool("a", nodeSelector=GPU), pool("b", nodeSelector=GPU))

    assert doctor("pool a") == [HAS_ONE]
    assert doctor("pool b") == [
        (
            "broken",
            "It has no slots. It cannot use g: taken by pool a.",
            "A node is in one pool only. Give the pools selectors that do not overlap.",
        )
    ]
    assert doctor("pool default") == [("ok", "It has 2 slots on 2 nodes, when they are empty.")]


def test_an_empty_default_pool_that_nobody_declared_is_only_a_warning(doctor, server):
    server.add(pool("all", slot={"cpu": 2}))

    assert doctor("pool all") == [("ok", "It has 8 slots on 2 nodes, when they are empty.")]
    assert doctor("pool default") == [
        (
            "warning",
            "The other pools leave it no usable node, so a job that names no pool waits.",
            "Submit with --pool, or apply a MalleablePool named default.",
        )
    ]


def test_a_pool_with_no_node_or_no_room_is_broken(doctor, server):
    server.add(pool("gpu", nodeSelector={"a": "1", "b": "2"}))
    assert doctor("pool gpu") == [
        (
            "broken",
            "No node matches its nodeSelector a=1,b=2.",
            "Label its nodes, or correct spec.nodeSelector. See `kubectl get nodes --show-labels`.",
        )
    ]

    server.add(node("full", labels={"a": "1", "b": "2"}, has={"pods": "0"}))
    server.change("malleablepools/gpu", {"spec": {"slot": {"cpu": 1}}})
    assert doctor("pool gpu") == [
        ("broken", "It has no slots: its nodes have no room for pods.", DESCRIBE)
    ]


@pytest.mark.parametrize(("least", "status"), [(0, "ok"), (1, "warning")])
def test_a_rented_pool_may_have_as_few_nodes_as_it_says(doctor, server, least, status):
    server.add(pool("gpu", nodeSelector={"a": "1"}, autoscale={"minNodes": least, "maxNodes": 4}))

    assert [finding[0] for finding in doctor("pool gpu")] == [status]


@pytest.mark.parametrize("reason", ["NodesOverdue", "CannotRent"])
def test_a_rented_pool_whose_minimum_is_not_coming_is_broken(doctor, server, reason):
    terms, problems = {"minNodes": 1, "maxNodes": 4}, [{"reason": reason, "message": "Oh."}]
    server.add(pool("gpu", nodeSelector={"a": "1"}, autoscale=terms, status={"problems": problems}))

    assert [finding[0] for finding in doctor("pool gpu")] == ["warning", "broken"]


def test_a_cluster_with_no_node_is_broken(doctor, server):
    server.objects.clear()

    assert doctor("pool default") == [("broken", "The cluster has no nodes.", "Add some.")]


def test_what_a_pool_says_of_itself_is_passed_on(doctor, server):
    problems = [{"reason": it, "message": "Oh."} for it in ("PoolInvalid", "TeamsOverlap")]
    server.add(pool(dryRun=True, status={"problems": problems}))
    server.add(pool("bad", slot={"cpu": 0}, status={"problems": problems}))

    assert doctor("pool default")[:-1] == [
        (
            "warning",
            "It is a dry-run, so its jobs are not resized.",
            "To go live, remove its spec.dryRun.",
        ),
        ("warning", "Oh.", "See TeamsOverlap in docs/troubleshooting.md."),
    ]
    assert doctor("pool bad") == [
        (
            "broken",
            "It is invalid: spec.slot: every amount must be above 0.",
            "Run `kubectl edit mpool bad`; see docs/pools.md.",
        )
    ]


NO_NODES = "You may not list nodes."
NONE_COUNTED = (
    "warning",
    "The operator last counted no slots in it.",
    "Ask an administrator to run `hesrpt doctor`, which tells them why.",
)


@pytest.mark.parametrize(
    ("pools", "findings"),
    [
        ([], [("unchecked", NO_NODES, LET_PLAN)]),
        ([pool()], [("unchecked", NO_NODES, LET_PLAN)]),
        ([pool(status={"slots": 0})], [("unchecked", NO_NODES, LET_PLAN), NONE_COUNTED]),
        (
            [pool(status={"slots": 4})],
            [("unchecked", f"{NO_NODES} The operator last counted 4 slots.", LET_PLAN)],
        ),
    ],
)
def test_a_user_who_may_not_list_nodes_gets_the_operators_count(doctor, server, pools, findings):
    server.refuse("GET nodes", 403)
    server.add(*pools)

    assert doctor("pool default") == findings


def test_an_outage_is_not_taken_for_a_missing_right(doctor, server):
    server.refuse("GET nodes", 500)
    server.refuse("GET leases", 500)

    failed = [("unchecked", "A request failed: refused", "Try again.")]
    assert doctor("pool") == doctor("leader") == failed


def devices(selector):
    selectors = [{"cel": {"expression": selector}}]
    served = {"driver": "d", "nodeName": "n1", "devices": [{"name": "gpu-0"}]}
    return (
        pool(slot={"example.com/gpu": 1}),
        an(
            "DeviceClass",
            "c",
            spec={"selectors": selectors, "extendedResourceName": "example.com/gpu"},
        ),
        an("ResourceSlice", "s", spec=served | {"pool": {"name": "n1", "resourceSliceCount": 1}}),
    )


def test_unlike_gpus_are_told_once_whether_or_not_the_operator_has_said_so(doctor, server):
    server.add(*(node(name, labels={"nvidia.com/gpu.product": name}) for name in ("n1", "n2")))
    _, (status, message, _) = doctor("pool default")
    assert (status, "nvidia.com/gpu.product is 'n1' or 'n2'" in message) == ("warning", True)

    server.add(pool(status={"problems": [{"reason": "MixedGPUs", "message": message}]}))

    assert [each[1] for each in doctor("pool default")].count(message) == 1


def test_the_devices_of_dra_count_as_slots(doctor, server):
    server.add(*devices("device.driver == 'd'"))
    assert doctor("pool default") == [HAS_ONE]

    server.add(*devices("device.nonsense"))
    [(status, message, remedy)] = doctor("pool default")
    assert (status, remedy) == ("broken", "Correct the DeviceClass.")
    assert "n1, n2: devices cannot be counted, since the selector 'device.nonsense'" in message


@pytest.mark.parametrize("hidden", ["resourceslices", "deviceclasses"])
def test_devices_that_the_user_may_not_see_are_not_taken_to_be_missing(doctor, server, hidden):
    server.add(*devices("true"))
    server.refuse(f"GET {hidden}", 403)

    message = "No node lists the devices of its slot, and you may not list those of DRA."
    assert doctor("pool default") == [("unchecked", message, LET_PLAN)]


@pytest.mark.parametrize(
    ("code", "slot"), [(404, {"example.com/gpu": 1}), (403, {"nvidia.com/gpu": 4, "hugepages": 1})]
)
def test_a_slot_that_dra_cannot_explain_is_broken(doctor, server, code, slot):
    server.add(pool(slot=slot), gpu_node("g"))
    server.refuse("GET resourceslices", code)

    assert {each[0] for each in doctor("pool default")} == {"broken"}


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ('namespaces "ml" not found', "Create the namespace, or name another with -n."),
        ("no tolerations for cpu", "Correct the pool's nodeSelector or tolerations."),
        ("must specify cpu", "Pass --cpu and --memory to submit, or put them in the pool's slot."),
        ("bad Registry", "The sample's image may be the cause. Try your own, with --image."),
        ("{not} today", "Ask an administrator, with those words."),
    ],
)
def test_a_refused_pod_comes_with_the_remedy_that_fits(doctor, server, words, remedy):
    server.admission.append(refusing_pods(words))

    message = f"A submitted pod would be refused in ml: {words}"
    assert doctor("admission default") == [("broken", message, remedy)]


FULL = over_quota("cpu=1", "cpu=4")


@pytest.mark.parametrize(
    ("policy", "finding"),
    [
        (
            refusing_pods(FULL),
            (
                "warning",
                f"A submitted pod would have to wait, since the quota of ml is used up: {FULL}",
                "Wait for other pods to end, or ask for more quota.",
            ),
        ),
        (
            refusing_pods("the image webhook is down", 500),
            (
                "unchecked",
                "The server gave no verdict on a sample pod: the image webhook is down",
                "The check is a dry run, which needs the right to create pods in ml.",
            ),
        ),
        (
            refusing_pods(VIOLATION, unless=is_restricted),
            (
                "ok",
                "A submitted pod would be admitted in ml. It would run as uid 1000, since pods "
                "must be restricted there.",
            ),
        ),
    ],
)
def test_a_pod_that_is_not_simply_admitted_or_refused_is_explained(doctor, server, policy, finding):
    server.admission.append(policy)

    assert doctor("admission default") == [finding]


@pytest.mark.parametrize(
    ("flags", "denied", "image", "account"),
    [
        ("", "", "registry.k8s.io/pause:3.10", None),
        ("--image mine", "create cv/serviceaccounts", "mine", "malleablejob-reporter"),
        ("--image mine", "patch cv/malleablejobs/hesrpt-doctor*", "mine", None),
    ],
)
def test_the_trial_pod_is_the_one_that_submit_would_make(
    doctor, server, flags, denied, image, account
):
    server.add(
        pool(nodeSelector=GPU), an("ServiceAccount", "malleablejob-reporter", namespace="cv")
    )
    server.denied.append(denied)

    assert doctor("admission default", f"-n cv {flags}")[0][0] == "ok"

    [spec] = (each["spec"] for each in server.bodies("TRY cv/pods"))
    assert (spec["containers"][0]["image"], spec["nodeSelector"]) == (image, GPU)
    assert spec.get("serviceAccountName") == account


def test_a_pool_that_leaves_the_namespace_out_is_a_warning(doctor, server):
    server.add(pool(namespaceSelector={"matchLabels": GPU}))
    server.add(an("Namespace", "ml"), an("Namespace", "cv", labels=GPU))

    assert doctor("admission default", "-n cv")[0][0] == "ok"
    assert doctor("admission default") == [
        (
            "warning",
            "The pool's namespaceSelector leaves out ml.",
            "Choose another pool or namespace, or ask the pool's administrator.",
        )
    ]


@pytest.mark.parametrize(
    ("pools", "statuses"),
    [
        ([pool("gpu", slot={"cpu": 1})], {"default": "warning", "gpu": "ok"}),
        ([pool("gpu", slot={"cpu": 1}), pool()], {"default": "broken", "gpu": "ok"}),
        ([pool("gpu")], {"default": "broken", "gpu": "broken"}),
    ],
)
def test_a_default_pool_that_nobody_declared_need_not_work_if_another_does(
    run, server, pools, statuses
):
    server.add(*pools)
    server.admission.append(
        refusing_pods(
            "must specify cpu", unless=lambda it: "resources" in it["spec"]["containers"][0]
        )
    )

    findings = run("doctor -o json")._replace(code=0).data["findings"]

    admission = [(it["subject"], it["status"]) for it in findings if it["check"] == "admission"]
    assert admission == list(statuses.items())
    assert next(it["subject"] for it in findings if it["check"] == "pool") == "default"
