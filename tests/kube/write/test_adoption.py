"""A workload with the pool label is given a MalleableJob."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.write.adoption import Adopter
from tests.e2e.rig import objects
from tests.kube.workloads import read
from tests.kube.world import JOB_PATH, job, labelled, malleable_job, stored

WORKLOAD = labelled(job("j"))
OWNED = stored(malleable_job(pool="gpu"), ownerReferences=[{"uid": "job-j"}])


class Adoption:
    def __init__(self, clock, world):
        self.warnings, self.writes, self._clock = [], world.api.writes, clock
        self.adopter = Adopter(world.api, world.caches.jobs, self._warn)
        world.put(WORKLOAD)

    def sync(self, *items, seconds=0):
        self.adopter.sync(map(read, items))
        self._clock.sleep(seconds)

    def _warn(self, workload, message):
        self.warnings.append((str(workload), message))


@pytest.fixture
def adoption(clock, world, logged):
    yield Adoption(clock, world)
    assert "ERROR" not in [level for level, _, _ in logged()]


def test_its_job_is_created_once_in_its_pool_and_belongs_to_it(adoption):
    adoption.sync(WORKLOAD)
    adoption.sync(WORKLOAD)

    [(verb, path, body)] = adoption.writes
    target = {"apiVersion": "batch/v1", "kind": "Job", "name": "j"}
    assert (verb, f"{path}/{body['metadata']['name']}") == ("POST", JOB_PATH)
    assert body["spec"] == {"targetRef": target, "pool": "gpu"}
    assert body["metadata"]["ownerReferences"] == [target | {"uid": "job-j"}]


@pytest.mark.parametrize(
    "now", [None, stored(WORKLOAD, uid="another"), stored(WORKLOAD, labels={})]
)
def test_none_is_created_if_the_workload_has_just_gone_or_lost_its_label(world, adoption, now):
    world.replace(WORKLOAD, now)

    adoption.sync(WORKLOAD)

    assert adoption.writes == []


def test_a_job_that_someone_deletes_is_created_again(world, adoption):
    world.put(OWNED)
    adoption.sync(WORKLOAD)
    assert (adoption.writes, adoption.warnings) == ([], [])

    world.delete(OWNED)
    adoption.sync(WORKLOAD)

    assert [verb for verb, _, _ in adoption.writes] == ["POST"]


def test_its_own_job_follows_the_label_to_another_pool_even_after_an_edit(world, adoption):
    world.put(OWNED)
    adoption.sync(WORKLOAD)

    adoption.sync(labelled(job("j"), "cpu"))
    world.put(stored(OWNED, generation=2))
    adoption.sync(labelled(job("j"), "cpu"))

    assert adoption.writes == [("PATCH", JOB_PATH, {"spec": {"pool": "cpu"}})] * 2


@pytest.mark.parametrize("existing", [malleable_job(pool="cpu"), OWNED | {"spec": {}}])
def test_a_job_that_someone_else_wrote_or_spoiled_is_left_as_it_is(world, adoption, existing):
    world.put(existing)

    adoption.sync(WORKLOAD)

    assert (adoption.writes, adoption.warnings) == ([], [])


def test_so_is_one_that_appears_before_the_write_is_sent(clock, world, adoption):
    adoption.adopter.sync([read(WORKLOAD)])
    world.put(malleable_job(pool="cpu"))
    clock.sleep(0)

    assert adoption.writes == []


@pytest.mark.parametrize(
    "other", [job("other"), objects.deployment("j"), job("j") | {"apiVersion": "volcano.sh/v1"}]
)
def test_a_job_of_its_name_for_another_workload_gets_it_one_warning(world, adoption, other):
    world.put(objects.malleable_job(other, name="j"))

    adoption.sync(WORKLOAD)
    adoption.sync(WORKLOAD)

    message = (
        f"MalleableJob j is for {other['kind']}/{other['metadata']['name']}. Write one of another "
        "name, and name it in the annotation hesrpt.io/job."
    )
    assert (adoption.warnings, adoption.writes) == ([("Job/j", message)], [])


@pytest.mark.parametrize(
    ("status", "attempts", "warnings"),
    [
        (409, 1, []),
        (404, 1, []),
        (503, 2, []),
        (403, 2, [("Job/j", "Its MalleableJob cannot be written: no")]),
    ],
)
def test_a_failed_write_is_retried_and_a_refusal_is_told(
    world, adoption, status, attempts, warnings
):
    world.api.answers["POST"].append(ApiError(status, "no"))

    adoption.sync(WORKLOAD, seconds=10)

    assert (len(adoption.writes), adoption.warnings) == (attempts, warnings)


def test_retries_end_when_the_workload_no_longer_asks(world, adoption):
    world.api.answers["POST"] += [ApiError(503, "down")] * 9
    adoption.sync(WORKLOAD)

    adoption.sync(seconds=60)

    assert len(adoption.writes) == 2
