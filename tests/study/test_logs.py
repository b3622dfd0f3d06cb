"""Batch systems' own logs, and the traces whose columns must be checked against their data."""

import json

import pytest

from hesrpt.model.errors import InputError
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.workloads import read_workload
from tests.study import logs

each_log = pytest.mark.parametrize("writer", logs.WRITERS, ids=lambda writer: writer.__name__)


@pytest.fixture
def load(tmp_path):
    def load(text, slots=64, **given):
        (tmp_path / "log").write_text(text)
        return load_scenario(tmp_path / "log", Assumptions(slots, **given))

    return load


def records(scenario):
    return [(job.arrival, *job.recorded) for job in scenario.submissions]


def widths(scenario):
    return [job.spec.requested for job in scenario.submissions]


@each_log
def test_each_gives_times_waits_users_and_teams(load, writer):
    cpus = "gres/cpu" if writer is logs.sacct else "cpus"
    scenario = load(writer(logs.some_jobs()), columns={"width": cpus}, teams="user")

    assert records(scenario) == [(0, 0, 1000, 24), (5000, 100, 2000, 16)]
    assert [(job.user, job.team) for job in scenario.submissions] == [("ada", "ada"), ("bo", "bo")]
    assert not scenario.skipped
    if writer is not logs.lsf:
        ratios = [job.declared.size / job.spec.size for job in scenario.submissions]
        assert ratios == pytest.approx([7.2, 3.6])


@pytest.mark.parametrize(
    ("writer", "width", "expected"),
    [
        *((each, None, [3, 2]) for each in (logs.pbs, logs.jobcomp, logs.sacct, logs.sacct_json)),
        *((each, "gpus", [6, 4]) for each in (logs.pbs, logs.jobcomp, logs.sacct, logs.sacct_json)),
        (logs.sacct, "gres/gpu:a", [3, 2]),
        (logs.kubectl_json, None, [6, 4]),
        (logs.kubectl_yaml, "pods", [3, 2]),
    ],
)
def test_widths_are_counted_in_the_unit_that_is_asked_for(load, writer, width, expected):
    scenario = load(writer(logs.some_jobs()), columns={"width": width} if width else {})

    assert widths(scenario) == expected


@each_log
def test_plan_says_that_each_is_a_trace_and_an_unknown_team_is_refused(load, writer, tmp_path):
    with pytest.raises(InputError, match=r"--teams: .*'floor'"):
        load(writer(logs.some_jobs()), teams="floor")
    with pytest.raises(InputError, match="this is a trace"):
        read_workload(tmp_path / "log")


def test_bad_jobs_are_counted_by_cause_and_the_rest_are_read(load):
    jobs = [logs.kubernetes_job(job) for job in logs.some_jobs(6)]
    jobs[1]["status"]["conditions"] = []
    jobs[2]["status"] = {}
    jobs[3]["spec"]["template"]["spec"]["containers"] = [{}]
    jobs[4]["metadata"]["creationTimestamp"] = "then"
    jobs[5]["spec"] = 7

    scenario = load("\n".join(map(json.dumps, [*jobs, jobs[0], {"kind": "Pod"}])))

    assert len(scenario.submissions) == 1
    assert [(each.reason, each.first_line) for each in scenario.skipped] == [
        ("still running", 2),
        ("never ran", 3),
        ("has no gpus", 4),
        ("a value cannot be read", 5),
        ("not a record of this log", 6),
        ("repeats an earlier row", 7),
        ("not a batch Job", 8),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (logs.kubectl_json(logs.some_jobs())[:-300], "not valid JSON"),
        ('{"items": [{"kind": "Job", "a": ' + "[" * 100_000, "nested too deeply"),
        ("=====\nqname  all.q\nhostname n1\n", "qacct.*common/accounting"),
        ("JOBID   USER    STAT  QUEUE\n12  ada  DONE normal\n", "bjobs.*lsb.acct"),
        ("Job Id: 7.m\n    Job_Name = a\n", "qstat.*server_priv/accounting"),
        ('{"jobs": [{"job_id": 1, "job_state": "RUNNING"}]}', "squeue.*run: sacct"),
        ("7|2025-03-04T09:00:00|00:10:00|2\n", "header is missing.*run: sacct"),
        ("a,2025-03-04 09:00,600,2\nb,2025-03-04 09:10,600,2\n", "this line is data"),
        ("NAME  COMPLETIONS  DURATION  AGE\na     1/1          5m        2d\n", "table.*-o json"),
        ("Nothing ran last week.\nSorry.\n", "no line looks like the header"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_cause_and_lists_no_data_as_columns(load, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        load(text)

    assert "the columns are" not in str(refusal.value)


@pytest.mark.parametrize("writer", [logs.kubectl_json, logs.sacct_json])
@pytest.mark.parametrize(
    "above",
    [
        "$ kubectl get jobs -A -o json",
        "ada@login1:~$ sacct --json\n\nsacct: error: slurmdbd: slow to answer",
        "Warning: v1 Endpoints is deprecated",
        "E0304 09:00:01.123456   7 memcache.go:265] couldn't get resource list",
        "# last month",
    ],
)
def test_what_a_terminal_left_above_json_is_passed_over(load, caplog, writer, above):
    text = writer(logs.some_jobs())

    assert records(load(f"{above}\n{text}")) == records(load(text))
    assert "line 1: the text above the JSON is passed over" in caplog.text


def test_sacct_that_is_padded_for_the_eye_is_read_unless_a_count_is_cut_short(load):
    text = (
        "JobID        Submit                 Elapsed  AllocTRES JobName  NNodes \n"
        "------------ ------------------- ---------- ---------- -------- ------ \n"
        "7            2025-03-04T09:00:00   00:10:00 cpu=8,gre+ two word      3 \n"
    )

    assert widths(load(text)) == [3]
    with pytest.raises(InputError, match="cut 'cpu=8,gre\\+' short"):
        load(text, columns={"width": "gpus"})


def test_swf_may_have_extra_fields_and_gives_waits(load):
    scenario = load("1 50 7 600 4 -1 -1 4 900 -1 1 3 9 1 1 1 -1 -1 {a,b} long\n", teams="group")

    assert (records(scenario), scenario.submissions[0].team) == ([(0, 7, 600, 4)], "9")


@pytest.mark.parametrize(
    ("durations", "run_times", "words"),
    [
        ((500, 700), [500, 700], None),
        ((600, 900), [500, 700], "it includes the wait"),
        ((500_000, 700_000), [500, 700], "it is not in seconds"),
        ((500, 300), [500, 300], "It is used; to use those, pass --columns end=end"),
    ],
)
def test_a_duration_is_checked_against_start_and_end(load, durations, run_times, words):
    rows = "0,100,600,{},1\n10,210,910,{},1\n".format(*durations)
    scenario = load(f"submit,start,end,duration,gpus\n{rows}")

    assert [job.recorded.run_time for job in scenario.submissions] == run_times
    said = [note for note in scenario.notes if "disagrees" in note]
    assert [words in note for note in said] == ([True] if words else [])


@pytest.mark.parametrize(
    ("header", "rows", "given", "expected", "words"),
    [
        ("workers,gpus", ("4,2", "1,8"), None, [8, 8], "of each worker"),
        ("nodes,gpus_per_node", ("2,4", "1,8"), None, [8, 8], "'nodes' times 'gpus_per_node'"),
        ("nodes,gpus", ("2,16", "1,8"), None, [16, 8], "'width=nodes*gpus'"),
        ("nodes,gpus", ("2,16", "1,8"), "nodes*gpus", [32, 8], "'nodes' times 'gpus'"),
        ("nodes,gpus_per_node,total_gpus", ("2,4,8", "1,2,2"), None, [8, 2], "'total_gpus'"),
    ],
)
def test_gpus_are_of_each_worker_or_of_all(load, header, rows, given, expected, words):
    text = f"submit,duration,{header}\n" + "".join(f"0,600,{row}\n" for row in rows)
    scenario = load(text, columns={"width": given} if given else {})

    assert widths(scenario) == expected
    assert words in " ".join(scenario.notes)


def test_a_held_job_arrives_when_it_is_eligible_unless_told_otherwise(load):
    text = "submit,eligible,start,end,nodes\n0,0,0,600,1\n0,600,650,900,1\n"

    assert records(load(text))[1] == (600, 50, 250, 1)
    assert records(load(text, columns={"submit": "submit"}))[1] == (0, 650, 250, 1)


def test_a_record_that_overfills_the_pool_is_warned_of(load):
    text = "submit,start,end,nodes\n0,0,600,2\n0,0,600,2\n0,600,900,2\n"

    def warnings(slots):
        return [note for note in load(text, slots).notes if "4 nodes held at once" in note]

    assert (len(warnings(2)), len(warnings(4))) == (1, 0)


def test_times_of_ending_are_refused_as_run_times(load):
    text = "created,scheduled_time,deletion_time,gpus\n9000,9010,9600,1\n"

    assert records(load(text)) == [(0, 10, 590, 1)]
    with pytest.raises(InputError, match="start=COLUMN,end=deletion_time"):
        load(text, columns={"runtime": "deletion_time"})
