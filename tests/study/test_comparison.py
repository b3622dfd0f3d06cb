import math
import os
import threading
from functools import partial

import numpy as np
import pytest

from hesrpt.model.errors import InputError
from hesrpt.model.workload import FinishedJob, Replay, ReplaySettings, Timeline, WidthChange
from hesrpt.study import parallel
from hesrpt.study.comparison import runs
from hesrpt.study.comparison.findings import findings
from hesrpt.study.comparison.holdings import holdings_of, size_classes
from hesrpt.study.comparison.runs import compare, plan_replays
from hesrpt.study.summary import summarise


def replay_finishing_at(short, long, settings=None):
    jobs = [
        FinishedJob("short", 0, short, size=20, solo_time=10, resizes=1, slot_seconds=30),
        FinishedJob("long", 0, long, size=100, solo_time=50, resizes=2, slot_seconds=370),
    ]
    changes = [(0, 0, 3), (0, 1, 1), (short, 0, 0), (short, 1, 4), (long, 1, 0)]
    timeline = Timeline(WidthChange(*change) for change in changes)
    return Replay(settings or ReplaySettings(slots=5), jobs, timeline, events=4)


def compared(finishes, policies):
    def replayer(submissions, settings, on_progress):
        return replay_finishing_at(*finishes.get(settings.policy, (90, 900)), settings)

    return compare(replayer, [], plan_replays(policies, ReplaySettings(slots=5), None), workers=1)


def test_a_summary():
    summary = summarise(replay_finishing_at(10, 100))
    assert (summary.mean_slowdown, summary.max_slowdown, summary.p99_slowdown) == (1.5, 2, 1.99)
    assert (summary.mean_flow_time, summary.largest_jobs_flow_time) == (55, 100)
    assert (summary.resizes_per_job, summary.utilisation) == (1.5, 0.8)


def test_holdings_keep_every_node_second():
    holdings = holdings_of(replay_finishing_at(10, 100))
    assert holdings.by_job.edges.tolist() == [0, 10, 100]
    assert holdings.by_job.held.tolist() == [[3, 0], [1, 4], [0, 0]]
    assert holdings.by_size.held @ np.diff(holdings.by_size.edges) == pytest.approx([30, 370])


def test_equal_sizes_share_a_class():
    assert size_classes(np.array([9.0, 1, 1, 1, 5, 7]), 3).tolist() == [2, 0, 0, 0, 1, 2]


@pytest.mark.parametrize(("given", "waits"), [(None, [43200, math.inf]), (60, [60, 60])])
def test_only_hesrpt_has_a_limit_on_waiting_unless_one_is_given(given, waits):
    replays = plan_replays(["hesrpt", "srpt"], ReplaySettings(slots=1), given)
    assert [settings.max_wait for _, settings in replays] == waits


@pytest.mark.parametrize(
    ("path", "best"), [(["100"], 100), (["0.1", "0.01", "0.001"], 0.001), (["1000", "10000"], 1e4)]
)
def test_knee_is_shown_at_its_best_threshold_even_past_the_grid(monkeypatch, path, best):
    monkeypatch.setattr(runs, "KNEE_THRESHOLDS", (0.1, 10.0, 100.0, 1000.0))
    finishes = {f"knee@{threshold}": (40 - 10 * at, 100) for at, threshold in enumerate(path)}
    assert compared(finishes, ["knee"])["knee"].knee_threshold == best


def test_findings_give_the_gain_and_the_loss():
    outcomes = compared({"hesrpt": (10, 100), "equi": (24, 80)}, ["hesrpt", "equi", "rigid"])
    gain, loss = findings(outcomes)
    assert "25% lower than with equi and 9.0 times lower than with rigid" in gain
    assert "the largest tenth of the jobs take 1m40s, against 1m20s with equi" in loss


def test_findings_admit_a_defeat():
    outcomes = compared({"hesrpt": (24, 80), "equi": (10, 100)}, ["hesrpt", "equi"])
    assert "33% higher than with equi" in findings(outcomes)[0]


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "available_cores", lambda: 2)


def tell(amount, on_progress):
    on_progress(amount)
    return amount, os.getpid()


def fail(on_progress):
    raise InputError("no good")


def never_end(on_progress):
    threading.Event().wait()


@pytest.mark.usefixtures("two_cores")
@pytest.mark.parametrize("workers", [1, 2])
def test_tasks_keep_their_order_and_sum_their_progress(workers):
    heard = []
    results = parallel.run_tasks([partial(tell, n) for n in (3, 4, 5)], workers, heard.append)
    assert [amount for amount, _ in results] == [3, 4, 5]
    assert heard[-1] == 12
    assert {pid == os.getpid() for _, pid in results} == {workers == 1}


@pytest.mark.usefixtures("two_cores")
def test_one_failure_ends_the_other_workers():
    with pytest.raises(InputError, match="no good"):
        parallel.run_tasks([never_end, fail], workers=2)
