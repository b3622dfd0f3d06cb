"""What a job that must start whole is told of its namespace's quota. No thread runs here."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.observe.quota_watch import Need, QuotaWatch
from hesrpt.model.reasons import Reason

GPU = (("nvidia.com/gpu", 1.0),)
KEY = "requests.nvidia.com/gpu"


class Rig:
    """A job needs three GPUs of a quota of four. `used` is None for no quota, or an error."""

    def __init__(self):
        self.used, self.wakes = None, 0
        self.watch = QuotaWatch(self, self.wake)
        self.first_answer = self.answer()

    def quietly(self):
        return self

    def items(self, path):
        if isinstance(self.used, Exception):
            raise self.used
        status = {"used": {KEY: self.used}}
        quota = {"metadata": {"name": "team"}, "spec": {"hard": {KEY: "4"}}, "status": status}
        return [quota] if self.used else []

    def wake(self):
        self.wakes += 1

    def answer(self):
        problem = self.watch.shortage("job", Need("ns", 3, GPU))
        return problem and problem.reason

    def look(self, used, yielding=0):
        self.used = used
        self.watch.look_at("ns")
        return self.watch.judge(lambda _: [GPU] * yielding), self.answer()


@pytest.mark.parametrize(
    ("used", "yielding", "reason"),
    [
        (None, 0, None),
        (ApiError(403, "Forbidden"), 0, None),
        ("1", 0, None),
        ("2", 0, Reason.WAITING_FOR_QUOTA),
        ("4", 3, None),
        ("4", 2, Reason.WAITING_FOR_QUOTA),
    ],
)
def test_a_job_waits_for_the_first_look_and_then_only_for_what_no_shrink_frees(
    used, yielding, reason
):
    rig = Rig()

    assert rig.first_answer is Reason.WAITING_FOR_ROOM
    assert rig.look(used, yielding) == ({"job"}, reason)


def test_a_job_that_had_room_is_held_back_only_by_two_looks_in_a_row():
    rig = Rig()

    answers = [rig.look(used)[1] for used in "141441"]

    assert answers == [None, None, None, None, Reason.WAITING_FOR_QUOTA, None]


def test_a_namespace_with_no_quota_wakes_the_cycle_only_once():
    rig = Rig()

    assert [rig.look(None)[0] for _ in range(3)] == [{"job"}, set(), set()]
    assert rig.wakes == 1
