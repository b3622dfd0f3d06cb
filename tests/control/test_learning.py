"""What finished jobs teach, and what the next ones make of it."""

from dataclasses import replace
from functools import partial

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control.estimate.shards import size_by_shards
from hesrpt.control.status import Phase
from hesrpt.inference.pauses import Pauses
from hesrpt.model.job import DEFAULT_SIZE, DEFAULT_SPEEDUP
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench

NO_SIZE = {"size": DEFAULT_SIZE, "has_size": False}
NO_CURVE = {"speedup": DEFAULT_SPEEDUP, "has_speedup": False}
TENFOLD = {"size": 1000}


def submit(bench, name, size=100, declared=TENFOLD, family="etl", **fields):
    job = bench.submit(name, size, declared=declared, **fields)
    job.family = family
    return job


def teach(bench, jobs=6, **options):
    for _ in range(jobs):
        submit(bench, f"past-{len(bench.jobs)}", **options)
        bench.run_to_the_end()
    return bench


def runs(bench):
    return [run for record in bench.cluster.records.values() for run in record.runs]


def finish_of(bench, name):
    return bench.status(name).outlook.finish - bench.now


def report_for(bench, job, seconds, every=5):
    for _ in range(seconds // every):
        bench.run(every)
        bench.cluster.report(job, job.work_at(bench.now) / job.truth.size)
    bench.run()


@pytest.mark.parametrize(("lessons", "first"), [(0, "honest"), (6, "padded")])
def test_a_family_that_pads_its_size_is_ranked_by_what_it_really_takes(lessons, first):
    bench = teach(Bench(1), lessons)
    honest = replace(bench.submit("spare").truth, size=500)
    bench.cluster.delete(bench.jobs.pop("spare"))
    bench.jobs["honest"] = bench.cluster.submit("honest", honest, honest, "other")
    submit(bench, "padded")
    bench.run()

    assert [name for name, width in bench.widths().items() if width] == [first]


def test_accurate_jobs_get_the_papers_shares_whatever_has_finished():
    bench = Bench(100)
    for size in (50, 700, 3000):
        teach(bench, 1, size=size, declared={})
    for name, size in {"large": 5000, "medium": 3000, "small": 2000}.items():
        submit(bench, name, size, {})
    bench.run()

    assert bench.widths() == {"small": 73, "medium": 23, "large": 4}
    assert bench.status("small").basis == "its declared size, which nothing has put in doubt"


@pytest.mark.usefixtures("no_checks")
def test_a_job_of_unknown_size_gets_a_trial_and_then_gives_way():
    bench = Bench(1)
    submit(bench, "known", 20_000, {}, family="other")
    bench.run(10)
    submit(bench, "unknown", 1e7, NO_SIZE, resize_cost=30)
    bench.run(10)
    assert bench.widths() == {"known": 0, "unknown": 1}
    assert (bench.status("unknown").progress, bench.status("unknown").knows_progress) == (0, False)

    bench.run(15_000)

    assert bench.widths() == {"known": 1, "unknown": 0}
    assert bench.reason("unknown", "EstimateHolds") != "Overrun"
    assert len(bench.cluster.resizes) == 5


def test_a_job_that_is_waiting_learns_from_one_that_ends():
    bench = Bench(1)
    for name in "ab":
        submit(bench, name)
    bench.run()
    assert finish_of(bench, "b") == pytest.approx(2000, abs=2)

    bench.run(100)

    assert finish_of(bench, "b") == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize(
    ("declared", "basis"),
    [
        (TENFOLD, "the last 6 jobs of this family, which used a tenth of what they declared"),
        ({"size": 125}, "the last 6 jobs of this family, which used 80% of what they declared"),
        ({"size": 40}, "the last 6 jobs of this family, which used 2.5 times what they declared"),
        (NO_SIZE, "the last 6 jobs of this family, which took about 1m40s on one replica"),
    ],
)
def test_the_status_has_a_range_and_its_grounds_after_a_restart(declared, basis):
    bench = teach(Bench(1), declared=declared)
    bench.restart()
    submit(bench, "next", declared=declared)
    bench.run(2)

    earliest, latest = (time - bench.now for time in bench.status("next").finish_range)
    assert 30 < earliest < 90 < finish_of(bench, "next") < 110 < latest < 400
    assert bench.status("next").basis == basis


@pytest.mark.parametrize(
    ("family", "whose"), [("etl", "this family"), ("another", "this namespace")]
)
def test_one_past_job_is_spoken_of_in_the_singular(family, whose):
    bench = teach(Bench(1), jobs=1)
    submit(bench, "next", family=family)
    bench.run(2)

    basis = f"the last job of {whose}, which used a tenth of what it declared"
    assert bench.status("next").basis == basis


def test_reports_replace_the_belief():
    bench = teach(Bench(1))
    report_for(bench, submit(bench, "next", 5000), 100)

    assert finish_of(bench, "next") == pytest.approx(4900, rel=0.03)
    assert bench.status("next").basis == "its own reports"


def test_history_is_written_only_by_a_job_that_succeeds():
    bench = Bench(4)
    jobs = {name: submit(bench, name, 400) for name in ("fails", "cancelled", "succeeds")}
    bench.run(20)
    bench.cluster.finish(jobs["fails"], succeeded=False)
    bench.cluster.delete(jobs["cancelled"])
    bench.run(20)
    assert (bench.status("fails").phase, runs(bench)) == (Phase.FAILED, [])

    bench.run(1000)
    bench.restart()
    bench.run()

    [run] = runs(bench)
    assert (run.size, run.declared_size, run.family) == (pytest.approx(400), 1000, "etl")


def test_a_job_that_had_long_been_running_when_it_was_adopted_teaches_nothing():
    bench = Bench(4)
    bench.cluster.scale(submit(bench, "old", 4000), 4, "its owner")
    bench.restart(down_for=1900)
    bench.run(10)
    bench.restart()
    bench.run_to_the_end()

    assert runs(bench) == []


def test_the_baselines_take_declarations_as_they_are():
    bench = teach(Bench(1, policy="srpt"))
    submit(bench, "next")
    bench.run()

    assert finish_of(bench, "next") == pytest.approx(1000, abs=2)


def resized_with_reports(bench, name, declared):
    """It really pauses for 120 s to grow and 10 s to shrink, and declares the default."""
    declared = declared | {"resize_cost": 30}
    job = submit(bench, name, 20_000, declared, p=0.4, resize_cost=120)
    job.shrink_pause = 10
    for width in (2, 16, 4):
        bench.edit(name, min_replicas=width, max_replicas=width)
        report_for(bench, job, 300)


def test_pauses_are_timed_apart_and_kept_across_a_restart():
    bench = Bench(16)
    resized_with_reports(bench, "a", {})
    bench.restart()
    bench.run()

    assert bench.status("a").pauses == pytest.approx((120, 10), abs=3)


def test_the_next_of_a_family_starts_from_the_size_curve_and_pause_that_were_shown():
    bench = Bench(16)
    resized_with_reports(bench, "first", NO_SIZE | NO_CURVE)
    bench.run_to_the_end()
    bench.restart()
    submit(bench, "second", 20_000, NO_SIZE | NO_CURVE | {"resize_cost": 30}, resize_cost=120)
    bench.run(2)

    assert bench.status("second").estimate.speedup.p == pytest.approx(0.4, abs=0.03)
    assert bench.status("second").ledger.since - bench.now == pytest.approx(118, abs=3)
    assert finish_of(bench, "second") == pytest.approx(120 + 20_000 / 16**0.4, rel=0.15)


def test_what_a_job_declares_comes_before_its_familys_curve_and_pause():
    bench = Bench(16)
    resized_with_reports(bench, "first", {})
    bench.run_to_the_end()
    submit(bench, "second", 20_000, {}, p=0.9, resize_cost=5)
    bench.run(0.01)

    assert bench.status("second").estimate.speedup == PowerLaw(0.9)
    assert bench.status("second").ledger.since - bench.now == pytest.approx(5, abs=0.1)


def sharded(bench, declared):
    """100 shards of 50 s, four at a time."""
    job = submit(bench, "a", 5000, declared, p=1)
    job.shards, job.limits = 100, job.limits._replace(shards_left=100)
    for left in range(96, 56, -4):
        bench.run(50)
        job.limits = job.limits._replace(shards_left=left)
        bench.cluster.edit(job, job.declared)
    bench.run()
    return bench.status("a")


@pytest.mark.parametrize("declared", [NO_SIZE | NO_CURVE, {"size": 90_000}, {"size": 1000}])
def test_completed_shards_are_progress_and_correct_the_size(declared):
    bench = Bench(4)
    status = sharded(bench, declared)

    assert status.progress_at(bench.now) == pytest.approx(0.4)
    assert finish_of(bench, "a") == pytest.approx(750, rel=0.1)
    assert status.basis == "its completed shards"


def test_a_size_that_the_shards_bear_out_is_left_alone():
    assert sharded(Bench(4), {}).learned is None
    assert size_by_shards(work=100, done=1, running=3, shards=10, expected=None) == 500


def test_a_dry_run_learns_from_what_really_ran_and_keeps_it_in_memory():
    bench = Bench(1, wrap=partial(DryRun, everything=False), dry_run=True)
    for number in range(6):
        bench.cluster.scale(submit(bench, f"past-{number}"), 1, "its owner")
        bench.run(110)
    submit(bench, "next")
    bench.run()

    [pretended] = [job for job in bench.operator.summary.jobs if job.id.name == "next"]
    assert pretended.status.outlook.finish - bench.now == pytest.approx(100, rel=0.15)
    assert runs(bench) == []


def test_a_forecast_takes_off_the_work_that_a_doubted_job_has_done():
    bench = teach(Bench(1))
    submit(bench, "next")
    bench.run(40)
    bench.restart()
    bench.run(2)

    assert finish_of(bench, "next") == pytest.approx(58, abs=5)


def test_a_new_family_label_changes_a_jobs_rank_at_once():
    bench = teach(teach(Bench(1), declared=NO_SIZE), size=50_000, declared=NO_SIZE, family="slow")
    submit(bench, "first", 3000, NO_SIZE, family="slow")
    bench.run(2)
    late = submit(bench, "late", 100, NO_SIZE, family="slow", weight=0.5)
    bench.run(2)
    assert bench.widths() == {"first": 1, "late": 0}

    late.family = "etl"
    bench.cluster.edit(late, late.declared)
    bench.run(0.1)

    assert bench.widths() == {"first": 0, "late": 1}


@pytest.mark.parametrize(("shrink_pause", "is_shrunk"), [(5, True), (5000, False)])
def test_a_job_is_shrunk_only_if_its_own_shrinks_are_quick_enough(shrink_pause, is_shrunk):
    bench = Bench(16)
    job = submit(bench, "old", 4000, {})
    bench.run(500)
    job.status = replace(job.status, pauses=Pauses(grow=5, shrink=shrink_pause))
    bench.cluster.store(job.id, job.status)
    bench.restart()
    submit(bench, "new", 4000, {})
    bench.run()

    assert (job.replicas < 16) is is_shrunk


def test_a_job_whose_target_has_not_been_seen_claims_no_grounds_for_its_estimate():
    bench = Bench(4)
    teach(bench)
    job = submit(bench, "next")
    bench.cluster.hide_target(job)
    bench.run()

    assert bench.status("next").basis == ""


def test_a_lone_job_of_unknown_size_grows_into_new_room_at_once():
    bench = Bench(1)
    lone = submit(bench, "lone", 1e6, NO_SIZE, p=0.8, resize_cost=30)
    bench.run(2)

    bench.cluster.add_nodes(7)
    bench.run(1)

    assert lone.replicas == 8
