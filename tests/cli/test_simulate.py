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
