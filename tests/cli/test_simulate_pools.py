"""`hesrpt simulate --pools`."""

import re

import pytest

from tests.study.command import EXAMPLES, hesrpt

ONE_JOB = "name,size,p,min_replicas,speeds\njob,8000,0.5,{least},a:1 b:4\n"


@pytest.fixture
def simulate(tmp_path):
    def simulate(*flags, least=1):
        (tmp_path / "jobs.csv").write_text(ONE_JOB.format(least=least))
        return hesrpt("simulate", tmp_path / "jobs.csv", "--resize-cost=0", "-ojson", *flags)

    return simulate


def figures(ran, policy="hesrpt"):
    found = ran.data["policies"][policy]
    return pytest.approx((found["mean_flow_time"], found["mean_slowdown"]))


def test_under_every_policy_a_lone_job_runs_in_its_best_pool(simulate):
    ran = simulate("--pools=a=16,b=4", "--policy=hesrpt,rigid,backfill,equi,srpt,fair-speedup")

    assert (ran.data["nodes"], ran.data["pools"]) == (20, {"a": 16, "b": 4})
    assert all(figures(ran, policy) == (1000, 1) for policy in ran.data["policies"])


def test_slowdown_is_over_the_best_pool_although_the_scheduler_did_not_know_it(simulate):
    assert figures(simulate("--pools=a=16,b=4", "--no-speeds")) == (2000, 2)


def test_a_pool_that_is_too_small_for_a_job_is_not_its_best(simulate):
    assert figures(simulate("--pools=a=16,b=4", least=8)) == (2000, 1)


def test_speeds_that_go_unused_get_a_note(simulate):
    alone, partly = simulate("--nodes=16"), simulate("--pools=a=16,c=1")

    assert [figures(alone), figures(partly)] == [(2000, 1)] * 2
    assert "pass --pools" in alone.err
    assert "Speeds in b are unused" in partly.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pools=a=4 --nodes=4", "not both"),
        ("--pools=a", "is not NAME=NODES"),
        ("--pools=a=4,a=2", "named twice"),
        ("--pools=a=0", "whole number of nodes"),
        ("--pools=a=2.5", "whole number of nodes"),
        ("--pools=a=nan", "whole number of nodes"),
        ("--pools=x=4,y=4", "but for a, b"),
        ("--pools=a=1,b=1", "the largest of --pools is 1"),
        ("--nodes=4 --no-speeds", "needs --pools"),
    ],
)
def test_wrong_pools_are_refused(simulate, flags, words):
    ran = simulate(*flags.split(), least=2)

    assert ran.code == 2
    assert words in " ".join(ran.err.split())


@pytest.mark.parametrize(
    "flags",
    [
        "--policy=all --objective=flow-time",
        "--teams=user --max-wait=1h --start-delay=20 --stop-delay=30",
        "--size-error=1 --report-interval=10m --report-noise=0.1 --no-speeds --no-speedups",
        "--sizes=none --checkpoint-interval=20m",
        "--save-time=1m --report={folder}/report.html",
    ],
)
def test_pools_go_with_the_other_flags(flags, tmp_path):
    flags = flags.format(folder=tmp_path).split()
    ran = hesrpt("simulate", EXAMPLES / "gpu-types.csv", "--pools=a100=8,h100=4", "-ojson", *flags)

    for policy in ran.data["policies"].values():
        assert policy["median_slowdown"] >= 1
        assert 0 < policy["utilisation"] <= 1


def test_a_trace_is_replayed_on_pools_of_one_speed(tmp_path):
    rows = "".join(f"job-{n},0,1000,4\n" for n in range(2))
    (tmp_path / "trace.csv").write_text(f"name,submit,runtime,width\n{rows}")
    flags = ("--pools=a=4,b=4", "--resize-cost=0", "-ojson")

    assert figures(hesrpt("simulate", tmp_path / "trace.csv", *flags), "rigid") == (1000, 1)


def test_the_manuals_command_runs_as_written(monkeypatch):
    monkeypatch.chdir(root := EXAMPLES.parents[1])
    [line] = re.findall(r"^hesrpt (simulate .*)", (root / "docs/gpu-types.md").read_text(), re.M)

    assert "(16 in a100, 8 in h100)" in hesrpt(*line.split()).out
