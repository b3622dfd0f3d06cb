"""Which request a resize sends, and what each answer is taken to mean."""

import pytest

from hesrpt.backends.kube.client.api import NETWORK, ApiError, WriteDeniedError
from hesrpt.backends.kube.write.resizer import Resizer
from hesrpt.control.backend import Verdict, WriteResult
from tests.e2e.rig import objects
from tests.kube.virtual_time import stamp
from tests.kube.workloads import mpi_job, mpi_pod, pytorch_job, pytorch_pod, read, role
from tests.kube.world import annotated, job, labelled, stored

APPLIED, STALE = WriteResult(Verdict.APPLIED), WriteResult(Verdict.STALE)
JOB = "/apis/batch/v1/namespaces/ns/jobs/j"


def resize(world, item, replicas, answer):
    world.put(item)
    world.api.answers["PATCH"].append(answer)
    return Resizer(world.api, world.caches).resize(read(item), replicas)


def cached_replicas(world, kind=("batch", "Job")):
    return world.caches.workloads[kind].get(("ns", "j")).scaling.replicas


def test_a_write_shows_in_the_cache_before_the_watch_brings_it(world):
    assert resize(world, job("j", 2), 5, stored(job("j", 5))) == APPLIED

    [(verb, path, patch)] = world.api.writes
    assert (verb, path, patch[-1]["value"], world.api.reads) == ("PATCH", JOB, 5, [])
    assert cached_replicas(world) == 5


def test_a_deployment_is_written_through_its_scale(world):
    assert resize(world, objects.deployment("j"), 3, {"spec": {"replicas": 3}}) == APPLIED

    assert world.api.writes[0][1] == "/apis/apps/v1/namespaces/ns/deployments/j/scale"
    assert cached_replicas(world, ("apps", "Deployment")) == 3


@pytest.mark.parametrize(
    ("error", "result"),
    [
        (WriteDeniedError(), STALE),
        (ApiError(404, "gone"), STALE),
        (ApiError(403, "denied"), WriteResult(Verdict.REJECTED, "denied")),
        (ApiError(500, "a webhook failed"), WriteResult(Verdict.REJECTED, "a webhook failed")),
        (ApiError(503, "busy"), WriteResult(Verdict.UNKNOWN, "busy")),
        (ApiError(NETWORK, "timed out"), WriteResult(Verdict.UNKNOWN, "timed out")),
    ],
)
def test_only_a_write_that_may_yet_land_has_an_unknown_outcome(world, error, result):
    assert (resize(world, job("j", 2), 5, error), cached_replicas(world)) == (result, 2)


@pytest.mark.parametrize("status", [409, 422])
@pytest.mark.parametrize(
    ("fresh", "result", "cached"),
    [
        (job("j", 2), WriteResult(Verdict.REJECTED, "invalid"), 2),
        (job("j", 3), STALE, 3),
        (job("j", 5), APPLIED, 5),
        (stored(job("j", 5), uid="another"), STALE, 2),
        (annotated(job("j", 5), job="another"), STALE, 2),
        (labelled(job("j", 5)), STALE, 2),
        (ApiError(404, "gone"), STALE, 2),
        (ApiError(503, "busy"), WriteResult(Verdict.UNKNOWN, "busy"), 2),
    ],
)
def test_a_refusal_is_told_from_a_stale_view_or_a_lost_answer_by_reading_again(
    world, status, fresh, result, cached
):
    is_error = isinstance(fresh, ApiError)
    world.api.answers["GET"].append(fresh if is_error else stored(fresh, resourceVersion="99"))

    assert resize(world, job("j", 2), 5, ApiError(status, "invalid")) == result
    assert (world.api.reads, cached_replicas(world)) == ([(JOB, None)], cached)


STOPPING = {"deletionTimestamp": stamp(1)}
PARKED = {"runPolicy": {"suspend": True}}
TWO, WITH_MASTER = pytorch_job(role(2)), pytorch_job(role(2), role())


@pytest.mark.parametrize(
    ("item", "left", "replicas", "is_sent"),
    [
        (TWO, pytorch_pod("worker", 1, "a"), 3, True),
        (TWO, pytorch_pod("worker", 2, "a", **STOPPING), 3, False),
        (TWO, pytorch_pod("worker", 2, "a", **STOPPING), 1, True),
        (TWO, pytorch_pod("worker", 2, "a"), 1, False),
        (pytorch_job(role(1)), pytorch_pod("worker", 0, "a"), 2, True),
        (WITH_MASTER, pytorch_pod("master", 5, "a"), 3, True),
        (pytorch_job(role(2), role(), **PARKED), pytorch_pod("master", 0, "a"), 2, False),
        (mpi_job(role(2)), mpi_pod("worker", 2, "a"), 3, True),
        (mpi_job(role(2)), mpi_pod("worker", 2, "a"), 0, False),
    ],
)
def test_a_training_job_is_not_resized_while_a_pod_of_the_last_resize_is_in_the_way(
    world, item, left, replicas, is_sent
):
    world.put(left)
    world.api.selects_by_label = True

    result = resize(world, item, replicas, stored(item))

    assert (result.verdict is Verdict.APPLIED, bool(world.api.writes)) == (is_sent, is_sent)
