"""What the backend remembers must end with the pod, the resize or the pool that it is about."""

import time
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.resources import CONFIG_MAPS, MALLEABLE_POOLS, PODS
from hesrpt.backends.kube.kinds.kubeflow import PyTorchJob
from hesrpt.backends.kube.observe import report_access
from hesrpt.backends.kube.records.history import name_of
from hesrpt.backends.kube.write import history_store, pool_writer, resizer
from hesrpt.control.backend import Verdict
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.settings import LINGERING_AFTER, REJECTION_BACKOFF
from hesrpt.control.snapshot import JobId
from hesrpt.inference.history import Record, Run
from hesrpt.model.durations import DAY, HOUR
from tests.kube.fake_api import FakeApi


class Training:
    """A PyTorchJob of two workers, which cannot grow while a pod of an earlier width is left."""

    def __init__(self):
        self.api, self.now = FakeApi(), 0.0
        self.api.patch = lambda path, patch: self._item("a")
        caches = Caches(self.api, {("kubeflow.org", "PyTorchJob"): PyTorchJob()})
        self.resizer = resizer.Resizer(self.api, caches)

    def leave(self, **grace_by_uid):
        """Replaces the pods that are left by these."""
        self.api.collections.clear()
        for index, (uid, grace) in enumerate(grace_by_uid.items(), start=2):
            metadata = {
                "namespace": "ns",
                "name": f"worker-{index}",
                "uid": uid,
                "labels": {"training.kubeflow.org/replica-index": str(index)},
                "deletionTimestamp": "2026-01-01T00:00:00Z",
            }
            spec = {"containers": [{"name": "main"}], "terminationGracePeriodSeconds": grace}
            self.api.put(PODS.path("ns"), {"metadata": metadata, "spec": spec})

    def grow_at(self, now, name="a"):
        self.now = now
        return self.resizer.resize(PyTorchJob().read(self._item(name)), 4).verdict

    def _item(self, name):
        spec = {
            "pytorchReplicaSpecs": {"Worker": {"replicas": 2}},
            "elasticPolicy": {"minReplicas": 1, "maxReplicas": 8, "maxRestarts": 100},
        }
        metadata = {"namespace": "ns", "name": name, "annotations": {"hesrpt.io/job": name}}
        return self.api.put("workloads", {"metadata": metadata, "spec": spec})


@pytest.fixture
def training(monkeypatch):
    made = Training()
    monkeypatch.setattr(resizer, "time", SimpleNamespace(monotonic=lambda: made.now))
    return made


@pytest.mark.parametrize(
    ("graces", "counted"),
    [({"p": 0}, 0), ({"p": 300}, 300), ({"p": 30, "q": 600}, 600), ({"p": 10**9}, HOUR)],
)
def test_a_blocked_resize_waits_for_the_pods_own_grace_period(training, graces, counted):
    training.leave(**graces)

    assert training.grow_at(0) is Verdict.STALE
    assert training.grow_at(counted + LINGERING_AFTER - 1) is Verdict.STALE
    assert training.grow_at(counted + LINGERING_AFTER) is Verdict.REJECTED


@pytest.mark.parametrize(("later", "pod"), [(HOUR, "first"), (HOUR, "second"), (300, "second")])
def test_an_abandoned_resize_takes_nothing_from_the_wait_of_the_next(training, later, pod):
    training.leave(first=0)
    training.grow_at(0)
    training.leave(**{pod: 0})

    assert training.grow_at(later) is Verdict.STALE
    assert training.grow_at(later + LINGERING_AFTER) is Verdict.REJECTED


def test_a_resize_that_went_through_ends_the_wait(training):
    training.leave(first=0)
    training.grow_at(0)
    training.leave()
    assert training.grow_at(1) is Verdict.APPLIED
    training.leave(second=0)

    assert training.grow_at(2) is Verdict.STALE
    assert training.grow_at(1 + LINGERING_AFTER) is Verdict.STALE


def test_a_stuck_pod_is_not_waited_for_again_at_each_retry(training):
    training.leave(stuck=30)
    training.grow_at(0)

    verdicts = {training.grow_at(retry * REJECTION_BACKOFF[1]) for retry in range(1, 10)}

    assert verdicts == {Verdict.REJECTED}


def test_pods_that_keep_being_replaced_do_not_prolong_the_wait(training):
    for second in range(int(LINGERING_AFTER) + 1):
        training.leave(**{f"pod-{second}": 0})
        verdict = training.grow_at(second)

    assert verdict is Verdict.REJECTED


def test_the_waits_of_workloads_that_are_never_resized_again_do_not_pile_up(training):
    training.leave(stuck=30)
    for day in range(5):
        training.grow_at(day * DAY, name=f"job-{day}")

    assert list(training.resizer._waits) == ["uid-job-4"]


class SendsAtOnce:
    """Stands in for an Outbox, and needs no thread."""

    def __init__(self, name, send, workers):
        self.put = send


@pytest.mark.parametrize("accounts", [("allowed", "refused"), ("refused", "allowed")])
def test_a_verdict_on_one_service_account_is_not_taken_for_the_next_runs(monkeypatch, accounts):
    def review(path, body):
        return {"status": {"allowed": body["spec"]["user"].endswith(":allowed")}}

    monkeypatch.setattr(report_access, "Outbox", SendsAtOnce)
    access = report_access.ReportAccess(SimpleNamespace(create=review), lambda: None)
    job = JobId("ns", "a", "uid")

    for account in accounts:
        # The answer to a question shows at the call after the one that asked it.
        assert access.refusal(job, account, None) is None
        assert bool(access.refusal(job, account, None)) == (account == "refused")


def test_damaged_history_is_set_aside_once_so_that_an_administrator_can_remove_it(monkeypatch):
    monkeypatch.setattr(history_store, "Outbox", SendsAtOnce)
    api = FakeApi()
    api.patch = Mock()
    metadata = {"namespace": "system", "name": name_of(Record("gpu", "vision"))}
    api.put(CONFIG_MAPS.path("system"), {"metadata": metadata, "data": {"record.json": "{"}})
    caches = Caches(api, {}, history_namespace="system")
    caches.load()
    history = history_store.HistoryStore(api, caches).history

    for uid in ("first", "second"):
        history.add("gpu", "vision", Run(uid, time.time(), "train", 8, 60.0))

    assert [call.args[1]["data"].get("damaged") for call in api.patch.mock_calls] == ["{", None]


@pytest.mark.parametrize(
    ("name", "snapshots_without_it", "is_written_again"),
    [("gpu", 1, True), ("gpu", 2, False), ("default", 2, True)],
)
def test_a_deleted_pools_status_is_kept_only_while_the_cycle_may_still_have_that_pool(
    monkeypatch, name, snapshots_without_it, is_written_again
):
    monkeypatch.setattr(pool_writer, "Outbox", lambda *_, workers: Mock())
    api = FakeApi()
    pools = Caches(api, {}).pools
    writer = pool_writer.PoolWriter(api, pools)
    writer.store(name, PoolStatus(slots=4))
    for _ in range(snapshots_without_it):
        writer.sync()

    api.put(MALLEABLE_POOLS.path(), {"metadata": {"name": name}})
    pools.load()
    writer.sync()

    assert writer.outbox.put.called == is_written_again
