"""A width is what a job held, and a run time is how long it held that, whatever it asked for."""

import json

import pytest

from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from tests.study import logs

START = logs.MORNING


@pytest.fixture
def load(tmp_path):
    def load(text, **columns):
        (tmp_path / "log").write_text(text)
        return load_scenario(tmp_path / "log", Assumptions(5000, columns=columns))

    return load


def widths(scenario):
    return [job.spec.requested for job in scenario.submissions]


def run_times(scenario):
    return [job.recorded.run_time for job in scenario.submissions]


def limits(scenario):
    return [
        job.declared and round(job.declared.size / job.spec.size * job.recorded.run_time)
        for job in scenario.submissions
    ]


@pytest.mark.parametrize(
    ("held", "asked", "expected"),
    [
        ("exec_host=a/0+a/1+b/4", "ncpus=1 nodect=3 nodes=3", {"nodes": 2, "cpus": 3}),
        ("exec_host=a-1/0-3,8,10-11+a-2/2", "ncpus=1 nodes=1:ppn=2", {"nodes": 2, "cpus": 8}),
        ("exec_host=a/0*6+a/1*6", "nodect=2 select=2:ncpus=4", {"nodes": 1, "cpus": 12}),
        (
            "exec_host=a/0*6+b/0*2 "
            "exec_vnode=(a[0]:ncpus=4:ngpus=1+a[1]:ncpus=2:ngpus=2)+(b:ncpus=2)",
            "ncpus=2 ngpus=1 nodect=1",
            {"nodes": 2, "cpus": 8, "gpus": 3},
        ),
        ("exec_vnode=(a[0]:ncpus=4)+(a[1]:ncpus=4)", "nodect=2", {"nodes": 1, "cpus": 8}),
        ("exec_host=a/0-1 exec_gpus=a-gpu/0+a-gpu/2-3", "nodes=1:gpus=1", {"gpus": 3}),
        ("exec_host=a/5", "ncpus=6", {"nodes": 1, "cpus": 6}),
        ("exec_host=a/5", "ncpus=6 nodes=1:ppn=1", {"cpus": 1}),
        # Without hosts there is only the request.
        ("", "ncpus=1 nodes=2:ppn=4:gpus=2+big:ppn=3:gpus=1", {"nodes": 3, "cpus": 11, "gpus": 5}),
        ("", "select=2:ncpus=4:ngpus=1+ncpus=2", {"nodes": 3, "cpus": 10, "gpus": 2}),
        ("", "ncpus=1 nodect=4 nodes=4", {"cpus": 4}),
        ("", "procs=12", {"cpus": 12}),
        *(("", f"{name}=3 nodes=1:ppn=4", {"gpus": 3}) for name in ("gpu", "gpus", "ngpus")),
    ],
)
def test_pbs(load, held, asked, expected):
    request = " ".join(f"Resource_List.{each}" for each in asked.split())
    times = f"ctime={START} start={START} end={START + 60}"
    line = f"03/04/2025 09:01:00;E;7.m;user=ada {times} {held} {request}\n"

    assert {unit: widths(load(line, width=unit))[0] for unit in expected} == expected


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [
        ('0 3 "a" "a" "b"', 3),
        ('2 "x" "y" 2 "16*a" "4*b"', 20),
        ("0 900" + ' "a-long-name"' * 900, 900),
        ("0 0", 2),
    ],
    ids=["a host a slot", "in short", "a long line", "no hosts"],
)
def test_lsf(load, hosts, expected):
    line = (
        f'"JOB_FINISH" "10.1" {START + 60} 7 5 0 2 {START} 0 0 {START} "ada" "normal" '
        f'"select[type == ""any""]" "" "" "login" "/home/a b" "" "" "" "1.7" '
        f'{hosts} 64 1.0 "" "ls"\n'
    )

    assert widths(load(line)) == [expected]


@pytest.mark.parametrize(
    ("fields", "cells", "expected"),
    [
        ("ReqNodes|AllocTRES", "1|cpu=48,node=3", 3),
        ("ReqCPUS|AllocTRES", "1|cpu=48,node=3", 48),
        ("ReqNodes|NNodes", "1|3", 3),
        ("ReqNodes", "2", 2),
    ],
)
def test_sacct(load, fields, cells, expected):
    text = f"JobID|Submit|Elapsed|{fields}\n7|{logs.iso(START)}|00:01:00|{cells}\n"

    assert widths(load(text)) == [expected]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("num_gpus,gpus_allocated", "2,8", 8),
        ("req_procs,alloc_cpus", "2,8", 8),
        ("num_nodes_req,num_nodes_alloc", "2,8", 8),
        ("requested_cores,granted_slots", "2,8", 8),
        ("nodes,gpus_requested,gpus_allocated", "4,2,8", 8),
        ("nodes,nodes_allocated,gpus_per_node", "1,2,4", 8),
        ("cpus,cpus_used", "8,2.5", 8),
        ("gpus,alloc_cpus", "8,64", 8),
    ],
)
def test_a_table(load, header, cells, expected):
    assert widths(load(f"submit,duration,{header}\n0,60,{cells}\n")) == [expected]


def test_the_request_can_still_be_chosen_and_the_note_says_how(load):
    text = "submit,duration,gpus,alloc_gpus\n0,60,2,8\n"

    assert "pass --columns width=gpus." in " ".join(load(text).notes)
    assert widths(load(text, width="gpus")) == [2]


@pytest.mark.parametrize("later_fields", [0, 2, 9])
@pytest.mark.parametrize("unit", [1, 10**3, 10**6])
@pytest.mark.parametrize("limit", ["7200", "2:00:00"])
def test_each_version_of_grid_engines_lines(load, later_fields, unit, limit):
    def line(task):
        fields = ["all.q", "n1", "staff", "ada", "run", 7, "sge", 0]
        fields += [START * unit, START * unit, (START + 60) * unit, *[0] * 20]
        fields += ["NONE", "dept", "mpi", 6, 0, 0, 0, 0, f"-l h_rt={limit}", "0.0", task, "9.0"]
        return ":".join(map(str, [*fields, *[0, "NONE", *[0] * 7][:later_fields]])) + "\n"

    scenario = load(line("1.n2") + line("NONE") + line("NONE")[:90])

    assert (widths(scenario), run_times(scenario), limits(scenario)) == ([6], [60], [7200])
    assert [each.reason for each in scenario.skipped] == [
        "a task of a parallel job, not a job",
        "fewer than 43 fields",
    ]


def test_grid_engines_json_leaves_out_cut_lines_tasks_other_events_and_jobs_that_never_ran(load):
    job = json.loads(logs.grid_engine_json(logs.some_jobs(1)))
    records = [job | {"pe_taskid": "1.n2"}, {"type": "host"}, job, job | {"start_time": 0}]

    scenario = load('"slots": 4}\n' + "\n".join(map(json.dumps, records)))

    assert widths(scenario) == [24]
    assert [each.first_line for each in scenario.skipped] == [1, 2, 5]
    assert widths(load(json.dumps([job], indent=2))) == [24]


def table_of(column, *cells):
    """Jobs that ran for 1,000 s, 2,000 s and so on."""
    rows = (f"0,50,{50 + 1000 * at},{cell},1\n" for at, cell in enumerate(cells, start=1))
    return f"submit,start,end,{column},nodes\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("walltime", ("12:00:00", "01:00:00", "01:00:00"), [43200, 3600, 3600]),
        ("duration", (7200, 7200, 7200), [7200] * 3),
        ("wallclock", (7200, 2000, 2880), [7200, 2000, 2880]),
        ("walltime", (240, 240, 120), [14400, 14400, 7200]),
    ],
    ids=["clock times", "another name", "killed at the limit and after it", "minutes"],
)
def test_a_column_that_outlasts_the_jobs_is_their_limit(load, column, cells, expected):
    scenario = load(table_of(column, *cells))

    assert (run_times(scenario), limits(scenario)) == ([1000, 2000, 3000], expected)
    assert f"If it is the run time, pass --columns runtime={column}." in " ".join(scenario.notes)


def test_a_column_of_limits_keeps_its_place(load):
    scenario = load(table_of("walltime,time_limit", "9000,4000"))

    assert (run_times(scenario), limits(scenario)) == ([1000], [4000])


def test_one_odd_row_does_not_turn_run_times_into_limits(load):
    cells = [9000, 2000, 3000, 4000, 5000]

    assert run_times(load(table_of("walltime", *cells))) == cells
    assert run_times(load(table_of("walltime", 9000), runtime="walltime")) == [9000]
