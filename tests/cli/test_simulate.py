import json
import random

import pytest

from hesrpt.policy.registry import POLICIES
from tests.study.command import EXAMPLES, Page, hesrpt

WORKLOAD = EXAMPLES / "workload.csv"


def figures(*arguments, policy="hesrpt"):
    return hesrpt("simulate", *arguments, "--policy", policy, "-o", "json").data["policies"][policy]


@pytest.fixture
def lone_job(tmp_path):
    path = tmp_path / "job.csv"
    path.write_text("name,size,p,resize_cost\na,400,0.5,7\n")
    return path


def test_the_default_comparison_is_a_table_on_stdout():
    ran = hesrpt("simulate", WORKLOAD, "--nodes", 16)
    first_words = [line.split()[0] for line in ran.out.splitlines() if line]
    assert {"hesrpt", "rigid", "equi", "srpt", "fair-speedup"} <= set(first_words)
    assert (ran.code, ran.err) == (0, "")


def test_json_has_every_policy():
    data = hesrpt("simulate", WORKLOAD, "--nodes", 16, "--policy", "all", "-o", "json").data
    assert (data["jobs"], data["skipped"], list(data["policies"])) == (12, 0, list(POLICIES))
    for each in data["policies"].values():
        assert {"mean_slowdown", "p99_slowdown", "mean_flow_time", "resizes_per_job"} <= set(each)
    assert data["policies"]["hesrpt"]["mean_slowdown"] < data["policies"]["rigid"]["mean_slowdown"]
    assert data["policies"]["knee"]["threshold"] > 0


@pytest.mark.parametrize(
    ("flags", "flow_time"),
    [
        ([], 107),
        (["--resize-cost", "1m"], 160),
        (["--resize-cost", "0", "--start-delay", "20s"], 120),
        (["--p", "1"], 32),
        (["--size-error", "2"], 107),
    ],
)
def test_a_lone_job_takes_what_arithmetic_says(lone_job, flags, flow_time):
    assert figures(lone_job, "--nodes", 16, *flags)["mean_flow_time"] == pytest.approx(flow_time)


@pytest.mark.parametrize(
    ("policy", "base", "flags"),
    [
        ("hesrpt", [], ["--objective", "flow-time"]),
        ("hesrpt", [], ["--stop-delay", "1m"]),
        ("srpt", [], ["--max-wait", "10m"]),
        ("hesrpt", [], ["--size-error", "2"]),
        ("hesrpt", ["--size-error", "2"], ["--seed", "1"]),
        ("hesrpt", ["--size-error", "2"], ["--report-interval", "5m"]),
        ("hesrpt", ["--report-interval", "5m"], ["--report-noise", "1"]),
    ],
)
def test_each_flag_reaches_the_replay(policy, base, flags):
    common = [WORKLOAD, "--nodes", 16, *base]
    assert figures(*common, policy=policy) != figures(*common, *flags, policy=policy)


def test_skipped_rows_are_on_stderr_and_in_the_result(tmp_path):
    trace = tmp_path / "trace"
    trace.write_text("submit,duration,gpus\n0,60,2\n5,0,2\n9,0,2\n")
    ran = hesrpt("simulate", trace, "--nodes", 4, "-o", "json")
    assert (ran.data["jobs"], ran.data["skipped"]) == (1, 2)
    assert ran.data["skipped_by_reason"] == {"run time is zero": {"rows": 2, "first_line": 3}}
    assert "run time is zero: 2 rows, the first on line 3" in ran.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "pass --nodes"),
        (["--nodes", 4, "--policy", "fifo"], "--policy: 'fifo' is not a policy"),
        (["--nodes", 4, "--p", "1.5"], "--p: '1.5'"),
        (["--nodes", 4, "--size-error", "nan"], "--size-error: must be from 0 to 10"),
        (["--nodes", 4, "--max-wait", "soon"], "--max-wait: 'soon' is not a duration"),
        (["--nodes", 4, "--report-noise", "1"], "needs --report-interval"),
        (["--nodes", 4, "--columns", "colour=red"], "--columns: 'colour=red'"),
        (["--nodes", 4, "--report", "no/such/folder.html"], "--report: "),
    ],
)
def test_bad_flags_exit_2(lone_job, flags, cause):
    ran = hesrpt("simulate", lone_job, *flags)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_a_replay_that_would_never_end_is_refused(lone_job):
    lone_job.write_text("name,size,p\nhuge,1e12,1\nlarge,9e11,1\n")
    ran = hesrpt("simulate", lone_job, "--nodes", 1)
    assert ran.code == 2
    assert "--max-wait 12h" in ran.err
    assert "'huge'" in ran.err
    assert figures(lone_job, "--nodes", 1, "--max-wait", "off")["max_slowdown"] < 2


def test_a_report_never_overwrites_the_input(lone_job):
    assert hesrpt("simulate", lone_job, "--nodes", 4, "--report", lone_job).code == 2
    assert lone_job.read_text().startswith("name,")


def test_names_stay_text(tmp_path):
    names = ["<script>x</script>", r"$\bad{$ & [red]", "_日本語", "0.123456", "<g id='tip-9'>"]
    workload, report = tmp_path / "[bold]<i>.csv", tmp_path / "out.html"
    workload.write_text("name,size,p\n" + "".join(f"{n},1h,1\n" for n in names), encoding="utf-8")
    ran = hesrpt("simulate", workload, "--nodes", 4, "--policy", "srpt", "--report", report)
    assert ran.out.startswith("[bold]<i>.csv: 5 jobs")
    page = Page(report)
    assert set(names) <= set(page.texts)
    assert page.is_self_contained
    assert "i" not in page.tags


def test_the_report_of_many_jobs_has_every_chart_and_the_printed_figures(tmp_path):
    draw = random.Random(0)
    trace, report = tmp_path / "trace.csv", tmp_path / "out.html"
    rows = (f"{300 * n},{draw.paretovariate(1.2) * 200:.0f},{2 ** (n % 4)}\n" for n in range(150))
    trace.write_text("submit,duration,gpus\n" + "".join(rows))
    flags = ["--nodes", 16, "--policy", "hesrpt,equi", "--report", report, "-o", "json"]
    ours = hesrpt("simulate", trace, *flags).data["policies"]["hesrpt"]
    page = Page(report)
    assert page.tags.count("svg") == 4
    assert {f"{ours['mean_slowdown']:.2f}", "longer with hesrpt"} <= set(page.texts)
    assert any("This is a guess" in text for text in page.texts)


@pytest.mark.parametrize("name", ["kth-100", "itp02-128", "philly-6214e9-64", "pareto-64"])
def test_fair_speedup_is_as_good_as_an_independent_simulator_found(public_data, name):
    folder = public_data / "workloads"
    expected = json.loads((folder / "expected.json").read_text())[f"{name}.csv"]
    ours = figures(folder / f"{name}.csv", "--nodes", expected["nodes"], policy="fair-speedup")
    assert ours["mean_slowdown"] <= 1.1 * expected["policies"]["fair-speedup"]["mean_slowdown"]


def swf(tmp_path, *jobs):
    """On 4 processors. Each job is a submit time, a wait, a run time, a width and a limit."""
    line = "{0} {1} {2} {3} {4} -1 -1 {4} {5} -1 1 {0} 1 1 1 1 -1 -1\n"
    path = tmp_path / "trace.swf"
    path.write_text("; MaxProcs: 4\n" + "".join(line.format(n, *job) for n, job in enumerate(jobs)))
    return path


@pytest.mark.parametrize(
    ("width", "limit", "flow_times"),
    [(2, 500, (1000, 1090, 400)), (2, 2000, (1000, 1090, 1480)), (1, 2000, (1000, 1090, 400))],
    ids=["ends in time", "would delay the first in line", "takes what that does not need"],
)
def test_backfill_goes_by_the_users_limits(tmp_path, width, limit, flow_times):
    path = swf(tmp_path, (0, 0, 1000, 2, 1000), (10, 0, 100, 3, 100), (20, 0, 400, width, limit))

    found = figures(path, "--resize-cost", 0, policy="backfill")

    assert found["mean_flow_time"] == pytest.approx(sum(flow_times) / 3)


def test_the_record_comes_first_and_a_queue_that_waits_far_less_is_called_out(tmp_path):
    path = swf(tmp_path, (0, 0, 1000, 4, 1000), (2000, 7200, 1000, 4, 1000))
    arguments = ("simulate", path, "--policy", "hesrpt,rigid")

    text = " ".join(hesrpt(*arguments).out.split())

    assert text.index("recorded") < text.index("hesrpt")
    assert "waited 1h on average, and under rigid it waits 0s. The site had" in text
    assert hesrpt(*arguments, "-o", "json").data["recorded"]["mean_flow_time"] == 4600


def test_a_gain_with_nobody_waiting_is_all_growth_and_varies_with_p(tmp_path):
    path = swf(tmp_path, (0, 0, 1000, 1, 1000), (5000, 0, 1000, 1, 1000))
    arguments = ("simulate", path, "--policy", "hesrpt,rigid", "--resize-cost", 0, "--p", 0.5)

    gain = hesrpt(*arguments, "-o", "json").data["gain"]

    assert (gain["ordering"], gain["growth"]) == pytest.approx((1, 2))
    assert gain["by_p"] == pytest.approx({"0.5": 2, "0.7": 4**0.7, "0.9": 4**0.9})
    assert "all from the assumed growth" in " ".join(hesrpt(*arguments).out.split())


def test_a_gain_with_no_room_to_grow_is_all_ordering(tmp_path):
    path = swf(tmp_path, (0, 0, 10_000, 4, 10_000), (10, 9990, 100, 4, 100))

    gain = hesrpt("simulate", path, "--policy", "hesrpt,backfill", "-o", "json").data["gain"]

    assert (gain["against"], gain["growth"]) == ("backfill", pytest.approx(1))
    assert gain["ordering"] > 20


def test_teams_share_a_replay_and_a_plan(tmp_path):
    path = tmp_path / "jobs.csv"
    path.write_text("name,size,p,group\na,800,1,x\nb,8000,1,y\n")
    flags = ("--nodes", 8, "--teams", "group", "--max-lag", 0, "--resize-cost", 0)

    teams = figures(path, *flags)["teams"]

    assert {name: team["mean_flow_time"] for name, team in teams.items()} == {"x": 200, "y": 1100}
    assert teams["y"]["slot_seconds"] == pytest.approx(8000)
    planned = hesrpt("plan", path, *flags, "-o", "json").data["jobs"]
    assert [job["finish_seconds"] for job in planned] == pytest.approx([200, 1100])


@pytest.mark.parametrize(
    ("flags", "makespan", "lost_share"),
    [
        ([], 1100, 0),
        (["--checkpoint-interval", "2m"], 1160, 60 / 1160),
        (["--save-time", "10s"], 1110, 0),
    ],
)
@pytest.mark.parametrize("policy", ["hesrpt", "srpt"])
def test_a_park_loses_the_work_since_a_save_or_takes_the_time_of_one(
    tmp_path, policy, flags, makespan, lost_share
):
    path = tmp_path / "jobs.csv"
    path.write_text("name,arrival,size,p,resize_cost\nlong,0,1090,1,0\nshort,300,10,1,0\n")

    found = figures(path, "--nodes", 1, *flags, policy=policy)

    assert (found["makespan"], found["lost_share"]) == pytest.approx((makespan, lost_share))


def test_lost_work_has_a_column_when_there_is_some(tmp_path):
    command = ("simulate", WORKLOAD, "--nodes", 16, "--policy", "hesrpt,equi")
    ran = hesrpt(*command, "--checkpoint-interval", "30m", "--report", tmp_path / "report.html")

    assert "lost" in ran.out
    assert "Jobs save every 30m" in ran.err
    assert "Work lost" in (tmp_path / "report.html").read_text()
    assert "lost" not in hesrpt(*command).out


def test_jobs_cannot_save_in_both_ways(lone_job):
    ran = hesrpt("simulate", lone_job, "--nodes", 1, "--checkpoint-interval", 60, "--save-time", 5)

    assert (ran.code, "not both" in ran.err) == (2, True)
