"""`hesrpt status`, of jobs and of teams."""

import json
import re

import pytest
import yaml

from hesrpt.cli.job_table import range_from_now
from tests.cli.rig.fixtures import Ran, forbidden, refused
from tests.cli.rig.objects import condition, malleable_job, pool, stamp, status, team

RUNNING = status(
    "Running",
    4,
    desiredReplicas=6,
    readyReplicas=3,
    share=0.375,
    slowdown=1.5,
    resizes=2,
    team="vision",
    submittedBy="ada",
    startTime=stamp(-900),
    firstRunTime=stamp(-600),
    slotSeconds=800,
    runningSeconds=450,
    meter={"time": stamp(-100), "slots": 4, "running": True},
    declared={"sizeSeconds": 4000, "speedup": {"p": 0.5}},
    ledger={"workSeconds": 800, "time": stamp(-100), "rate": 2},
    estimatedFinishTime=stamp(1500),
    estimatedFinishRange={"earliest": stamp(1200), "latest": stamp(2400)},
    estimateBasis="its declared size",
    lostWork={"workSeconds": 90, "checkpointIntervalSeconds": 600},
    conditions=[condition("Accepted", True, "Accepted"), condition("Scaled", False, "Resizing")],
)
AS_DATA = {
    "namespace": "ml",
    "name": "train",
    "pool": "gpu",
    "team": "vision",
    "target": "Job/train",
    "phase": "Running",
    "replicas": 4,
    "desired_replicas": 6,
    "ready_replicas": 3,
    "share": 0.375,
    "progress": 0.25,
    "estimated_finish_time": "2026-01-01T12:25:00Z",
    "finish_seconds": 1500,
    "slowdown": 1.5,
    "resizes": 2,
    "reason": "Resizing",
    "finish_range": {
        "earliest": "2026-01-01T12:20:00Z",
        "latest": "2026-01-01T12:40:00Z",
        "coverage": 0.8,
    },
    "estimate_basis": "its declared size",
    "lost_work_seconds": 90,
    "checkpoint_interval_seconds": 600,
    "failure_message": None,
    "submitted_by": "ada",
    "submit_time": "2026-01-01T11:45:00Z",
    "first_run_time": "2026-01-01T11:50:00Z",
    "finish_time": None,
    "running_seconds": 550,
    "slot_seconds": 1200,
    "time_limit_seconds": None,
}
TRAIN = malleable_job(spec={"pool": "gpu"}, status=RUNNING)


def due(name, seconds, **metadata):
    return malleable_job(name, status=status(estimatedFinishTime=stamp(seconds)), **metadata)


def test_the_table_has_a_line_for_each_job(run, server):
    server.add(
        TRAIN,
        malleable_job(
            "done", spec={"pool": "gpu"}, status=status("Succeeded", finishTime=stamp(-60))
        ),
    )

    assert run("status").lines == [
        "NAME   PHASE      READY  SHARE  PROGRESS  LOST   FINISH         SLOWDOWN  REASON",
        "train  Running    3/6    38%    25%       1m30s  in 20m to 40m  1.50      Resizing",
        "done   Succeeded  0/0    0%     0%        -      1m ago         -",
    ]
    assert server.writes == []


@pytest.mark.parametrize(
    ("limit", "finish", "names"),
    [(850, "in 5m (time limit)", "train other"), (9000, "in 20m to 40m", "other train")],
)
def test_a_time_limit_that_comes_first_is_shown_as_the_finish(run, server, limit, finish, names):
    limited = malleable_job(spec={"timeLimit": f"{limit}s"}, status=RUNNING)
    server.add(limited, due("other", 600))

    rows = {line.split()[0]: re.split(" {2,}", line) for line in run("status").lines[1:]}

    assert (rows["train"][6], list(rows)) == (finish, names.split())
    assert run("status train -o json").data["jobs"][0]["time_limit_seconds"] == limit


@pytest.mark.parametrize(
    ("earliest", "latest", "words"), [(7190, 25200, "in 2h to 7h"), (119.7, 170, "in 2m to 3m")]
)
def test_an_end_of_a_range_that_rounds_up_takes_the_larger_unit(earliest, latest, words):
    assert range_from_now(earliest, latest, now=0) == words


@pytest.mark.parametrize(("other", "is_shown"), [("gpu", False), ("cpu", True)])
def test_the_pool_is_shown_once_the_jobs_are_in_several(run, server, other, is_shown):
    server.add(TRAIN, malleable_job("b", spec={"pool": other}))

    assert ("POOL" in run("status").lines[0]) == is_shown


def test_a_wide_table_of_all_namespaces_has_more_columns(run, server):
    server.add(TRAIN)

    titles, cells = (re.split(" {2,}", line) for line in run("status -A -o wide").lines)

    assert (titles[0], cells[0]) == ("NAMESPACE", "ml")
    assert titles[-7:] == ["POOL", "TARGET", "RESIZES", "USER", "STARTED", "SLOT-TIME", "RESTS ON"]
    assert cells[-7:] == ["gpu", "Job/train", "2", "ada", "10m ago", "20m", "its declared size"]


@pytest.mark.parametrize(("output", "read"), [("json", json.loads), ("yaml", yaml.safe_load)])
def test_a_program_gets_every_field(run, server, output, read):
    server.add(TRAIN)

    printed = run(f"status -o {output}").out

    assert read(printed) == {"jobs": [AS_DATA]}
    assert printed.startswith("{") == (output == "json")


def test_an_invalid_job_with_no_status_has_the_same_fields(run, server):
    server.add(malleable_job(spec={"step": 0}))

    [job] = run("status -o json").data["jobs"]

    told = {"namespace": "ml", "name": "train", "phase": "Pending"}
    empty = dict.fromkeys(("pool", "target", "reason"), "")
    counts = (
        "replicas",
        "desired_replicas",
        "ready_replicas",
        "resizes",
        "running_seconds",
        "slot_seconds",
    )
    zero = dict.fromkeys((*counts, "share", "progress", "lost_work_seconds"), 0)
    assert job == dict.fromkeys(AS_DATA) | told | empty | zero


def test_the_time_to_an_overdue_finish_is_0(run, server):
    server.add(due("late", -30))

    assert run("status -o json").data["jobs"][0]["finish_seconds"] == 0


@pytest.mark.parametrize(
    ("flags", "names"), [("", "c a b"), ("b c", "c b"), ("-n cv", "d"), ("-A", "c d a b")]
)
def test_the_chosen_jobs_are_listed_in_the_order_in_which_they_finish(run, server, flags, names):
    server.add(due("a", 30), malleable_job("b"), due("c", 10), due("d", 20, namespace="cv"))

    assert run(f"status -o name {flags}").lines == [
        f"malleablejob.hesrpt.io/{name}" for name in names.split()
    ]


@pytest.mark.parametrize(("flags", "where"), [("", "in namespace ml"), ("-A", "in any namespace")])
def test_finding_nothing_says_where_it_looked(run, server, flags, where):
    assert run(f"status {flags}") == Ran(err=f"No MalleableJobs {where}.\n")
    assert run(f"status -o json {flags}").data == {"jobs": []}

    server.add(TRAIN)
    assert run(f"status train x y {flags}") == refused(f"there is no MalleableJob 'x' {where}")


def test_a_user_who_may_not_list_jobs_is_told_so(run, server):
    server.refuse("GET malleablejobs", 403)

    assert run("status -A") == forbidden()


def test_a_watch_in_a_pipe_lists_again_at_each_change_but_at_most_once_a_second(run, server, clock):
    seen = []
    for moment, name in ((10, "a"), (10.2, "b"), (10.4, "c")):
        clock.at(moment, server.add, malleable_job(name))
    clock.at(11.5, lambda: seen.append(run.shown()))
    clock.ctrl_c_at = 60

    ran = run("status -w -o name")

    a, b, c = (f"malleablejob.hesrpt.io/{name}\n" for name in "abc")
    assert seen == [ran.out] == [f"\n{a}\n{a}{b}{c}\n"]
    assert (ran.err, ran.code) == ("No MalleableJobs in namespace ml.\n", 130)


def test_a_watch_as_yaml_is_a_stream_of_documents_even_on_a_terminal(
    run, server, clock, monkeypatch
):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    clock.at(5, server.add, malleable_job())
    clock.ctrl_c_at = 10

    *listings, _ = yaml.safe_load_all(run("status -w -o yaml").out)

    assert [len(each["jobs"]) for each in listings] == [0, 1]


@pytest.mark.parametrize("output", ["table", "wide"])
@pytest.mark.parametrize(("is_terminal", "shown"), [("1", ["50", "49", "48"]), ("0", ["50"])])
def test_only_on_a_terminal_does_a_watch_count_down(
    run, server, clock, monkeypatch, output, is_terminal, shown
):
    for name, value in (("TTY_COMPATIBLE", is_terminal), ("TERM", "xterm"), ("COLUMNS", "200")):
        monkeypatch.setenv(name, value)
    server.add(due("a", 50))
    clock.ctrl_c_at = 2.5

    countdown = re.findall(r"in (\d+)s", run(f"status -w -o {output}").out)

    assert list(dict.fromkeys(countdown)) == shown


@pytest.fixture
def teams(server):
    accounts = [
        {"name": "vision", "wanted": 20, "entitlement": 10.6667, "holding": 7}
        | {"lagSlotSeconds": 9000, "lagTime": stamp(0), "owedSince": stamp(-5)},
        {"name": "guests", "wanted": 1, "entitlement": 1, "holding": 1},
    ]
    declared = [team("vision", weight=2.5, guaranteed=4, limit=12), team("idle")]
    server.add(pool("gpu", teams=declared, status={"teams": accounts}))
    server.add(pool("invalid", policy="none such"), pool("new", teams=[team("nlp")]))


@pytest.mark.usefixtures("teams")
def test_the_teams_are_those_that_a_pool_declares_and_those_that_it_has_an_account_of(run):
    assert run("status --teams").lines == [
        "POOL  TEAM    WEIGHT  GUARANTEED  LIMIT  WANTED  ENTITLED  HOLDING  LAG         OWED",
        "gpu   guests  1       0           -      1       1         1        0.0 slot-h  no",
        "gpu   idle    1       0           -      0       0         0        0.0 slot-h  no",
        "gpu   vision  2.5     4           12     20      10.67     7        2.5 slot-h  yes",
        "new   nlp     1       0           -      0       0         0        0.0 slot-h  no",
    ]
    assert run("status --teams -o name") == Ran("gpu/guests\ngpu/idle\ngpu/vision\nnew/nlp\n")


@pytest.mark.usefixtures("teams")
@pytest.mark.parametrize(("output", "read"), [("json", json.loads), ("yaml", yaml.safe_load)])
def test_a_program_gets_every_field_of_a_team(run, output, read):
    printed = run(f"status --teams -o {output}").out

    assert printed.startswith("{") == (output == "json")
    assert read(printed)["teams"][2] == {
        "pool": "gpu",
        "name": "vision",
        "weight": 2.5,
        "guaranteed": 4,
        "limit": 12,
        "wanted": 20,
        "entitlement": 10.6667,
        "holding": 7,
        "lag_slot_seconds": pytest.approx(9000),
        "owed": True,
        "other_pods": {"running": 0, "pending": 0, "making_room": 0},
    }


def test_pods_that_no_job_manages_get_a_column_even_in_a_pool_with_no_teams(run, server):
    slots = [{"team": "lab", "running": 2, "pending": 5, "makingRoom": 1}, {"team": "ops"}]
    server.add(pool("gpu", status={"otherPods": slots, "usedSlots": 6}))

    rows = [re.split(r"  +", line) for line in run("status --teams").lines[1:]]

    assert [(row[1], row[7], row[-1]) for row in rows] == [
        ("lab", "2", "2 running, 1 getting room, 4 waiting"),
        ("ops", "0", "-"),
        ("(jobs)", "6", "-"),
    ]
    assert run("status --teams -o name") == Ran("gpu/lab\ngpu/ops\n")


def test_a_pools_problems_are_told_even_if_it_has_no_teams(run, server):
    server.add(pool("gpu", status={"problems": [{"reason": "TeamsOverlap", "message": "Oh."}]}))

    assert run("status --teams") == Ran(err="No pool has teams.\nPool gpu: Oh.\n")


@pytest.mark.parametrize("flags", ["train", "--watch"])
def test_teams_cannot_be_watched_or_chosen_by_job(run, flags):
    assert run(f"status --teams {flags}") == refused(
        "--teams takes no job and no --watch; try `kubectl get mpool --watch`"
    )
