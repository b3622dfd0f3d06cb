"""How a status is stored in its MalleableJob, and how an ended job is deleted."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.status import write_status
from hesrpt.backends.kube.write.expiring import delete_if_ended
from hesrpt.backends.kube.write.status_writer import StatusWriter
from hesrpt.control.status import JobStatus
from tests.kube.virtual_time import START, stamp
from tests.kube.world import JOB_ID, JOB_PATH, annotated, malleable_job, stored

STATUS = JobStatus(replicas=4, target_uid="job-j", start_time=START)
CONFLICT = ApiError(409, "it has changed")


def write(world, *answers, status=STATUS, job=JOB_ID):
    world.api.answers["PATCH"] += answers
    StatusWriter(world.api, world.caches.jobs).write(job, status)


def cached(world):
    return world.caches.jobs.get(("ns", "j"))


def status_after(version):
    patch = [
        {"op": "replace", "path": "/metadata/resourceVersion", "value": version},
        {"op": "add", "path": "/status", "value": write_status(STATUS) | {"jobUID": "uid-j"}},
    ]
    return "PATCH", f"{JOB_PATH}/status", patch


@pytest.mark.parametrize("before", [None, {"replicas": 1}, {"targetUID": "job-j"}])
def test_a_status_names_the_version_that_it_follows_and_is_cached_at_once(world, before):
    world.put(annotated(malleable_job(before), progress="0.5"))

    write(world)

    assert world.api.writes == [status_after("1")]
    assert (cached(world).status, cached(world).resource_version) == (STATUS, "2")
    assert cached(world).declaration.progress.fraction == 0.5


def test_a_new_runs_first_status_removes_what_the_last_program_said(world):
    world.put(annotated(malleable_job({"targetUID": "old"}), progress="1", max_replicas="2"))

    write(world)

    keys = ("progress", "progress-replicas", "max-replicas", "saves-on-stop")
    removal = {"resourceVersion": "1", "annotations": {f"hesrpt.io/{key}": None for key in keys}}
    assert world.api.writes == [("PATCH", JOB_PATH, {"metadata": removal}), status_after("2")]
    declared = cached(world).declaration
    assert (declared.progress, declared.abilities) == (None, Abilities())


@pytest.mark.parametrize("job", [JOB_ID._replace(name="gone"), JOB_ID._replace(uid="earlier")])
def test_nothing_is_written_for_a_job_that_has_gone(world, job):
    world.put(malleable_job())

    write(world, job=job)

    assert world.api.writes == []


@pytest.mark.parametrize(("uid", "versions"), [("uid-j", ["1", "50"]), ("another", ["1"])])
def test_after_a_conflict_it_follows_the_latest_version_of_the_same_job(world, uid, versions):
    world.put(malleable_job())
    world.api.answers["GET"].append(stored(malleable_job(), uid=uid, resourceVersion="50"))

    write(world, CONFLICT)

    assert world.api.reads == [(JOB_PATH, None)]
    assert world.api.writes == [status_after(version) for version in versions]


@pytest.mark.parametrize("errors", [[ApiError(503, "down")], [CONFLICT, CONFLICT]])
def test_a_write_that_fails_is_left_for_the_outbox_to_retry(world, errors):
    world.put(malleable_job())

    with pytest.raises(ApiError):
        write(world, *errors)

    assert (len(world.api.writes), cached(world).status) == (len(errors), None)


def test_a_job_that_was_deleted_meanwhile_is_no_failure(world):
    world.put(malleable_job())

    write(world, ApiError(404, "gone"))

    assert (len(world.api.writes), world.api.reads) == (1, [])


BACKUP = {"jobUID": "of-the-backup", "startTime": stamp(-500)}


@pytest.mark.parametrize(
    ("statuses", "start", "is_written"),
    [
        ([BACKUP], 0, False),
        ([BACKUP], -500, True),
        ([BACKUP], 30, True),
        ([BACKUP | {"startTime": stamp(0)}], 0, True),
        ([{"jobUID": "of-the-backup"}], 0, True),
        ([BACKUP, {"jobUID": "uid-j"}], 0, True),
    ],
)
def test_a_status_that_was_worked_out_before_a_restore_does_not_undo_it(
    world, statuses, start, is_written
):
    world.put(*map(malleable_job, statuses))

    write(world, status=JobStatus(start_time=START + start))

    assert bool(world.api.writes) is is_written


def test_nor_does_it_when_the_restore_is_what_it_conflicts_with(world):
    world.put(malleable_job())
    world.api.answers["GET"].append(malleable_job(BACKUP))

    write(world, CONFLICT)

    assert world.api.writes == [status_after("1")]


@pytest.mark.parametrize(
    ("status", "job", "is_deleted"),
    [
        ({"phase": "Failed"}, JOB_ID, True),
        ({"phase": "Running"}, JOB_ID, False),
        (None, JOB_ID, False),
        ({"phase": "Failed"}, JOB_ID._replace(uid="earlier"), False),
        ({"phase": "Failed"}, JOB_ID._replace(name="gone"), False),
    ],
)
def test_an_expired_job_is_deleted_only_as_it_was_when_it_had_ended(world, status, job, is_deleted):
    world.put(malleable_job(status))

    delete_if_ended(world.api, world.caches.jobs, job.uid, job)

    deletion = ("DELETE", JOB_PATH, {"uid": "uid-j", "resourceVersion": "1"})
    assert world.api.writes == ([deletion] if is_deleted else [])
