"""`hesrpt simulate --autoscale`."""

import pytest

from tests.study.command import hesrpt

# At a worth of 4 this job is worth 4 nodes, on which it runs for an hour. It asks for 9.
ONE_JOB = "name,size,p,requested\njob,7200,0.5,9\n"


@pytest.fixture
def simulate(tmp_path):
    (tmp_path / "jobs.csv").write_text(ONE_JOB)
    return lambda *flags: hesrpt("simulate", tmp_path / "jobs.csv", "--resize-cost=0", *flags)


def figures(found):
    return pytest.approx([found[key] for key in ("slot_hours", "mean_flow_time", "mean_slowdown")])


def test_a_node_is_paid_for_from_its_request_and_slowdown_is_over_the_largest_pool(simulate):
    ran = simulate("--autoscale=0:16", "--worth=4", "--node-delay=6m", "-ojson")

    assert figures(ran.data["policies"]["hesrpt"]) == [4 * 1.1, 3960, 3960 / 1800]
    assert figures(ran.data["policies"]["rigid"]) == [9 * 2760 / 3600, 2760, 2760 / 1800]
    assert "worths" not in ran.data


def test_the_minimum_is_there_from_the_start(simulate):
    ran = simulate("--autoscale=8:16", "--worth=4", "--policy=equi", "-ojson")

    run_time = 7200 / 8**0.5
    assert figures(ran.data["policies"]["equi"]) == [run_time * 8 / 3600, run_time, run_time / 1800]


def test_with_no_worth_several_are_shown_and_drawn_beside_two_yardsticks(simulate, tmp_path):
    flags = ("--autoscale=0:16", "--node-delay=0", "--policy=hesrpt")
    data = simulate(*flags, "-ojson").data

    spends = {each["worth"]: each["slot_hours"] for each in data["worths"]}
    assert spends == pytest.approx({0.25: 2, 1: 2, 4: 4, 16: 8, 64: 8})
    assert figures(data["rigid_autoscaled"]) == [6, 2400, 2400 / 1800]
    assert figures(data["fixed_pool"]) == [8, 1800, 1]
    assert "rigid jobs, autoscaled" in simulate(*flags, f"--report={tmp_path / 'r.html'}").out
    assert "Slowdown and flow time against spend" in (tmp_path / "r.html").read_text()


def test_a_fixed_pool_has_no_slot_hours(simulate):
    assert "slot_hours" not in simulate("--nodes=4", "-ojson").data["policies"]["hesrpt"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--autoscale=16", "is not MIN:MAX"),
        ("--autoscale=5:4", "at least MIN"),
        ("--autoscale=0:0", "MAX must be from 1"),
        ("--autoscale=0:4 --worth=nan", "--worth: must be from 0"),
        ("--autoscale=0:4 --nodes=5", "in place of --nodes"),
        ("--autoscale=0:4 --pools=a=4", "in place of --nodes or --pools"),
        ("--nodes=4 --node-idle=1m", "--node-idle needs --autoscale"),
    ],
)
def test_bad_flags_are_named(simulate, flags, words):
    assert words in simulate(*flags.split()).err


def test_worths_that_give_the_same_row_are_explained(simulate, tmp_path):
    report = tmp_path / "r.html"
    ran = simulate("--autoscale=0:16", "--policy=hesrpt", f"--report={report}")

    for text in (" ".join(ran.out.split()), report.read_text()):
        assert "Worths 0.25 and 1 give the same figures, since jobs ask for whole" in text
        assert "Worths 16 and 64 give the same figures, since at 16 the jobs already" in text
