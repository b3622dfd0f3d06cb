"""`hesrpt run`: how the operator's process starts, leads, answers its probes and stops."""

import logging
import signal
from types import SimpleNamespace

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.client.election import Election
from tests.cli.rig.fixtures import HOST, Ran, forbidden, refused
from tests.cli.rig.objects import an, malleable_job, node, workload

LEASE = "ml/leases/hesrpt"
STATUS = "ml/malleablejobs/train/status"


@pytest.fixture
def process(server, clock, monkeypatch, caplog):
    """What the operator has set up outside itself. It gets SIGTERM after 30 s."""
    own = SimpleNamespace(handlers={})

    def serve(address, registry, live, ready):
        own.address, own.metric = address, registry.get_sample_value
        own.probes = lambda: (live(), ready())
        return SimpleNamespace(server_address=("::1", 9464, 0, 0))

    monkeypatch.setattr("hesrpt.cli.cluster.service.serve", serve)
    monkeypatch.setattr(
        "hesrpt.cli.cluster.run.set_up_logs", lambda *how: vars(own).update(logs=how)
    )
    monkeypatch.setattr("signal.signal", own.handlers.__setitem__)
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    caplog.set_level(logging.INFO, "hesrpt")
    server.add(node("n1"), node("n2"), malleable_job(), workload(replicas=0))
    own.send = lambda number: own.handlers[number](number, None)
    clock.at(30, own.send, signal.SIGTERM)
    return own


@pytest.fixture
def looks(clock):
    """Returns a list that comes to hold what `read` gives at each of those moments."""

    def looks(read, *moments):
        seen = []
        for moment in moments:
            clock.at(moment, lambda: seen.append(read()))
        return seen

    return looks


def said(caplog):
    return [each for each in caplog.records if each.module == "service"]


def parallelism(server):
    return server.objects["ml/jobs/train"]["spec"]["parallelism"]


def test_it_resizes_jobs_until_it_is_told_to_stop_and_then_stops_watching(
    run, server, clock, process, caplog
):
    assert run("run") == Ran()

    assert (parallelism(server), bool(server.sent(f"* {STATUS}"))) == (2, True)
    assert (process.address, process.logs) == ("127.0.0.1:9464", ("text", "info"))
    assert [each.msg for each in said(caplog)] == ["starting", "caches are synced", "stopped"]
    started = said(caplog)[0]
    assert (started.version, started.cluster, started.metrics) == (__version__, HOST, "::1:9464")
    assert server.sent("GET ml/configmaps")
    assert not server.sent("* *leases*")
    clock.sleep(60)
    assert server.requests[-1].time < 33


def test_its_metrics_show_the_pool_the_loop_and_the_watches(run, process, looks):
    def read():
        return [
            process.metric("hesrpt_leader"),
            process.metric("hesrpt_pool_capacity_slots", {"pool": "default"}),
            process.metric("hesrpt_heartbeat_age_seconds") <= 1,
            process.metric("hesrpt_watch_age_seconds", {"resource": "nodes"}),
        ]

    seen = looks(read, 5)

    run("run")

    assert seen == [[1, 2, True, 5]]


def test_a_change_in_the_cluster_wakes_it(run, server, clock, process, looks):
    server.remove("ml/malleablejobs/train")
    clock.at(5, server.add, malleable_job())
    seen = looks(lambda: parallelism(server), 4.9, 5.5)
    clock.at(6, process.send, signal.SIGINT)

    run("run")

    assert (seen, clock.now < 10) == ([0, 2], True)


@pytest.mark.usefixtures("process")
def test_a_workload_with_the_pool_label_gets_a_malleable_job_that_it_owns(run, server):
    server.add(workload("Deployment", "web", consents_to=None, labels={"hesrpt.io/pool": "gpu"}))

    run("run")

    target = {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}
    owner = target | {"uid": "uid-deployment-web"}
    assert server.bodies("POST ml/malleablejobs") == [
        {
            "apiVersion": "hesrpt.io/v1alpha1",
            "kind": "MalleableJob",
            "metadata": {"name": "web", "namespace": "ml", "ownerReferences": [owner]},
            "spec": {"targetRef": target, "pool": "gpu"},
        }
    ]


def test_a_dry_run_writes_nothing_not_even_a_lease(run, server, clock, process, caplog):
    assert run("run --dry-run --leader-elect --nodes 7") == Ran()

    assert server.writes == []
    assert [each.to for each in caplog.records if each.msg == "would resize"] == [7]
    assert said(caplog)[0].msg == "starting in dry-run"
    assert not server.sent("* ml/configmaps")
    clock.sleep(60)
    assert server.sent("WATCH leases")[-1].time < 33


def test_only_a_dry_run_may_pretend_a_capacity(run):
    assert run("run --nodes 4") == refused("--nodes pretends a capacity, so it needs --dry-run")


def test_its_flags_say_what_it_watches_and_how_fast_it_writes(run, server, process):
    server.add(malleable_job(namespace="cv"), workload(namespace="cv", replicas=0))
    for name in "abcd":
        server.add(malleable_job(name, namespace="cv"))

    run(
        "run -n cv --scale-kind apps/v1/replicasets/ReplicaSet --write-rate 1 "
        "--metrics-address :1 --log-format json --log-level debug"
    )

    assert (process.address, process.logs) == (":1", ("json", "debug"))
    assert server.sent("WATCH cv/replicasets")
    assert not server.sent("PATCH ml/*")
    assert max(each.time for each in server.sent("* cv/malleablejobs/?/status")) >= 3


def test_it_is_ready_once_it_has_read_everything_and_acts_no_sooner(
    run, server, clock, process, looks
):
    server.refuse("GET nodes", 503)
    server.refuse("GET pods", 503)
    clock.at(3, server.recover)
    probes = looks(lambda: process.probes(), 2, 20)
    errors = looks(
        lambda: process.metric("hesrpt_api_errors_total", {"verb": "GET", "code": "503"}), 2
    )

    run("run")

    assert probes == [(None, "not yet synced: nodes, pods"), (None, None)]
    assert errors[0] > 0
    assert server.sent("PATCH *")[0].time >= 3


def test_it_can_be_stopped_before_it_is_ready(run, server, clock, process, caplog):
    server.refuse("GET nodes", 503)

    assert (run("run"), server.writes) == (Ran(), [])
    assert [each.msg for each in said(caplog)] == ["starting", "stopped"]
    assert clock.now < 30.5


@pytest.mark.usefixtures("process")
def test_it_exits_if_it_lacks_a_right_or_its_crd(run, server):
    server.refuse("GET nodes", 403)
    assert run("run") == forbidden()

    server.documents.clear()
    assert "CRD is not installed" in run("run").err


def test_a_watch_that_has_died_fails_the_liveness_probe(run, server, clock, process, looks):
    for collection in ("nodes", "pods"):
        server.answer(f"WATCH {collection}", 200, b"{}")
    probes = looks(lambda: process.probes(), 5)

    run("run")

    assert probes == [("dead watches: nodes, pods", None)]
    clock.crashes.clear()


def test_an_election_that_has_died_fails_it_too(run, process, looks, monkeypatch):
    monkeypatch.setattr(Election, "has_died", lambda _: True)
    probes = looks(lambda: process.probes(), 5)

    run("run --leader-elect")

    assert probes == [("the election has stopped", None)]


def test_a_leader_names_its_version_and_hands_the_lease_on_after_its_last_write(
    run, server, process, looks
):
    holders = looks(lambda: server.objects[LEASE]["spec"]["holderIdentity"], 5)

    run("run --leader-elect")

    assert holders[0].endswith(f"_v{__version__}")
    assert (parallelism(server), server.writes[-1]) == (2, f"PUT {LEASE}")
    assert server.objects[LEASE]["spec"]["holderIdentity"] == ""


def test_a_standby_writes_nothing_until_it_has_taken_over(run, server, process, looks):
    server.add(an("Lease", "hesrpt", spec={"holderIdentity": "other", "leaseDurationSeconds": 15}))
    seen = looks(lambda: (process.probes(), parallelism(server), bool(server.writes)), 14, 20)

    run("run --leader-elect")

    assert seen == [((None, None), 0, False), ((None, None), 2, True)]


def test_a_leader_that_cannot_renew_stops_writing_and_goes_on_in_its_next_term(
    run, server, clock, process, looks
):
    clock.at(1, server.refuse, f"* {LEASE}", 503)
    server.refuse(f"* {STATUS}", 503)
    clock.at(20, server.recover)
    errors = looks(
        lambda: process.metric("hesrpt_api_errors_total", {"verb": "PUT", "code": "503"}), 3
    )

    run("run --leader-elect")

    times = [each.time for each in server.sent(f"* {STATUS}")]
    assert errors[0] > 0
    assert not [time for time in times if 10.5 < time < 20]
    assert times[0] < 10 < 20 <= times[-1]
