"""How many replicas some pods make, which would go first, and what ails them."""

import pytest

from hesrpt.backends.kube.kinds.base import Indexing, Scaling
from hesrpt.backends.kube.observe.membership import Selectors
from hesrpt.backends.kube.observe.replicas import Replicas
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.compat.kube import count_replicas, sort_pods
from hesrpt.control.snapshot import Pods
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector
from tests.kube.workloads import read
from tests.kube.world import job, pod, stored

PLAIN = Scaling(4, Selector(), None, {})
NUMBERED = PLAIN._replace(indexing=Indexing("index"))
PAIRS = NUMBERED._replace(pods_per_replica=2)
CRASHING, NO_IMAGE = Problem(Reason.PODS_CRASHING, "loop"), Problem(Reason.PODS_NOT_READY, "image")
NO_ROOM = Problem(Reason.PODS_UNSCHEDULABLE, "full")
READY = read_pod(stored(pod("p", "a")))._replace(ready_at=10.0)


def up(index="", name=None, **fields):
    return READY._replace(name=name or f"p{index}", labels={"index": str(index)}, **fields)


def starting(index="", **fields):
    return up(index, ready_at=None, **fields)


def replicas(scaling, *pods):
    return Replicas(scaling, pods, {"a"})


@pytest.mark.parametrize(
    ("pods", "counts"),
    [
        ([], Pods()),
        ([up(ready_at=30.0), up(), starting()], Pods(3, 3, 2, last_ready_at=30)),
        ([starting(node="")], Pods(1)),
        ([starting(node="", unschedulable=True, trouble=NO_ROOM)], Pods(1, unschedulable=1)),
        ([starting(node="", awaits_quota=True)], Pods(1, gated=1)),
        ([up(terminating=True), up(terminating=True, node="dead")], Pods(terminating=1)),
        (
            [up(node="dead"), starting(trouble=NO_IMAGE), starting()],
            Pods(3, 3, sick=2, has_lost_a_node=True),
        ),
        (
            [starting(trouble=NO_IMAGE), up(has_just_crashed=True)],
            Pods(2, 2, 1, last_ready_at=10, sick=1),
        ),
        (
            [starting(trouble=CRASHING), up(has_just_crashed=True), up(), starting()],
            Pods(4, 4, 1, last_ready_at=10, sick=2),
        ),
    ],
)
def test_each_pod_is_a_replica_in_its_own_state(pods, counts):
    assert replicas(PLAIN, *pods).counts() == counts


@pytest.mark.parametrize(
    ("pods", "counts"),
    [
        ([up(0), up(0), up(1)], Pods(2, 1, 1, last_ready_at=10, healthy_span=1)),
        ([up(0), starting(0), up(1), starting(1)], Pods(2, 2, last_ready_at=10)),
        ([up(), up()], Pods(1, 1, last_ready_at=10)),
        ([starting(0, trouble=NO_IMAGE), *[starting(1)] * 5], Pods(3, 3, sick=1)),
        ([starting(0, trouble=NO_IMAGE)], Pods(1)),
        ([starting(0, node="", unschedulable=True)] * 3, Pods(2, unschedulable=2)),
        ([starting(0, node="", awaits_quota=True)] * 3, Pods(2, gated=2)),
        ([up(0, terminating=True)] * 3, Pods(terminating=2)),
    ],
)
def test_a_group_is_ready_only_as_a_whole_but_is_held_up_by_any_of_its_pods(pods, counts):
    assert replicas(PAIRS, *pods).counts() == counts


@pytest.mark.parametrize(
    ("pods", "ready", "span"),
    [([starting(0)], 0, 0), ([up(2), starting(3), up()], 2, 3), ([up(0), up(9)], 2, 4)],
)
def test_the_healthy_span_reaches_to_the_highest_replica_that_is_ready(pods, ready, span):
    counts = replicas(NUMBERED, *pods).counts()

    assert (counts.ready, counts.healthy_span) == (ready, span)


@pytest.mark.parametrize(("count", "gated"), [(0, 1), (3, 3)])
def test_all_of_a_workload_that_kueue_has_suspended_is_gated(count, gated):
    assert replicas(PLAIN._replace(replicas=count, awaits_admission=True)).counts().gated == gated


def test_a_workload_without_a_selector_counts_itself():
    assert count_replicas(Scaling(4, None, None, {}, self_counted=3), [], ()) == Pods(3, 3, 3)
    assert count_replicas(PLAIN, [up()], {"a"}) == Pods(1, 1, 1, last_ready_at=10)


def on_the_dead_node(name):
    return (
        f"Pod {name} is on node dead, which is not Ready. If that node is gone for good, delete "
        "it, or taint it node.kubernetes.io/out-of-service."
    )


@pytest.mark.parametrize(
    ("pods", "stuck", "counts"),
    [
        ([up(1, node="dead")], [1], (1, 1, 1)),
        ([up(1, node="dead", terminating=True), starting(0)], [1], (2, 2, 1)),
        ([up(1, node="dead", terminating=True), starting(1)], [], (1, 1, 0)),
        ([up(4, node="dead", terminating=True), up(node="dead", terminating=True)], [], (0, 0, 0)),
    ],
)
def test_a_pod_on_a_dead_node_holds_its_index_until_it_is_replaced(pods, stuck, counts):
    seen = replicas(NUMBERED, *pods)

    assert seen.stuck == {index: on_the_dead_node(f"p{index}") for index in stuck}
    assert (seen.counts().live, seen.counts().placed, seen.counts().sick) == counts


@pytest.mark.parametrize(("prefix", "who"), [("", "Index 2"), ("j-worker-", "Pod j-worker-2")])
def test_the_lowest_absent_indexes_are_those_that_their_controller_has_given_up(prefix, who):
    scaling = PLAIN._replace(replicas=9, indexing=Indexing("index", pod_prefix=prefix, lost=2))

    seen = replicas(scaling, up(0), up(1, terminating=True), up(3))

    assert list(seen.stuck) == [2, 4]
    message = f"{who} has failed, and its controller will not replace it."
    assert seen.trouble() == ("PodsNotReady", message)
    assert list(replicas(scaling, up(0)).stuck) == [1, 2]


PENDING = starting(0, node="", trouble=NO_ROOM)


@pytest.mark.parametrize(
    ("pods", "trouble"),
    [
        ([up(), starting()], None),
        ([PENDING, up()], NO_ROOM),
        ([PENDING, starting(2, trouble=NO_IMAGE), starting(1, trouble=CRASHING)], CRASHING),
        (
            [starting(0, trouble=CRASHING), up(2, node="dead"), up(1, node="dead")],
            ("PodsNotReady", on_the_dead_node("p1")),
        ),
    ],
)
def test_the_trouble_that_is_told_is_the_gravest_of_the_first_pod_by_name(pods, trouble):
    assert replicas(PLAIN, *pods).trouble() == trouble


@pytest.mark.parametrize(("pods", "is_told"), [(7, True), (8, False)])
def test_a_controllers_complaint_is_told_only_while_pods_are_missing(pods, is_told):
    scaling = PLAIN._replace(pods_per_replica=2, trouble=NO_ROOM)

    assert replicas(scaling, *[up()] * pods).trouble() == (NO_ROOM if is_told else None)


def order(scaling, *pods):
    return [each and each.name for each in replicas(scaling, *pods).in_order_of_keeping()]


def test_unnumbered_pods_go_first_if_they_have_no_node_then_if_not_up_then_if_young():
    pods = [starting(0, node=""), starting(2), up(1, node="dead"), up(3, ready_at=20.0), up(4)]

    assert order(PLAIN, *pods, up(5, terminating=True)) == ["p4", "p3", "p1", "p2", "p0"]


@pytest.mark.parametrize(
    ("scaling", "pods", "expected"),
    [
        (NUMBERED, [], []),
        (NUMBERED, [up(0)], ["p0"]),
        (NUMBERED, [up(2), starting(0)], ["p0", None, "p2"]),
        (PAIRS, [up(1), up(0, "a"), up(0, "b"), up(0, "c")], ["a", "b", "p1", None]),
        (NUMBERED, [starting(0), up(2), up(name="odd")], ["odd", "p2", "p0"]),
        (NUMBERED, [up(10_000)], [None] * 10_000 + ["p10000"]),
        (NUMBERED, [up(10_001)], ["p10001"]),
        (PAIRS, [up(5_000)], ["p5000"]),
    ],
)
def test_numbered_pods_keep_their_places_unless_their_numbers_make_no_sense(
    scaling, pods, expected
):
    assert order(scaling, *pods) == expected


def labelled_pod(namespace="ns", **labels):
    return READY._replace(namespace=namespace, labels=labels)


def test_a_pod_belongs_to_the_workload_of_its_namespace_that_selects_it():
    a, b, stranger = (labelled_pod(app=app) for app in "abc")
    abroad = labelled_pod("another", app="a")
    workloads = [read(job("a")), read(job("b")), read(job("c"), annotations={})]

    members, others = sort_pods([a, b, stranger, abroad, a], workloads)

    assert (members, others) == ({"job-a": [a, a], "job-b": [b]}, [stranger, abroad])


@pytest.mark.parametrize(
    ("selector", "selects"),
    [
        ("app=a,tier=web", True),
        ("app=a,tier=db", False),
        ("app in (b,a)", True),
        ("app!=b", True),
        ("app", True),
        ("", False),
    ],
)
def test_any_selector_is_honoured_but_an_empty_one(selector, selects):
    selectors = Selectors()
    selectors.set_selector("owner", "ns", Selector.from_string(selector))

    members, _ = selectors.sort([labelled_pod(app="a", tier="web")])

    assert list(members) == (["owner"] if selects else [])


def test_replacing_or_removing_one_selector_leaves_the_others():
    selectors, pods = Selectors(), [labelled_pod(app=app) for app in "ab"]
    for owner in ("first", "second"):
        selectors.set_selector(owner, "ns", Selector.of_labels({"app": "a"}))

    selectors.set_selector("first", "ns", Selector.of_labels({"app": "b"}))
    assert selectors.sort(pods) == ({"second": pods[:1], "first": pods[1:]}, [])

    selectors.set("second", None)
    assert selectors.sort(pods) == ({"first": pods[1:]}, pods[:1])


def test_a_node_that_has_been_deleted_is_not_to_be_deleted_again(world):
    world.submit("j", parallelism=1)
    world.put(pod("j-0", "gone", app="j"))

    assert world.view().target.trouble.message == (
        "Pod j-0 is on node gone, which has been deleted. Kubernetes will soon remove the pod."
    )
