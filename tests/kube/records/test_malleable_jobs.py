"""What is read from a MalleableJob, whoever has written or restored it."""

import pytest

from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.malleable_jobs import read_malleable_job
from hesrpt.backends.kube.records.ray_jobs import read_ray_job
from hesrpt.backends.kube.records.status import read_status, write_status
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.estimate.losses import Losses
from hesrpt.control.snapshot import Outcome, Report
from hesrpt.control.status import JobStatus
from tests.kube.virtual_time import START, stamp
from tests.kube.world import JOB_ID, annotated, condition, malleable_job, stored


def test_a_job_is_read_with_all_that_its_owner_and_its_program_have_said():
    item = stored(
        annotated(malleable_job(size="2h"), progress="0.5", max_replicas="6"),
        generation=3,
        resourceVersion="77",
        labels={"hesrpt.io/family": "bert"},
        ownerReferences=[{"uid": "owner"}],
    )

    seen = read_malleable_job(item)

    declared = seen.declaration
    assert (declared.id, declared.generation, declared.arrival) == (JOB_ID, 3, START)
    assert (declared.spec.size, declared.problem, declared.deleting) == (7200, None, False)
    assert (declared.family, declared.owners) == ("bert", ("owner",))
    assert (declared.progress, declared.abilities) == (Report(0.5), Abilities(6))
    assert (seen.resource_version, seen.status, seen.status_problem) == ("77", None, None)


def test_a_job_that_is_being_deleted_says_so():
    declared = read_malleable_job(stored(malleable_job(), deletionTimestamp=stamp(1))).declaration

    assert (declared.deleting, declared.family, declared.owners) == (True, "", ())


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "spec.targetRef is required. Create the MalleableJob again with one."),
        (None, "spec: must be a mapping. Correct it."),
    ],
)
def test_a_bad_spec_is_the_jobs_problem_for_as_long_as_it_stays(spec, message):
    item = malleable_job() | {"spec": spec}

    first = read_malleable_job(item)

    assert (first.declaration.spec, first.declaration.problem) == (None, ("InvalidSpec", message))
    assert read_malleable_job(item, first) == first


@pytest.mark.parametrize(
    ("metadata", "size"), [({}, 3600), ({"generation": 2}, 7200), ({"uid": "another"}, 7200)]
)
def test_the_spec_is_parsed_again_only_for_a_new_generation_or_a_new_job(metadata, size):
    before = read_malleable_job(malleable_job())

    after = read_malleable_job(stored(malleable_job(size="2h"), **metadata), before)

    assert after.declaration.spec.size == size


@pytest.mark.parametrize(
    ("progress", "metadata", "report"),
    [
        ("0.1", {}, Report(0.1)),
        ("0.2", {}, Report(0.2, START)),
        ("0.2", {"uid": "another"}, Report(0.2)),
    ],
)
def test_a_report_is_dated_if_the_same_job_had_another_before(clock, progress, metadata, report):
    before = read_malleable_job(annotated(malleable_job(), progress="0.1"))
    item = stored(annotated(malleable_job(), progress=progress), **metadata)

    assert read_malleable_job(item, before).declaration.progress == report


@pytest.mark.parametrize(("status", "seconds"), [(None, 0), ({"startTime": stamp(50)}, 50)])
def test_a_job_started_when_its_status_says_or_else_when_it_was_created(status, seconds):
    assert read_malleable_job(malleable_job(status)).started_at == START + seconds


@pytest.mark.parametrize(
    ("status", "phase", "target"),
    [
        ({"replicas": -1, "phase": "Succeeded", "targetUID": "t"}, "Succeeded", "t"),
        ({"replicas": -1, "phase": "Failed", "targetUID": 7}, "Failed", None),
        ({"replicas": -1, "phase": "Running"}, "Pending", None),
        ("nonsense", "Pending", None),
    ],
)
def test_of_an_unreadable_status_only_the_ending_and_the_target_are_kept(status, phase, target):
    seen = read_malleable_job(malleable_job(status))

    assert seen.status == JobStatus(phase, target_uid=target)
    assert seen.status_problem.reason == "StatusUnreadable"
    assert seen.status_problem.message.startswith("status")
    assert seen.status_problem.message.endswith(". Its work is counted afresh.")


def test_the_warning_outlasts_the_unreadable_status_but_not_the_job():
    before, mended = read_malleable_job(malleable_job("nonsense")), malleable_job({"replicas": 1})

    assert read_malleable_job(mended, before).status_problem == before.status_problem
    assert read_malleable_job(stored(mended, uid="another"), before).status_problem is None


def dated(seconds):
    return {"conditions": [condition("Accepted", lastTransitionTime=stamp(seconds))]}


@pytest.mark.parametrize(
    ("status", "is_restored"),
    [
        ({"jobUID": "of-the-backup"}, True),
        ({"jobUID": "uid-j"} | dated(-999), False),
        (dated(-61), True),
        (dated(-60), False),
        ({"conditions": [condition("Accepted")]}, False),
    ],
)
def test_a_status_is_from_a_backup_if_it_names_another_uid_or_predates_the_job(status, is_restored):
    assert bool(read_malleable_job(malleable_job(status)).restored) is is_restored


BACKUP = {
    "jobUID": "of-the-backup",
    "phase": "Running",
    "targetUID": "old",
    "readyReplicas": 4,
    "ledger": {"workSeconds": 900, "time": stamp(-50), "rate": 2, "runningSince": stamp(-99)},
    "lostWork": {"workSeconds": 30, "run": {"startTime": stamp(-99), "progress": 0, "replicas": 4}},
}


def test_a_restored_status_keeps_the_work_done_but_nothing_of_what_was_running():
    seen = read_malleable_job(malleable_job(BACKUP))

    assert seen.status is seen.restored
    assert seen.status == JobStatus("Running", ledger=Ledger(900, START - 50), losses=Losses(30))


def test_a_restore_is_remembered_after_the_status_is_replaced_but_not_after_the_job_is():
    before = read_malleable_job(malleable_job(BACKUP))

    assert (
        read_malleable_job(malleable_job({"jobUID": "uid-j"}), before).restored is before.restored
    )
    assert read_malleable_job(stored(malleable_job(), uid="another"), before).restored is None


def test_a_jobs_start_team_and_rounded_slowdown_are_stored():
    status = JobStatus(start_time=START + 0.5, team="vision", rounded_slowdown=1.25)

    written = write_status(status)

    assert (written["startTime"], written["team"]) == ("2026-01-01T00:00:00.500000Z", "vision")
    assert written["roundedSlowdown"] == 1.25
    seen = read_status(written)
    assert (seen.start_time, seen.team, seen.rounded_slowdown) == (START + 0.5, "vision", 1.25)


def test_a_stored_condition_holds_only_if_it_says_true():
    conditions = [condition("Accepted"), condition("Scaled", "Unknown")]

    seen = read_status({"conditions": conditions, "readyReplicas": 3})

    assert ([each.holds for each in seen.conditions], seen.ledger.ready) == ([True, False], 3)


@pytest.mark.parametrize(
    ("deployment", "status", "outcome"),
    [
        ("Running", {"jobStatus": "SUCCEEDED"}, None),
        (
            "Complete",
            {"jobStatus": "SUCCEEDED", "endTime": stamp(9)},
            (True, START + 10, "SUCCEEDED"),
        ),
        ("Complete", {"jobStatus": "FAILED", "message": "oops"}, (False, None, "FAILED: oops")),
        ("Complete", {"jobStatus": "STOPPED"}, (False, None, "STOPPED")),
        ("Failed", {"jobStatus": "RUNNING", "reason": "Deadline"}, (False, None, "Deadline")),
        ("Failed", {"message": "x" * 999}, Outcome(False, None, "x" * 500)),
    ],
)
def test_a_ray_job_tells_how_the_work_on_its_cluster_ended(deployment, status, outcome):
    status = status | {"jobDeploymentStatus": deployment, "rayClusterName": "j"}

    assert read_ray_job({"status": status}) == ("j", outcome)


def test_a_new_ray_job_has_no_cluster_yet():
    assert read_ray_job({}) == ("", None)
