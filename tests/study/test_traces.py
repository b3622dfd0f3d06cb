import gzip
import math
import statistics

import pytest

from hesrpt.model.errors import InputError
from hesrpt.model.speedup import Amdahl, PowerLaw
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.reading.instants import DateStyle
from hesrpt.study.traces.columns import parse_column_names


def load(path, columns=None, slots=64, **given):
    names = parse_column_names(columns) if columns else {}
    return load_scenario(path, Assumptions(slots=slots, columns=names, **given))


def recorded(scenario):
    """Each job's arrival, its run time at the width that it asked for, and that width."""
    return [
        (job.arrival, round(job.spec.size / job.spec.speedup(width), 6), width)
        for job in scenario.submissions
        for width in [job.spec.requested]
    ]


def skipped(scenario):
    return {each.reason: (each.rows, each.first_line) for each in scenario.skipped}


def swf_line(number, submit, run_time, processors, requested=-1, status=1):
    return (
        f"{number} {submit} 0 {run_time} {processors} -1 -1 {requested} 60 -1 {status}{' -1' * 7}\n"
    )


SWF = "".join(
    [
        "; MaxNodes: 4\n; MaxProcs: 32\n",
        swf_line(1, 100, 60, 4),
        swf_line(2, 130, 90, -1, requested=8),
        swf_line(2, 130, 40, 8, status=2),
        swf_line(3, 140, 0, 4),
        swf_line(4, 150, -1, 4),
        swf_line(5, 160, "nan", 4),
        "6 170 0 30\n",
    ]
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_swf_gives_its_own_pool_and_counts_what_it_leaves_out(saved, pack):
    scenario = load(saved(pack(SWF.encode())), slots=None)
    assert (scenario.kind, scenario.slots) == ("swf", 32)
    assert recorded(scenario) == [(0, 60, 4), (30, 90, 8)]
    assert skipped(scenario) == {
        "a stretch of a job that has a line of its own": (1, 5),
        "run time is zero": (1, 6),
        "run time is unknown": (1, 7),
        "run time cannot be read": (1, 8),
        "fewer than 18 fields": (1, 9),
    }


def test_swf_with_no_header_needs_the_pool(saved):
    with pytest.raises(InputError, match=r"pass --nodes.*widest job ran on 4"):
        load(saved(swf_line(1, 0, 60, 4)), slots=None)


SACCT = """\
JobID|JobName|Submit|Start|End|Elapsed|NNodes|NCPUS|AllocTRES|State
7|"big|2024-01-01T00:00:00|2024-01-01T00:05:00|2024-01-02T02:08:04|1-02:03:04|2|16|cpu=16,gres/gpu=4|COMPLETED
7.batch|batch|2024-01-01T00:05:00|2024-01-01T00:05:00|Unknown|1-02:03:04|1|8|cpu=8|COMPLETED
7.0|step|2024-01-01T00:05:00|2024-01-01T00:05:00|Unknown|00:00:04|1|8|cpu=8|COMPLETED
8_1|a|b|2024-01-01T00:01:00|2024-01-01T00:01:00|Unknown|05:30|1|4|cpu=4,gres/gpu=1|CANCELLED by 5
8_2|a|2024-01-01T00:01:00|2024-01-01T00:02:00|Unknown|00:09:00|1|4|cpu=4|RUNNING
8_[3-9]|a|2024-01-01T00:01:00|Unknown|Unknown|00:00:00|1|4||PENDING
9|c|2024-01-01T00:02:00|None|2024-01-01T00:03:00|00:00:00|1|4||CANCELLED by 5
8_1|a|2024-01-01T00:01:00|2024-01-01T00:01:00|Unknown|05:30|1|4|cpu=4,gres/gpu=1|CANCELLED by 5
"""


@pytest.mark.parametrize("text", [SACCT, SACCT.replace("\n", "|\n")], ids=["-P", "-p"])
def test_sacct_keeps_the_jobs_that_ran(saved, text):
    scenario = load(saved(text))
    assert [job.name for job in scenario.submissions] == ["7", "8_1"]
    assert recorded(scenario) == [(0, 93784, 2), (60, 330, 1)]
    assert skipped(scenario) == {
        "a step of a job, not a job": (2, 3),
        "still running": (1, 6),
        "never ran": (2, 7),
        "repeats an earlier row": (1, 9),
    }


@pytest.mark.parametrize(("field", "widths"), [("NCPUS", [16, 4]), ("gres/gpu", [4, 1])])
def test_sacct_widths_may_be_cpus_or_gpus(saved, field, widths):
    assert [width for *_, width in recorded(load(saved(SACCT), f"width={field}"))] == widths


def test_sacct_with_no_elapsed_and_a_count_in_thousands(saved):
    text = "JobID|Submit|Start|End|NNodes\n1|1700000000|1700000010|1700000100|1.50K\n"
    assert recorded(load(saved(text), slots=2000)) == [(0, 90, 1536)]


@pytest.mark.parametrize(
    "text",
    [
        "JobID|JobName|AllocCPUS|State|ExitCode\n1|a|2|COMPLETED|0:0\n",
        "JobID   JobName  AllocCPUS  State ExitCode\n----- ----- ---\n1 a 2 COMPLETED 0:0\n",
    ],
)
def test_other_sacct_output_gets_the_command_to_run(saved, text):
    with pytest.raises(InputError, match="run: sacct -a -X -P"):
        load(saved(text))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("submit_time,duration,num_gpus\n110,120,4\n50,60,2", None),
        ("Arrival;Run Time (min);Nodes\n110;2;4\n50;1;2", None),
        ("gpu,nodes,created_at,elapsed\nA100,4,110,00:02:00\nT4,2,50,00:01:00", None),
        ("submitted,started,finished,cpus\n110,200,320,4\n50,50,110,2", None),
        ("timestamp,runtime_ms,workers\n1700000110000,120000,4\n1700000050000,60000,2", None),
        ("when,took,size\n110,2,4\n50,1,2", "submit=when,runtime=took:min,width=size"),
        ("submit,duration,gpus,cards\n110,120,1,4\n50,60,1,2", "width=cards"),
    ],
)
def test_csv_columns_go_by_their_usual_names_or_as_told(saved, text, columns):
    assert recorded(load(saved(text), columns)) == [(0, 60, 2), (60, 120, 4)]


@pytest.mark.parametrize(
    ("first", "second", "style"),
    [
        ("2024-01-31T12:00:00Z", "2024-02-01T02:00:00+02:00", None),
        ("2024/01/31 12:00", "2024/02/01", None),
        ("31/01/2024 12:00", "01/02/2024 00:00", None),
        ("1/31/24 12:00 PM", "2/1/24 12:00 AM", None),
        ("01.02.2024 12:00:00", "02.02.2024 00:00:00", None),
        ("31 Jan 2024 12:00", "Thu Feb 1 00:00:00 UTC 2024", None),
        ("01/02/2024 12:00", "02/02/2024 00:00", DateStyle.DAY_FIRST),
        ("01/02/2024 12:00", "01/03/2024 00:00", DateStyle.MONTH_FIRST),
        ("45322.5", "45323", DateStyle.SERIAL),
    ],
)
def test_dates_half_a_day_apart(saved, first, second, style):
    scenario = load(saved(f"submit,duration,gpus\n{first},1,1\n{second},1,1\n"), dates=style)
    assert [job.arrival for job in scenario.submissions] == [0, 43200]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("01/02/2024,1,1\n03/02/2024,1,1", "line 2: cannot tell the day from the month"),
        ("45322.5,1,1\n45323,1,1", "line 2: .*serial date"),
        ("0,10:30,1", "line 2: duration: '10:30' could be hours or minutes"),
        ("0,0,1", "no job can be replayed: run time is zero: 1 row, on line 2"),
    ],
)
def test_a_trace_with_two_readings_or_no_job_is_refused(saved, rows, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(f"submit,duration,gpus\n{rows}\n"))


def test_a_missing_column_gets_the_flag(saved):
    with pytest.raises(InputError, match=r"--columns width=COLUMN; the columns are .*'cards'"):
        load(saved("submit,duration,cards\n0,1,1\n"))


def test_every_row_is_a_job_or_is_counted(saved):
    rows = [
        "a,0,5,1",
        "a,1,5,1",
        "b,-1,5,1",
        "c,0,-5,1",
        "d,0,NaN,1",
        "e,0,1e30,1",
        "f,0,,1",
        "g,0,5,0",
        "h,0,5,0.5",
        "i,0,5,1.5",
    ]
    scenario = load(saved("\n".join(["id,submit,duration,gpus", *rows])))
    assert [job.name for job in scenario.submissions] == ["a", "a (line 3)"]
    assert any("Duplicate names" in note and "line 3" in note for note in scenario.notes)
    assert [(each.first_line, each.reason) for each in scenario.skipped] == [
        (4, "submit time is negative"),
        (5, "run time is negative"),
        (6, "run time cannot be read"),
        (7, "run time is too large"),
        (8, "run time is empty"),
        (9, "width is zero"),
        (10, "width is too small"),
        (11, "width is not a whole number"),
    ]


@pytest.mark.parametrize(("growth", "maximums"), [(None, [16, 32, 800]), (1.5, [1, 6, 150])])
def test_the_rule_for_maximums_and_for_jobs_wider_than_the_pool(saved, growth, maximums):
    path = saved("submit,duration,gpus\n0,10,1\n0,10,4\n0,10,100\n")
    specs = [job.spec for job in load(path, curves=[PowerLaw(0.5)], growth=growth).submissions]
    assert [spec.max_replicas for spec in specs] == maximums
    assert [(spec.size, spec.requested) for spec in specs] == [(10, 1), (20, 4), (100, 64)]


def test_curves_and_size_errors_are_drawn_by_seed(saved):
    path = saved("submit,duration,gpus\n" + "0,100,2\n" * 1000)
    curves = [PowerLaw(0.5), Amdahl(0.9)]
    jobs, again, other = (
        load(path, curves=curves, size_error=0.5, seed=seed).submissions for seed in (1, 1, 2)
    )
    assert jobs == again != other
    assert {job.spec.speedup for job in jobs} == set(curves)
    assert [job.spec for job in jobs] == [
        job.spec for job in load(path, curves=curves, seed=1).submissions
    ]
    errors = [math.log(job.declared.size / job.spec.size) for job in jobs]
    assert statistics.fmean(errors) == pytest.approx(0, abs=0.05)
    assert statistics.stdev(errors) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "jobs", "left_out", "slots"),
    [
        ("KTH-SP2-1996.swf", 4997, 3, 100),
        ("LLNL-Atlas-2006-2.1-cln.swf", 3906, 1094, 9216),
        ("itp-cluster02.csv", 5778, 0, 64),
        ("philly.csv", 82247, 0, 64),
        ("sacct-sample.txt", 2, 3, 64),
    ],
)
def test_public_traces(public_data, name, jobs, left_out, slots):
    scenario = load(public_data / "traces" / name, slots=None if name.endswith("swf") else 64)
    assert (len(scenario.submissions), scenario.skipped_rows) == (jobs, left_out)
    assert scenario.slots == slots
