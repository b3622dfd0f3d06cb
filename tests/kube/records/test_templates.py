"""Pod templates: whose containers they have, what they ask for, and where their pods may land."""

import pytest

from hesrpt.backends.kube.records.containers import OwnContainers, main_container, own_containers
from hesrpt.backends.kube.records.nodes import Node, read_node
from hesrpt.backends.kube.records.quantities import effective_requests, format_quantity, is_absurd
from hesrpt.backends.kube.records.templates import Constraints, read_constraints, read_template
from hesrpt.model.selectors import Selector, Taint
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import cordoned, dead

REPORTS = {"env": [{"name": "HOME"}, {"name": "HESRPT_JOB"}]}
HAS_A_GPU = {"resources": {"limits": {"cpu": "1", GPU: "1"}}}


def template(default=None, **containers):
    annotations = {"kubectl.kubernetes.io/default-container": default} if default else None
    listed = [{"name": name, **fields} for name, fields in containers.items()]
    return {"metadata": {"annotations": annotations}, "spec": {"containers": listed}}


@pytest.mark.parametrize(
    ("item", "programs"),
    [
        (template(a={}, b={"resources": {"limits": {"cpu": "1"}}}), "ab"),
        (template(a={}, b=HAS_A_GPU), "ba"),
        (template(a=HAS_A_GPU | {"env": [{"name": "HOME"}]}, b=REPORTS), "ba"),
        (template("c", a=HAS_A_GPU, b=REPORTS, c={}), "cba"),
        (template(envoy=HAS_A_GPU, a={}), "a"),
        (template(envoy={}), ["envoy"]),
    ],
)
def test_the_main_container_is_the_default_or_reports_or_has_a_device(item, programs):
    assert own_containers(item).programs == tuple(programs)


def test_setup_is_the_init_containers_that_are_no_sidecars():
    inits = [{"name": "fetch"}, {"name": "istio-init"}, {"name": "acme", "restartPolicy": "Always"}]

    assert own_containers({"spec": {"initContainers": inits}}) == ((), ("fetch",))


@pytest.mark.parametrize(
    ("declared", "main"),
    [
        (None, "a"),
        (OwnContainers(), "a"),
        (OwnContainers(("b", "renamed")), "b"),
        (OwnContainers(("renamed", "b")), "a"),
    ],
)
def test_a_pods_main_container_is_its_templates_if_it_has_that_one(declared, main):
    assert main_container(template(a={}, b={}), declared) == main


def test_a_template_is_read_with_its_main_containers_image():
    item = template(envoy={"image": "proxy"}, main=HAS_A_GPU | {"image": "trainer"})
    item["spec"] |= {"priorityClassName": "high", "nodeSelector": {"gpu": "a100"}}
    item["spec"]["resourceClaims"] = [{"resourceClaimTemplateName": "t"}]

    seen = read_template(item)

    assert (seen.image, seen.containers) == ("trainer", OwnContainers(("main",)))
    assert (seen.requests, seen.claim_templates) == ((("cpu", 1), (GPU, 1)), ("t",))
    assert seen.constraints == Constraints(Selector.of_labels({"gpu": "a100"}))
    assert (seen.priority_class, seen.reports_as) == ("high", None)


def test_a_custom_resources_template_may_lack_what_a_pod_must_have():
    seen = read_template({"spec": {"containers": [{"image": "nameless"}]}})

    assert (seen.image, seen.containers.programs, seen.priority_class) == ("nameless", ("",), "")
    assert read_template({"spec": {"nodeName": "a"}}).image == ""
    assert read_template({"metadata": {}}) is read_template(None) is None


@pytest.mark.parametrize(("account", "reports_as"), [(None, "default"), ("trainer", "trainer")])
def test_pods_that_are_told_their_job_report_as_their_service_account(account, reports_as):
    item = template(main=REPORTS)
    item["spec"]["serviceAccountName"] = account

    assert read_template(item).reports_as == reports_as


def test_a_node_is_read_with_what_it_can_offer():
    item = objects.node("a", **{GPU: "0"})
    taints = [
        {"key": "k", "value": "v", "effect": "NoExecute"},
        {"key": "l", "effect": "NoSchedule"},
    ]

    assert read_node(item | {"spec": {"taints": taints}}) == Node(
        "a",
        {"kubernetes.io/hostname": "a"},
        (Taint("k", "v", "NoExecute"), Taint("l", "", "NoSchedule")),
        ready=True,
        cordoned=False,
        allocatable=(("cpu", 4), ("memory", 16 * 2**30), ("pods", 110)),
    )
    assert read_node({"metadata": {"name": "new"}}) == Node("new", {}, (), False, False, ())


def affinity(*terms):
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    return {"affinity": {"nodeAffinity": required}}


IN_ZONE_X = {"matchExpressions": [{"key": "zone", "operator": "In", "values": ["x"]}]}
NAMED_B = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["b"]}]}


@pytest.mark.parametrize(
    ("spec", "names"),
    [
        ({}, "abc"),
        ({"nodeSelector": {"zone": "x"}}, "a"),
        ({"tolerations": [{"key": "gpu", "operator": "Exists"}]}, "abct"),
        (affinity(IN_ZONE_X), "a"),
        (affinity(NAMED_B), "b"),
        (affinity(IN_ZONE_X, NAMED_B), "ab"),
        (affinity(IN_ZONE_X | NAMED_B), ""),
    ],
)
def test_pods_may_land_on_the_working_nodes_that_they_select_and_tolerate(spec, names):
    nodes = [objects.node("a", {"zone": "x"}), objects.node("b"), objects.node("c")]
    nodes += [objects.node("t", taints=["gpu"]), cordoned("u"), dead("v")]

    admitted = filter(read_constraints(spec).admit, map(read_node, nodes))

    assert "".join(node.name for node in admitted) == names


def asking(cpu, name="main", **fields):
    return {"name": name, "resources": {"requests": {"cpu": str(cpu)}}, **fields}


def holding(allocated=None, actual=None, name="main"):
    status = {"name": name} | (asking(actual, name) if actual else {})
    return status | ({"allocatedResources": {"cpu": str(allocated)}} if allocated else {})


INFEASIBLE = {"conditions": [{"type": "PodResizePending", "reason": "Infeasible"}]}
DEFERRED = {"conditions": [{"type": "PodResizePending", "reason": "Deferred"}]}
TWO = {"containers": [asking(2), asking(1, "second")]}
SIDECAR = {"containers": [asking(1)], "initContainers": [asking(1, "s", restartPolicy="Always")]}
POD_LEVEL = {"containers": [], "resources": {"requests": {"cpu": "2"}}}


@pytest.mark.parametrize(
    ("spec", "status", "cpu"),
    [
        (TWO, {"containerStatuses": [holding(6, 4)]}, 7),
        (TWO, {"containerStatuses": [holding(4, 6)]}, 7),
        (TWO, {"containerStatuses": [holding(1, 1)]} | DEFERRED, 3),
        (TWO, {"containerStatuses": [holding(1, 1)]} | INFEASIBLE, 1),
        (TWO, {"containerStatuses": [holding(1, 5), holding(4, name="second")]}, 9),
        (TWO, holding(8, 5) | {"containerStatuses": [holding(9, 9)]}, 8),
        (TWO, holding(8) | {"containerStatuses": [holding(4, 4)]}, 5),
        (TWO, holding(actual=8), 3),
        (SIDECAR, {"initContainerStatuses": [holding(3, name="s")]}, 4),
        (POD_LEVEL, holding(6, 4), 6),
        (POD_LEVEL, holding(actual=4), 4),
        (POD_LEVEL, holding(6), 2),
    ],
)
def test_during_a_resize_in_place_a_pod_holds_the_most_that_it_may_have(spec, status, cpu):
    assert effective_requests(spec, status) == (("cpu", cpu),)


def test_requests_come_before_limits_and_a_whole_pod_cannot_ask_for_devices():
    resources = {"requests": {"cpu": "500m", "memory": "0"}, "limits": {"cpu": "2", GPU: "1"}}
    spec = {"containers": [{"name": "main", "resources": resources}]}

    assert effective_requests(spec) == (("cpu", 0.5), (GPU, 1))
    assert effective_requests(spec | {"resources": {"requests": {"cpu": "3", GPU: "9"}}}) == (
        ("cpu", 3),
        (GPU, 1),
    )


def test_a_request_is_absurd_beyond_what_the_scheduler_can_count():
    assert [is_absurd((("cpu", 1), ("memory", each))) for each in (9e15, 1e16)] == [False, True]


@pytest.mark.parametrize(
    ("amount", "text"),
    [(2.0**41, "2Ti"), (2.0**39, "512Gi"), (2.0**19, "524288"), (0.0001, "1m"), (2.007, "2007m")],
)
def test_a_quantity_is_written_in_its_largest_whole_unit_and_never_rounded_down(amount, text):
    assert format_quantity(amount) == text
