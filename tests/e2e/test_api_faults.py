"""The API server, or the way to it, misbehaves."""

import time
from itertools import pairwise

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.operator import Operator
from tests.e2e.rig.waiting import becomes, stays, until


def is_resize(method, path):
    return method == "PATCH" and "/jobs/" in path


def resizes(proxy):
    return [each for each in proxy.requests if is_resize(each.method, each.path)]


def two_jobs_behind(proxy, cluster, start_operator):
    cluster.add_nodes(4)
    operator = start_operator(url=proxy.url)
    cluster.submit("first", "1m")
    cluster.submit("second", "100h")
    becomes(cluster.widths, {"first": 4, "second": 0})
    becomes(lambda: cluster.status("first").get("readyReplicas"), 4)
    return operator


def test_a_silent_watch_reconnects_by_its_own_deadline(cluster, start_operator, proxy):
    operator = two_jobs_behind(proxy, cluster, start_operator)
    proxy.silence_watches()

    cluster.edit("first", suspend=True)

    stays(cluster.widths, {"first": 4, "second": 0}, 3)
    assert operator.metric("hesrpt_watch_age_seconds", resource="nodes") > 3
    becomes(cluster.widths, {"first": 0, "second": 4}, 90)
    assert operator.answers("/healthz")


def test_a_dead_watch_fails_healthz(cluster, release, tmp_path):
    # Nothing that a server can send kills a watch, so this process is given a bug.
    (tmp_path / "sitecustomize.py").write_text(
        "from hesrpt.backends.kube.client.informer import Informer\n"
        "Informer._take = lambda *_: exit()\n"
    )
    arguments = ["run", f"--kubeconfig={cluster.plane.kubeconfig}"]
    operator = Operator(tmp_path, arguments, {"PYTHONPATH": str(tmp_path)}).await_ready()
    try:
        cluster.add_nodes(1)
        becomes(lambda: operator.probe("/healthz").status, 503)
        assert "nodes" in operator.probe("/healthz").data.decode()
    finally:
        operator.kill()


@pytest.mark.parametrize("form", ["in the stream", "as a status"])
def test_after_410_it_relists_and_notices_what_was_deleted(cluster, start_operator, proxy, form):
    operator = two_jobs_behind(proxy, cluster, start_operator)
    proxy.silence_watches()
    cluster.api.delete(cluster.mjob_path("first"))
    cluster.api.delete(cluster.path_of(objects.job("first")))
    cluster.api.delete("/api/v1/nodes/node-0")
    cluster.api.delete(cluster.path("v1", "Pod"), gracePeriodSeconds=0)
    requests_before = len(proxy.requests)

    if form == "in the stream":
        proxy.expire_watches()
    else:
        for stream in proxy.watches():
            watch = stream.path.partition("?")[0] + "?"
            proxy.fail(
                lambda _, path, watch=watch: path.startswith(watch) and "watch" in path, 410, 1
            )
        proxy.cut_watches()

    becomes(cluster.widths, {"second": 3})
    becomes(lambda: operator.metric("hesrpt_job_desired_replicas", malleablejob="first"), None)
    lists = [each.path for each in proxy.requests[requests_before:] if not each.is_watch]
    assert any(path.startswith("/api/v1/nodes?") for path in lists)


def test_a_list_that_expires_between_pages_is_begun_again(cluster, start_operator, proxy):
    cluster.add_nodes(270)
    proxy.fail(lambda _, path: "continue=" in path, 410, times=1)

    operator = start_operator(url=proxy.url)

    becomes(lambda: operator.metric("hesrpt_pool_capacity_slots"), 270)
    assert [each.status for each in proxy.requests if "continue=" in each.path] == [410, 200]


def test_retry_after_is_honoured(cluster, start_operator, proxy):
    cluster.add_nodes(4)
    operator = start_operator(url=proxy.url)
    proxy.fail(is_resize, 429, times=2, retry_after=2)
    cluster.submit("a")

    becomes(lambda: [each.status for each in resizes(proxy)], [429, 429, 200])
    assert all(later.time - earlier.time >= 2 for earlier, later in pairwise(resizes(proxy)))
    assert operator.metric("hesrpt_api_errors_total", code="429") == 2


def test_a_spell_of_errors_is_met_with_backoff_and_then_it_converges(
    cluster, start_operator, proxy
):
    operator = two_jobs_behind(proxy, cluster, start_operator)
    watches = len(proxy.watches())
    proxy.fail(lambda *_: True, 503)
    proxy.cut_watches()
    cluster.edit("first", suspend=True)
    time.sleep(8)
    proxy.heal()

    becomes(cluster.widths, {"first": 0, "second": 4}, 60)
    refused = [each for each in proxy.requests if each.status == 503 and each.is_watch]
    assert watches <= len(refused) <= 12 * watches
    assert operator.answers("/healthz")


def test_a_resize_whose_answer_is_lost_is_made_once(cluster, start_operator, proxy):
    cluster.add_nodes(4)
    start_operator(url=proxy.url)
    proxy.fail(is_resize, 504, times=1, after=True)
    job = cluster.submit("a")

    becomes(lambda: cluster.reason("a", "Scaled"), "UpToDate")
    assert (cluster.status("a")["resizes"], cluster.get(job)["metadata"]["generation"]) == (1, 2)


def test_a_status_that_cannot_be_stored_holds_up_no_other(cluster, start_operator, proxy):
    cluster.add_nodes(4)
    start_operator(url=proxy.url)
    proxy.fail(lambda _, path: "/cursed/status" in path, 500)
    cluster.submit("cursed", maxReplicas=2)
    cluster.submit("fine", maxReplicas=2)
    becomes(lambda: (cluster.running(), cluster.phase("fine")), (4, "Running"))
    assert cluster.status("cursed") == {}

    proxy.heal()
    becomes(lambda: cluster.phase("cursed"), "Running", 60)


def test_it_outlives_a_restart_of_the_api_server(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("a")
    becomes(cluster.running, 4)

    cluster.plane.stop_api_server()
    cluster.plane.start_api_server()
    cluster.add_nodes(2, "later")

    becomes(cluster.running, 6, 120)
    becomes(lambda: cluster.status("a")["readyReplicas"], 6)
    assert operator.is_running()


def test_the_next_requests_carry_a_rotated_token(cluster, start_operator, proxy, release):
    cluster.add_nodes(4)
    operator = start_operator(url=proxy.url)
    until(operator.leads)
    token = release.new_token()
    (operator.folder / "next").write_text(token)
    (operator.folder / "next").rename(operator.folder / "token")

    cluster.submit("a")

    [resize] = until(lambda: resizes(proxy))
    assert resize.authorization == f"Bearer {token}"


def test_a_kubeconfigs_token_file_rotates_too(cluster, proxy, release, tmp_path):
    (tmp_path / "token").write_text(release.new_token() + "\n")
    config = cluster.plane.write_kubeconfig(
        tmp_path / "config", url=proxy.url, user={"tokenFile": "token"}
    )
    operator = Operator(tmp_path, ["run", f"--kubeconfig={config}"], {}).await_ready()
    try:
        token = release.new_token()
        (tmp_path / "token").write_text(token + "\n")
        proxy.cut_watches()
        becomes(lambda: proxy.requests[-1].authorization, f"Bearer {token}")
    finally:
        operator.kill()
