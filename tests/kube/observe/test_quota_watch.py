"""What a job is told of its namespace's quota, which is four GPUs. No thread runs here."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.observe.quota_watch import QuotaWatch
from hesrpt.backends.kube.observe.views import Views
from hesrpt.model.reasons import Reason
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import World, annotated, condition, job, malleable_job, pod, stored

KEY = f"requests.{GPU}"
RIGID = {"minReplicas": 3, "maxReplicas": 3}


class Rig(World):
    """`used` is None for no quota, or an error."""

    def __init__(self, is_rented=False, status=None, **spec):
        super().__init__()
        self.used, self.lists = None, 0
        self.watch = QuotaWatch(self, self._wake)
        self.views = Views(self.caches, with_holders=["default"], quotas=self.watch)
        terms = {"autoscale": {"maxNodes": 8}} if is_rented else {}
        self.put(objects.pool("default", slot={GPU: 1}, **terms), objects.node("a", **{GPU: "8"}))
        is_rigid = str(spec == RIGID).lower()
        declared = annotated(malleable_job(status, **spec), start_whole=is_rigid)
        self.put(job("j", requests={GPU: 1}), declared)
        self.first_answer = self.answer()

    def quietly(self):
        return self

    def items(self, path):
        self.lists += 1
        if isinstance(self.used, Exception):
            raise self.used
        status = {"used": {KEY: self.used}}
        quota = {"metadata": {"name": "team"}, "spec": {"hard": {KEY: "4"}}, "status": status}
        return [quota] if self.used else []

    def start(self, name, pods, **spec):
        item = job(name, pods, requests={GPU: 1})
        self.put(item, objects.malleable_job(item, **spec))
        self.put(*(pod(f"{name}-{at}", "a", name, {GPU: 1}) for at in range(pods)))
        self.answer()

    def answer(self):
        quota = self.view("j").quota
        return quota and (quota.replicas, quota.problem.reason)

    def amount(self, name="j"):
        """The GPUs that the namespace's jobs may hold together, as far as that job is told."""
        return next((each.amount // 1000 for each in self.view(name).quotas), None)

    def refuse(self, words="exceeded quota: team"):
        """Starts a Deployment, since that tells in its own status why it has no pods."""
        item = objects.deployment("refused", {"requests": {GPU: 1}})
        item["spec"]["replicas"] = 2
        item["status"] = {"conditions": [condition("ReplicaFailure", message=words)]}
        self.manage(item)
        self.answer()
        return item

    def look(self, used):
        self.used = used
        self.watch.look_at("ns")
        return self.answer()


@pytest.mark.parametrize(
    ("used", "yielding", "answer"),
    [
        (None, 0, None),
        (ApiError(403, "Forbidden"), 0, None),
        ("1", 0, None),
        ("2", 0, (2, Reason.WAITING_FOR_QUOTA)),
        ("4", 3, None),
        ("4", 2, (2, Reason.WAITING_FOR_QUOTA)),
    ],
)
def test_a_rigid_job_waits_for_the_first_look_and_then_only_for_what_no_shrink_frees(
    used, yielding, answer
):
    rig = Rig(**RIGID)
    rig.start("other", yielding)

    assert rig.first_answer == (0, Reason.WAITING_FOR_ROOM)
    assert rig.look(used) == answer


def test_a_job_of_another_pool_is_not_expected_to_give_up_its_quota():
    rig = Rig(**RIGID)
    rig.put(objects.pool("b", nodeSelector={"pool": "b"}))
    rig.start("other", 3, pool="b")

    assert rig.look("3") == (1, Reason.WAITING_FOR_QUOTA)


def test_a_job_that_had_room_is_held_back_only_by_two_looks_in_a_row():
    rig = Rig(**RIGID)

    answers = [rig.look(used) for used in "141441"]

    assert answers == [None, None, None, None, (0, Reason.WAITING_FOR_QUOTA), None]


def test_a_namespace_with_no_quota_wakes_the_cycle_only_once():
    rig = Rig(**RIGID)
    before = rig.wakes

    assert [rig.look(None) for _ in range(3)] == [None] * 3
    assert rig.wakes == before + 1


def test_no_quota_is_read_for_an_elastic_job_on_nodes_that_are_owned():
    rig = Rig()

    assert (rig.first_answer, rig.look("4"), rig.lists) == (None, None, 0)


@pytest.mark.parametrize("parkable", [True, False])
def test_on_rented_nodes_an_elastic_job_may_have_its_own_pods_and_what_is_left(parkable):
    rig = Rig(is_rented=True, parkable=parkable)
    assert rig.first_answer == (0, Reason.WAITING_FOR_ROOM)
    assert rig.look("1") == (3, Reason.WAITING_FOR_QUOTA)

    rig.start("j", 2, parkable=parkable)

    assert [rig.look("3")[0] for _ in range(3)][-1] == 3


@pytest.mark.parametrize(("reason", "waits"), [("WaitingForNodes", 0), ("WaitingForQuota", 1)])
def test_under_a_new_leader_only_a_job_that_lacked_quota_waits_for_the_first_look(reason, waits):
    allocated = {"type": "Allocated", "status": "False", "reason": reason}

    rig = Rig(is_rented=True, status={"phase": "Pending", "conditions": [allocated]})

    assert bool(rig.first_answer) == waits


def test_every_job_of_a_namespace_is_told_of_a_quota_that_has_refused_one():
    rig = Rig()
    rig.start("other", 3)
    rig.refuse()

    rig.look("4")

    assert [rig.amount(name) for name in ("j", "other", "refused")] == [3, 3, 3]


def test_pods_that_something_else_refuses_cause_no_look():
    rig = Rig()
    rig.refuse("violates PodSecurity")

    assert (rig.look("4"), rig.lists) == (None, 0)


@pytest.mark.parametrize(("elastic", "lists", "amount"), [(False, 1, None), (True, 4, 4)])
def test_once_a_rigid_job_runs_its_quota_is_read_only_if_it_holds_a_job_back(
    elastic, lists, amount
):
    rig = Rig(**RIGID)
    rig.start("other", 1, maxReplicas=8 if elastic else 1)
    rig.look("1")
    rig.start("j", 3, **RIGID)

    for _ in range(3):
        rig.look("4")

    assert (rig.lists, rig.amount("other")) == (lists, amount)


def test_a_status_that_trails_a_resize_does_not_move_the_ceiling():
    rig = Rig()
    rig.start("other", 1)
    rig.refuse()
    amounts = []

    def look(*statuses):
        for used in statuses:
            rig.look(used)
            amounts.append(rig.amount())

    look("2")
    rig.start("other", 3)
    look("2", "4")
    rig.delete(stored(pod("other-2", "a")))
    look("4", "3")

    assert amounts == [3] * 5


def test_a_known_quota_outlasts_a_failed_look_but_not_its_deletion():
    rig = Rig()
    refused = rig.refuse()
    rig.look("1")
    rig.put(refused | {"status": {}})

    rig.look(ApiError(500, "InternalError"))
    assert rig.amount() == 3
    for _ in range(3):
        rig.look(None)

    assert (rig.amount(), rig.lists) == (None, 3)


def test_a_new_leader_grows_no_job_that_a_quota_held_back_before_it_has_looked():
    allocated = {"type": "Allocated", "status": "True", "reason": "WaitingForQuota"}
    allocated["message"] = "ResourceQuota team has too little."
    rig = Rig(status={"phase": "Running", "conditions": [allocated]})

    assert rig.first_answer == (0, Reason.WAITING_FOR_ROOM)
    assert (rig.look("1"), rig.amount()) == (None, 3)
