"""The commands, when an answer is lost or a stream is cut."""

import subprocess

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.log_server import LogServer
from tests.e2e.rig.pod_endings import container
from tests.e2e.rig.proxy import NO_ANSWER
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, until

TORCHRUN = ("submit", "train", "--image=trainer:1", "--torchrun", "--", "train.py")
CREATED = ("jobs", "services", "configmaps", "serviceaccounts", "roles", "rolebindings")


@pytest.fixture
def owner(cluster, proxy, tmp_path):
    return shell_with_role(cluster, tmp_path, "admin", proxy.url)


def writes(verb, plural):
    return lambda method, path: method == verb and f"/{plural}" in path and "dryRun" not in path


def owners(cluster):
    """For each object that was submitted, the kind of its owner."""
    kinds = ",".join([*CREATED, "malleablejobs"])
    columns = "-ocustom-columns=A:.kind,B:.metadata.ownerReferences[0].kind"
    listed = cluster.kubectl("get", kinds, "-lhesrpt.io/submitted", columns, "--no-headers")
    return dict(map(str.split, listed.stdout.splitlines()))


def test_submit_creates_all_though_the_answer_to_each_write_is_lost(cluster, proxy, owner):
    # With this quota, a second try is not refused as a duplicate, but as one too many.
    cluster.kubectl("create", "quota", "one", "--hard=count/jobs.batch=1")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "one"))["status"].get("used"))
    for plural in CREATED:
        proxy.fail(writes("POST", plural), NO_ANSWER, 1, after=True)
    proxy.fail(writes("POST", "malleablejobs"), 504, after=True)
    proxy.cut(writes("PATCH", "jobs"), at=100)

    assert len(owner(*TORCHRUN).splitlines()) == 7

    helpers = ("Service", "ConfigMap", "ServiceAccount", "Role", "RoleBinding")
    expected = {"MalleableJob": "<none>", "Job": "MalleableJob"} | dict.fromkeys(helpers, "Job")
    assert owners(cluster) == expected


def test_submit_leaves_nothing_when_it_cannot_learn_that_it_has_finished(cluster, proxy, owner):
    proxy.fail(writes("PATCH", "jobs"), NO_ANSWER, after=True)
    proxy.fail(writes("DELETE", "jobs"), NO_ANSWER, 1, after=True)

    assert "cannot reach the cluster" in owner(*TORCHRUN, code=1)

    assert owners(cluster) == {}


def test_submit_says_how_to_remove_what_an_outage_has_left(cluster, proxy, owner):
    proxy.fail(writes("POST", "jobs"), NO_ANSWER, after=True)
    proxy.fail(lambda method, path: path.endswith("/jobs/train"), NO_ANSWER)

    command = owner(*TORCHRUN, code=1).partition("run: kubectl ")[2]

    assert owners(cluster) == {"Job": "<none>"}
    cluster.kubectl(*command.split())
    assert owners(cluster) == {}


def test_a_workload_is_adopted_or_left_as_it_was(cluster, proxy, owner):
    web = objects.deployment("web")
    web["metadata"]["annotations"] = {}
    cluster.create(web)
    proxy.fail(writes("PATCH", "deployments"), NO_ANSWER, 4, after=True)

    owner("submit", "web", "--target=deploy/web", code=1)
    assert "hesrpt.io/job" not in cluster.get(web)["metadata"].get("annotations", {})

    proxy.fail(writes("POST", "malleablejobs"), NO_ANSWER, 1, after=True)
    owner("submit", "web", "--target=deploy/web")
    assert cluster.get(web)["metadata"]["annotations"]["hesrpt.io/job"] == "web"
    assert list(cluster.statuses()) == ["web"]


@pytest.fixture
def log(cluster):
    server = LogServer(cluster.plane)
    yield server
    server.close()


def test_logs_and_wait_go_on_through_cuts(cluster, operator, proxy, owner, log, tmp_path):
    node = objects.node("node")
    node["status"] |= log.node_status()
    cluster.create(node)
    cluster.submit("train")
    becomes(cluster.running, 1)
    status = f"{cluster.path('v1', 'Pod', cluster.pods()[0]['metadata']['name'])}/status"
    running = container("main", 0) | {"state": {"running": {}}}
    cluster.api.patch(status, {"status": {"containerStatuses": [running]}})
    # Ten lines share each stamp, and pairs are alike. Cuts at -2 are in mid-character.
    texts = [f"{number // 2:03} 日本\n" for number in range(60)]
    lines = [f"2026-01-01T00:00:0{at // 10}.500000000Z {text}" for at, text in enumerate(texts)]
    length = len(lines[0].encode())
    log.lines = lines[:40]
    proxy.cut(lambda method, path: "/log?" in path, at=3 * length - 2)
    proxy.cut(lambda method, path: "watch=true" in path, at=50)
    log.cuts = [2**20, 15 * length - 2, 5 * length + 10, 25 * length]

    def start(*arguments):
        with (tmp_path / arguments[0]).open("wb") as output:
            command = [*owner.command, *arguments]
            return subprocess.Popen(command, env=owner.environment, stdout=output)

    with start("logs", "train", "--follow") as logs, start("wait", "train") as wait:
        try:
            becomes((tmp_path / "logs").read_bytes, "".join(texts[:40]).encode())
            log.cuts = [30 * length, 25 * length - 2]
            log.has_ended = True
            becomes(lambda: proxy.watches("/log"), [])
            log.lines += [*lines[40:], "2026-01-01T00:00:09.000000000Z no newline"]
            cluster.complete("train")

            assert (logs.wait(60), wait.wait(60)) == (0, 0)
        finally:
            logs.kill()
            wait.kill()
    assert (tmp_path / "logs").read_text() == "".join(texts) + "no newline"
    assert (tmp_path / "wait").read_text().count("train succeeded") == 1
