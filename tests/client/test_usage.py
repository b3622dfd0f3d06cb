"""From the operator's notes, through UsageRecords, to what `hesrpt usage` prints."""

import csv
import io
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest

from hesrpt.backends.kube.records.status import read_status, write_status
from hesrpt.backends.kube.write import usage_store
from hesrpt.backends.kube.write.usage_store import Stored, UsageStore, choose_to_delete
from hesrpt.control.backend import UsageNote
from hesrpt.control.estimate.losses import Losses
from hesrpt.control.estimate.meter import Meter
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus, Outlook, Phase
from hesrpt.model.durations import DAY, HOUR
from tests.cli.rig.clock import START
from tests.cli.rig.fixtures import forbidden, refused
from tests.cli.rig.objects import an, malleable_job

# What was written once must open whole for ever.
STORED = {
    "job": "old",
    "pool": "gpu",
    "team": "nlp",
    "submittedBy": "ada",
    "phase": "Succeeded",
    "startTime": "2026-01-01T06:00:00Z",
    "time": "2026-01-01T10:00:00.000000Z",
    "slotSeconds": 36000,
    "slotSecondsAt": {"2026-01-01T09:00:00Z": 7200},
    "slotsSince": "2026-01-01T10:00:00.000000Z",
    "firstRunTime": "2026-01-01T07:00:00Z",
    "lostWorkSeconds": 1800,
    "slowdown": 1.5,
}


def record(name="r", namespace="ml", day="20260101", annotations=None, **runs):
    metadata = {"labels": {"hesrpt.io/day": day}, "annotations": annotations}
    return an("UsageRecord", name, namespace=namespace, spec={"runs": runs}, **metadata)


def records(server):
    return [each for path, each in server.objects.items() if "/usagerecords/" in path]


class Leader:
    """Notes jobs as an operator does. Times are hours after the test's start, which is noon."""

    def __init__(self, api, clock):
        self.store, self._clock = UsageStore(api, None), clock

    def note(self, name, status, hour, namespace="ml", pool="gpu", **how):
        job = JobId(namespace, name, f"uid-{name}")
        self.store.note(UsageNote(job, pool, status, START + hour * HOUR, **how))
        self._clock.sleep(0.01)


def running(since, slots, before=None, **fields):
    status = before or JobStatus(Phase.RUNNING, start_time=START + since * HOUR, **fields)
    meter = status.meter.after(START + since * HOUR, slots, is_running=slots > 0)
    return replace(status, meter=meter)


def ended(status, hour, phase=Phase.SUCCEEDED, **fields):
    return replace(running(hour, 0, status), phase=phase, finish_time=START + hour * HOUR, **fields)


@pytest.fixture
def leader(api, clock):
    return Leader(api, clock)


def test_a_stored_entry_opens_whole(run, server):
    server.add(record(old=STORED))

    assert run("usage --by namespace,team,user,pool,job -o json").data["usage"] == [
        {"namespace": "ml", "team": "nlp", "user": "ada", "pool": "gpu", "job": "old"}
        | {"jobs": 1, "succeeded": 1, "failed": 0, "cancelled": 0}
        | {"slot_hours": 10, "lost_work_hours": 0.5, "mean_slowdown": 1.5}
    ]


def test_a_status_keeps_its_meter_and_its_submitter():
    status = JobStatus(meter=Meter(90.5, 30.25, START, 3, True, START - 60), submitted_by="ada")

    assert read_status(write_status(status)) == status


def test_jobs_that_ended_were_cancelled_or_still_run_are_each_counted_once(run, server, leader):
    won, lost = running(-10, 2, submitted_by="ada"), running(-9, 1, submitted_by="bo")
    gone, live = running(-4, 4, submitted_by="bo"), running(-2, 8, submitted_by="ada")
    for name, status in {"won": won, "lost": lost, "gone": gone, "live": live}.items():
        leader.note(name, status, (status.start_time - START) / HOUR)
    leader.note("won", won := ended(won, -5, slowdown=2.0, losses=Losses(900)), -5)
    leader.note("lost", ended(lost, -8, Phase.FAILED), -8)
    leader.note("gone", gone, -3, is_deleted=True)
    server.add(
        *(malleable_job(n, status=write_status(s)) for n, s in [("won", won), ("live", live)])
    )

    assert run("usage --by user").lines == [
        "USER     JOBS  SUCCEEDED  FAILED  CANCELLED  SLOT-HOURS  LOST HOURS  SLOWDOWN",
        "ada      2     1          0       0          26.0        0.250       2.00",
        "bo       2     0          1       1          5.0         0.0         -",
        "(total)  4     1          1       1          31.0        0.250       2.00",
    ]


def test_two_leaders_and_a_repeated_note_count_a_run_once_and_a_rerun_twice(client, api, clock):
    first, second = Leader(api, clock), Leader(api, clock)
    status = running(-30, 2)
    first.note("a", status, -30)
    first.note("a", status, -11)
    for _ in range(2):
        second.note("a", ended(status, -10, Phase.FAILED), -10)
    second.note("a", ended(running(-2, 1), -1), -1)

    total = client.usage().total

    assert (total.jobs, total.failed, total.succeeded, total.slot_hours) == (2, 1, 1, 41)


@pytest.mark.parametrize(
    ("since", "until", "slot_hours", "jobs"),
    [
        ("7d", None, 20 * 8 + 30 * 1, 1),
        ("65h", "55h", 5 * 8, 1),
        ("50h", "41h", 0, 1),
        (timedelta(hours=30), None, 20, 1),
        (date(2026, 1, 1), None, 2, 1),
        ("2026-01-01T02:30+01:00", datetime(2026, 1, 1, 3, tzinfo=UTC), 0.5, 1),
        ("9h", None, 0, 0),
        ("9d", "8d", 0, 0),
    ],
)
def test_a_period_has_only_its_own_part_of_a_long_job(
    client, leader, since, until, slot_hours, jobs
):
    status = None
    for hour in range(-80, -10):
        if (slots := {-80: 8, -60: 0, -40: 1}.get(hour)) is not None:
            status = running(hour, slots, status)
        leader.note("a", status, hour)
    leader.note("a", ended(status, -10), -10)

    total = client.usage(since, until).total

    assert (total.slot_hours, total.jobs) == (pytest.approx(slot_hours, abs=0.01), jobs)
    assert total.succeeded == (jobs and not isinstance(until, str))


def test_what_a_job_used_before_it_moved_stays_with_that_pool_and_team(client, leader):
    first = running(-10, 2, team="nlp")
    leader.note("a", first, -10, pool="h100")
    leader.note("a", first, -7, pool="h100", has_moved=True)
    second = replace(first, team="cv")
    leader.note("a", second, -7, pool="a100")
    leader.note("a", ended(second, -2), -2, pool="a100")

    def rows(*period):
        report = client.usage(*period, by="pool,team")
        assert report.total.jobs == 1
        return [(*it.group.values(), it.slot_hours, it.jobs, it.succeeded) for it in report.rows]

    assert rows("1d") == [("a100", "cv", 10, 1, 1), ("h100", "nlp", 6, 1, 0)]
    assert rows("1d", "2026-01-01T04:00Z") == [("h100", "nlp", 4, 1, 0)]
    assert rows("2026-01-01T09:00Z") == [("a100", "cv", 2, 1, 1)]
    assert [(it.jobs, it.slot_hours) for it in client.usage(by="job").rows] == [(1, 16)]


def test_a_record_is_filled_only_so_far(client, server, leader, monkeypatch):
    monkeypatch.setattr(usage_store, "RUNS_OF_A_RECORD", 4)
    for hour in (-2, -1):
        for number in range(10):
            leader.note(f"job-{number}", running(-2, 1), hour)

    assert sorted(len(each["spec"]["runs"]) for each in records(server)) == [2, 4, 4]
    assert client.usage().total.slot_hours == 10


@pytest.mark.parametrize("lands", [False, True])
def test_nothing_is_lost_while_the_server_fails(client, server, leader, clock, lands):
    server.refuse("P* ml/usagerecords*", 500, lands=lands)
    leader.note("a", ended(running(-2, 1), -1), -1)
    leader.note("b", ended(running(-2, 2), -1), -1)
    clock.sleep(60)
    server.recover()
    clock.sleep(60)

    assert client.usage().total.slot_hours == 3


def test_without_the_right_the_operator_says_so_once_and_does_not_keep_trying(
    server, leader, clock, caplog
):
    server.refuse("* *usagerecords*", 403)
    for name in "ab":
        leader.note(name, running(-2, 1), -1)
    clock.sleep(600)

    assert len(server.sent("PATCH *")) == 2
    assert [each.message for each in caplog.records] == ["usage cannot be recorded"]


def test_old_records_go_and_then_the_oldest_of_the_namespace_that_has_most(monkeypatch):
    monkeypatch.setattr(usage_store, "MOST_ENTRIES", 50)
    quiet = [Stored(day, "", "quiet", f"q{day}", 10) for day in (1, 5)]
    loud = [Stored(day, "", "loud", f"l{day}", 10) for day in range(6, 12)]

    assert choose_to_delete(quiet + loud, first_day=2) == ([quiet[0], *loud[:2]], [loud[2]])


def test_users_are_told_when_their_period_was_cut_for_room(run, server, leader, monkeypatch):
    monkeypatch.setattr(usage_store, "MOST_ENTRIES", 10)
    size = {"hesrpt.io/runs": "1"}
    server.add(*(record(f"r{day}", day=f"202512{day}", annotations=size) for day in (27, 28, 29)))
    server.add(record("not-ours", day="20200101"))
    leader.note("a", running(-2, 1), -1)

    assert {each["metadata"]["name"][:8] for each in records(server)} == {
        "r29",
        "not-ours",
        "20260101",
    }
    assert "ml is whole only after 2025-12-29" in run("usage").err
    assert run("usage --since 2d").err == ""
    assert "over 400d ago are not on record" in run("usage --since 401d").err


def test_a_user_who_may_not_read_all_namespaces_gets_their_own_and_is_told(run, server):
    server.add(record(a=STORED), record(namespace="cv", a=STORED))
    assert [row["namespace"] for row in run("usage -o json").data["usage"]] == ["cv", "ml"]
    assert run("usage -n cv -o json").data["total"]["jobs"] == 1
    server.denied.append("list usagerecords")
    server.refuse("GET usagerecords", 403)

    ran = run("usage -o json")

    assert [row["namespace"] for row in ran.data["usage"]] == ["ml"]
    assert "counts only ml" in ran.err
    assert run("usage -A") == forbidden()


def test_a_damaged_entry_is_named_and_the_others_count(run, server):
    server.add(record(a=STORED, b=STORED | {"slotSeconds": -1}, c={}))

    ran = run("usage -o json")

    assert ran.data["total"]["slot_hours"] == 10
    assert "ml/r has 2 damaged, and left out: b.slotSeconds" in ran.err


def test_without_the_crd_the_jobs_that_are_there_still_count(run, server):
    server.refuse("GET usagerecords", 404)
    server.add(malleable_job(status=write_status(running(-1, 3))))

    ran = run("usage -o json")

    assert ran.data["total"]["slot_hours"] == 3
    assert "CRD is not installed" in ran.err


@pytest.mark.parametrize(
    ("user", "cell"),
    [("=cmd()", "'=cmd()"), (" @a", "' @a"), ('a,"b"', 'a,"b"'), ("é\n\x1b", r"é\n\x1b")],
)
def test_a_name_stays_text_in_csv(run, server, user, cell):
    server.add(record(a=STORED | {"submittedBy": user}))

    [row] = csv.DictReader(io.StringIO(run("usage --by user -o csv").out))

    assert (row["user"], row["slot_hours"], row["mean_slowdown"]) == (cell, "10.0", "1.5")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--since yesterday", "--since: 'yesterday' is neither a duration"),
        ("--until 2026-13-01", "--until: '2026-13-01' is neither a duration"),
        ("--since -7d", "--since: '-7d' is neither a duration"),
        ("--since 2030-01-01", "--since must be before now"),
        ("--since 1d --until 2d", "--since must be before --until"),
        ("--by teams", "--by: 'teams' is not one of namespace, team, user, pool, job"),
    ],
)
def test_bad_flags_are_refused_before_the_cluster_is_asked(run, server, flags, words):
    ran = run(f"usage {flags}")

    assert (ran.code, ran.err[: len(words) + 8]) == (2, refused(words).err.rstrip())
    assert server.requests == []


def test_only_the_days_of_the_period_are_read(client, server):
    server.add(record(day="20251220", a={}), record("s", a=STORED))

    assert client.usage(DAY).total.jobs == 1
    assert server.sent("GET usagerecords")[0].query["labelSelector"] == "hesrpt.io/day>20251229"


def test_a_job_is_signed_by_whoever_submits_it_unless_the_server_will_not_say(client, server):
    client.submit("a", image="i", work_queue=True, time_limit="90m")
    server.refuse("ASK selfsubjectreviews", 403)
    client.submit("b", image="i", work_queue=True)

    assert [each.submitted_by for each in client.list()] == ["ada", ""]
    assert server.objects["ml/malleablejobs/a"]["spec"]["timeLimit"] == "90m"


def with_a_limit(server, limit, status):
    server.add(malleable_job(spec={"timeLimit": limit}, status=write_status(status)))


def test_a_script_can_tell_a_time_limit_from_a_crash(client, run, server):
    for cause, reason in (("TimeLimitExceeded: it ran", "TimeLimitExceeded"), ("OOMKilled", "")):
        with_a_limit(server, "1h", ended(running(-2, 1), -1, Phase.FAILED, cause=cause))

        [job], state = run("status -o json").data["jobs"], client.status("train")
        assert (
            (job["reason"], job["failure_message"])
            == (state.reason, state.message)
            == (reason, cause)
        )
        assert "have gone with their logs" in run("logs train").err


def test_a_limit_can_be_removed_but_not_set_so_low_that_it_ends_the_job(run, server):
    with_a_limit(server, "3h", running(-2, 1))

    assert "has run for 2h already" in run("edit train --time-limit 90m").err
    assert server.writes == []
    assert run("edit train --time-limit off").code == 0
    assert "timeLimit" not in server.objects["ml/malleablejobs/train"]["spec"]


@pytest.mark.parametrize(
    ("limit", "words"), [("3h", "its time limit in 1h"), ("9h", "finishes in 5h")]
)
def test_explain_says_when_the_limit_comes_before_the_finish(run, server, limit, words):
    with_a_limit(server, limit, running(-2, 1, outlook=Outlook(START + 5 * HOUR)))

    assert words in run("explain train").out


@pytest.mark.parametrize(
    ("held", "resize", "words"),
    [
        (0, (START + HOUR, 4), "its time limit in 2h"),
        (0, (START + 4.5 * HOUR, 4), "finishes in 5h"),
        (1, (START + HOUR / 2, 0), "finishes in 5h"),
    ],
)
def test_time_that_it_is_forecast_to_wait_is_not_set_against_its_limit(
    run, server, held, resize, words
):
    status = running(0, held, running(-2, 1))
    outlook = Outlook(START + 5 * HOUR, resize)
    with_a_limit(server, "3h", replace(status, replicas=held, outlook=outlook))

    assert words in run("explain train").out


def test_a_waiting_job_with_a_limit_is_still_told_when_it_starts(client, run, server):
    outlook = Outlook(START + 5 * HOUR, (START + HOUR, 4))
    with_a_limit(server, "1h", JobStatus(Phase.PARKED, outlook=outlook, basis="a guess"))

    starts, stops, basis = run("explain train -o json").data["explanation"]["next"]

    assert (starts, basis) == ("It goes to 4 replicas in 1h.", "The estimate rests on a guess.")
    assert stops.startswith("It reaches its time limit in 2h")
    assert client.status("train").time_limit_seconds == HOUR


def test_an_edit_of_a_job_that_has_ended_says_that_it_stays_ended(run, server):
    with_a_limit(server, "1h", ended(running(-2, 1), -1, Phase.FAILED))

    assert "has ended, so this counts only if" in run("edit train --time-limit 2h").err


def test_a_job_whose_pods_are_starting_is_told_that_its_limit_comes_first(run, server):
    status = JobStatus(replicas=2, resized_at=START - 60, outlook=Outlook(START + 5 * HOUR))
    with_a_limit(server, "1h", status)

    assert "in 1h (time limit)" in run("status").out


def test_a_job_that_was_paused_before_the_period_used_nothing_in_it(client, server):
    server.add(malleable_job(status=write_status(running(-0.5, 0, running(-9, 8)))))

    assert (client.usage("20m").total.slot_hours, client.usage("1h").total.slot_hours) == (0, 4)
