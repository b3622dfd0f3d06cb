from dataclasses import replace
from functools import partial

import pytest

from hesrpt.backends.dry_run import DryRun
from tests.control.bench import Bench


def desired(bench):
    return {job.id.name: job.status.desired_replicas for job in bench.operator.summary.jobs}


def test_departures_play_out_on_a_pretended_capacity_with_no_write():
    bench = Bench(1, wrap=partial(DryRun, everything=True, nodes=100))
    for name, size in {"large": 5000, "medium": 3000, "small": 2000}.items():
        bench.submit(name, size)
    bench.run()
    assert desired(bench) == {"small": 73, "medium": 23, "large": 4}

    bench.run_to_the_end()

    assert bench.finishes.names == ["small", "medium", "large"]
    assert bench.now - 1e6 == pytest.approx(815.25, rel=0.01)
    assert (bench.cluster.resizes, bench.cluster.stores, list(bench.cluster.events)) == ([], 0, [])


def test_what_really_runs_is_reported_beside_the_decision():
    bench = Bench(8, wrap=partial(DryRun, everything=True))
    bench.cluster.scale(bench.submit("a"), 2, "its owner")
    bench.run()

    [job] = bench.operator.summary.jobs
    assert (job.status.desired_replicas, job.actual_replicas) == (8, 2)


def test_a_held_pool_says_what_it_would_grant_and_goes_live_with_clean_books():
    bench = Bench(16, wrap=partial(DryRun, everything=False), dry_run=True)
    bench.submit("a", 400)
    bench.run()
    assert "would have 16 replicas" in bench.status("a").condition("Allocated").message
    bench.run(1000)
    assert (bench.status("a").phase, bench.widths()) == ("Pending", {"a": 0})

    bench.cluster.pool, bench.cluster.changed = replace(bench.cluster.pool, dry_run=False), True
    bench.run(10)

    assert (bench.widths(), bench.counted("a")) == ({"a": 16}, 40)
