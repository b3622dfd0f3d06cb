"""What every command checks first, and what `plan` and `simulate` read of a live cluster."""

import pytest

from hesrpt.cli.cluster.history import cluster_trace
from hesrpt.model.errors import ClusterError, InputError
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import HOST, broken, forbidden, refused
from tests.cli.rig.objects import node, stamp, workload

GROUP = "/apis/hesrpt.io/v1alpha1"
COMMANDS = ["status", "explain a", "logs a", "wait a", "cancel a", "release", "submit a --image i"]


@pytest.mark.parametrize("line", COMMANDS)
@pytest.mark.parametrize("served", [None, {}, {"resources": [{"name": "malleablepools"}]}])
def test_without_the_crd_a_command_says_how_to_install_it(run, server, line, served):
    server.documents = {} if served is None else {GROUP: served}

    assert run(line) == refused(
        "the MalleableJob CRD is not installed: run `kubectl apply -f manifests/crds/`", code=1
    )


@pytest.mark.parametrize("what", [GROUP, "ml/malleablejobs"])
@pytest.mark.parametrize(
    ("code", "ran"),
    [
        (401, refused(f"the cluster at {HOST} refused these credentials: log in again", 1)),
        (403, forbidden()),
        (500, broken()),
        (
            NO_ANSWER,
            refused(
                f"cannot reach the cluster at {HOST} (reset): check that it is running, or choose "
                "another with --kubeconfig or --context",
                code=1,
            ),
        ),
    ],
)
def test_an_error_of_the_cluster_ends_as_one_line_that_says_what_to_do(
    run, server, what, code, ran
):
    server.refuse(f"GET {what}", code)

    assert run("status") == ran


def test_a_live_plan_names_the_rights_that_it_lacks(run, server):
    assert run("plan").code == 0
    server.denied += ["list nodes", "list pods"]

    assert run("plan") == refused(
        "plan reads the whole cluster, where you may not list nodes, list pods. An administrator "
        "can add you to the chart's value planners, or bind you to the ClusterRole whose name ends "
        "in hesrpt-planner; see docs/security.md",
        code=1,
    )


@pytest.fixture
def history(server, kubeconfig, capsys):
    """Reads the trace of `simulate --from-cluster`, which needs no install."""
    server.documents.clear()
    return lambda namespace=None: cluster_trace(kubeconfig, "test", namespace, {})


def finished(name, namespace="ml"):
    times = {"startTime": stamp(10), "completionTime": stamp(70)}
    return workload(name=name, namespace=namespace, status=times)


def test_the_history_is_the_jobs_that_are_left_on_the_nodes_that_take_jobs(history, server):
    def tainted(key):
        return node(key.partition("/")[2], taints=[{"key": key, "effect": "NoSchedule"}])

    server.add(finished("a"), finished("b", "cv"), node("plain"))
    server.add(tainted("nvidia.com/gpu"), tainted("node-role.kubernetes.io/control-plane"))

    trace = history()

    assert ([job.name for job in trace.jobs], trace.slots) == (["cv/b", "ml/a"], 2)
    assert trace.notes[-1] == "Jobs that have been deleted, as by a TTL, are missing from the load."
    assert [job.name for job in history("ml").jobs] == ["ml/a"]


def test_the_history_does_without_nodes_only_if_they_may_not_be_listed(history, server):
    server.add(finished("a"), node("n"))
    server.refuse("GET nodes", 403, times=1)
    assert history().slots is None

    server.refuse("GET nodes", 500)
    with pytest.raises(ClusterError, match="answered 500"):
        history()


@pytest.mark.parametrize(("namespace", "where"), [(None, "the cluster"), ("cv", "namespace cv")])
def test_an_empty_history_says_why_it_may_be(history, namespace, where):
    with pytest.raises(InputError) as refusal:
        history(namespace)

    assert str(refusal.value) == (
        f"{where}: it has no Jobs; those that ended may have been deleted by their TTLs"
    )
