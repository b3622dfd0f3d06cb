"""Users and their time limits, from each kind of file to the replay's headline."""

import pytest

from tests.study.command import Page, hesrpt
from tests.study.test_traces import load

SACCT = "JobID|Submit|Start|End|Elapsed|NNodes|State|User|{}\n"
RAN = "2026-01-01T00:00:00|2026-01-01T00:00:00|2026-01-01T00:10:00|00:10:00|2|COMPLETED"


def limits(scenario):
    return [
        (job.user, round(told.size / told.speedup(job.spec.requested)) if told.has_size else None)
        for job in scenario.submissions
        for told in [job.declared]
    ]


@pytest.mark.parametrize(
    "text",
    [
        "1 0 0 600 2 -1 -1 2 3600 -1 1 7 -1 -1 -1 -1 -1 -1\n"
        "2 0 0 600 2 -1 -1 2 -1 -1 1 8 -1 -1 -1 -1 -1 -1\n",
        SACCT.format("Timelimit") + f"1|{RAN}|7|01:00:00\n2|{RAN}|8|UNLIMITED\n",
        SACCT.format("Timelimit") + f"1|{RAN}|7|60:00\n2|{RAN}|8|Partition_Limit\n",
        SACCT.format("TimelimitRaw") + f"1|{RAN}|7|60\n2|{RAN}|8|\n",
        "submit,runtime,gpus,user,time_limit\n0,600,2,7,3600\n0,600,2,8,0\n",
        "submit,runtime,gpus,user,time_limit\n0,600,2,7,60\n0,600,2,8,\n",
        "submit,runtime,gpus,owner,Requested time (h)\n0,600,2,7,1\n0,600,2,8,soon\n",
    ],
)
def test_each_kind_of_trace_gives_its_users_and_limits(saved, text):
    assert limits(load(saved(text))) == [("7", 3600), ("8", None)]


def test_a_guess_at_the_unit_and_an_unreadable_limit_are_mentioned(saved):
    notes = load(saved("submit,runtime,gpus,timelimit\n0,600,2,60\n0,600,2,soon\n")).notes

    assert any("read as minutes" in note for note in notes)
    assert any("taken as none: 1, the first on line 3" in note for note in notes)


@pytest.fixture
def misleading(saved):
    """On one node, whichever job goes first takes 100 s or 1,000 s."""
    rows = "short,100,50000,1,0\nlong,1000,1000,1,0\n"
    return saved("name,size,declared_size,p,resize_cost\n" + rows)


def simulate(file, *flags):
    return hesrpt("simulate", file, "--nodes", 1, "--policy", "hesrpt,equi", *flags)


def test_the_headline_is_for_what_users_declared_with_true_sizes_beside_it(misleading, tmp_path):
    data = simulate(misleading, "-o", "json").data
    table = simulate(misleading, "--report", tmp_path / "report.html").out

    assert (data["sizes"], list(data["policies"])) == ("declared", ["hesrpt", "equi"])
    assert data["policies"]["hesrpt"]["mean_slowdown"] == pytest.approx((11 + 1) / 2)
    assert data["true_sizes"]["hesrpt"]["mean_slowdown"] == pytest.approx((1 + 1.1) / 2)
    assert "true sizes 1.05" in " ".join(table.split())
    assert "hesrpt, told true sizes" in Page(tmp_path / "report.html").texts


@pytest.mark.parametrize(("sizes", "slowdown"), [("true", 1.05), ("declared", 6), ("none", None)])
def test_sizes_picks_one_replay(misleading, sizes, slowdown):
    data = simulate(misleading, "--sizes", sizes, "-o", "json").data

    found = data["policies"]["hesrpt"]["mean_slowdown"]
    # Told nothing, it gives both jobs trials.
    assert found == pytest.approx(slowdown) if slowdown else 1.1 < found < 2
    assert (data["sizes"], "true_sizes" in data) == (sizes, False)


def test_a_trace_with_no_limits_says_that_true_sizes_flatter(saved):
    trace = saved("submit,runtime,gpus\n0,600,1\n")

    assert "flatters" in simulate(trace).err
    refused = simulate(trace, "--sizes", "declared")
    assert (refused.code, "no time limits" in refused.err) == (2, True)


def test_a_workload_may_leave_out_sizes_and_curves_and_is_told_so(saved, caplog):
    ran = simulate(saved("name,size,p\na,,0.5\nb,10,\n"), "--resize-cost", 0, "-o", "json")

    assert ran.data["policies"]["hesrpt"]["makespan"] == pytest.approx(3610)
    assert "no size, so it is taken to be 1h" in caplog.text
    assert "no speedup" in caplog.text


def test_a_declared_size_stands_in_for_a_missing_one_with_a_warning(saved, caplog):
    [job] = load(saved("name,size,declared_size,p\na,,70,1\n")).submissions

    assert (job.spec.size, job.declared.size) == (70, 70)
    assert "line 2: rows with no size, whose declared_size is taken to be true" in caplog.text
