import math
import random

import pytest

from hesrpt.model.speedup import Amdahl, Measured, PowerLaw
from tests.control.bench import Bench

CURVES = (PowerLaw(0.4), PowerLaw(0.85), Amdahl(0.95), Measured.through([(4, 3), (16, 5), (32, 4)]))


@pytest.mark.parametrize(("jobs", "seed"), [(3, 0), (10, 1), (25, 2), (50, 3), (50, 4)])
def test_estimated_finishes_are_within_5_percent_of_the_time_left(jobs, seed):
    chance, bench = random.Random(seed), Bench(64)
    for number in range(jobs):
        bounds = {"min_replicas": chance.choice([1, 1, 2]), "max_replicas": chance.choice([8, 64])}
        size, curve = chance.lognormvariate(9, 1), chance.choice(CURVES)
        bench.submit(f"job-{number}", size, speedup=curve, resize_cost=30, **bounds)
        bench.run(chance.choice([0, 0, 45]))
    bench.run(1)
    asked_at = bench.now
    estimates = {name: bench.status(name).outlook.finish for name in bench.widths()}

    bench.run_to_the_end()

    for name, estimate in estimates.items():
        time_left = bench.jobs[name].outcome.time - asked_at
        assert estimate - asked_at == pytest.approx(time_left, rel=0.05)


def test_turns_for_the_starving_are_foreseen():
    bench = Bench(2, max_wait=3600)
    for number in range(8):
        bench.submit(f"job-{number}", 8000 + 1000 * number, p=0.9, resize_cost=30)
    bench.run()
    estimates = {name: bench.status(name).outlook.finish for name in bench.jobs}

    bench.run_to_the_end()

    assert "MaxWaitTurn" in bench.events("job-7")
    finishes = {name: job.outcome.time for name, job in bench.jobs.items()}
    assert estimates == pytest.approx(finishes, abs=60)


@pytest.mark.parametrize("is_first", [True, False])
def test_a_job_is_foreseen_to_leave_at_its_time_limit(is_first):
    bench = Bench(4, max_wait=math.inf)
    rigid = {"min_replicas": 4, "parkable": False, "p": 1}
    if not is_first:
        bench.submit("first", 400, **rigid)
    bench.submit("limited", 40_000, time_limit=500, **rigid)
    bench.run(50)
    bench.submit("last", 80_000, **rigid)
    bench.run(20)
    last, limited = (bench.status(name).outlook.finish for name in ("last", "limited"))

    bench.run(30_000)

    assert last == pytest.approx(bench.jobs["last"].outcome.time, abs=5)
    # Its own forecast says when it would finish if it were given longer.
    assert limited == pytest.approx(bench.status("limited").finish_time + 9500, abs=5)


def test_a_forecast_of_jobs_that_take_centuries_ends():
    bench = Bench(1)
    for name in "abc":
        bench.submit(name, 1e11)
    bench.run()

    assert bench.status("c").outlook is None


def test_the_next_resize_is_foretold():
    bench = Bench(16)
    bench.submit("short", 1000)
    bench.submit("long", 3000)
    bench.run()
    time, replicas = bench.status("long").outlook.next_resize

    bench.run(time - bench.now + 0.1)

    assert bench.widths() == {"long": replicas}


def test_a_forecast_is_rewritten_only_when_it_moves_materially():
    bench = Bench(16)
    bench.submit("long", 1e6)
    bench.run()
    first = bench.status("long").outlook

    bench.submit("trifle", 100)
    bench.run(100)
    assert bench.status("long").outlook.finish == pytest.approx(first.finish, abs=30)
    settled = bench.status("long").outlook
    bench.edit("long", size=1.001e6)
    bench.run()
    assert bench.status("long").outlook == settled

    bench.edit("long", size=1.1e6)
    bench.run()
    assert bench.status("long").outlook.finish == pytest.approx(first.finish + 25_000, abs=30)


def test_a_job_that_cannot_run_has_no_forecast():
    bench = Bench(4)
    bench.submit("too-wide", min_replicas=8)
    bench.run()

    assert bench.status("too-wide").outlook is None
