"""A job's meter, its time limit, and when its usage is noted."""

import random
from itertools import pairwise

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control.snapshot import Limits, UnmanagedTarget
from hesrpt.control.status import Phase
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import ConditionType, Reason
from tests.control.bench import Bench


def used(bench, name="a"):
    meter = bench.status(name).meter
    return meter.slot_seconds_at(bench.now), meter.running_seconds_at(bench.now)


def noting(*args, **options):
    bench = Bench(*args, **options)
    bench.cluster.note_usage = (notes := []).append
    bench.restart()
    return bench, notes


def test_slots_count_while_pods_start_and_stop_but_running_time_does_not():
    bench = Bench(4, start_delay=20, stop_delay=10)
    began = bench.now
    bench.submit("a", 1e6)
    bench.run(120)
    bench.edit("a", suspend=True)
    bench.run(1000)

    assert used(bench) == pytest.approx((4 * 130, 100))
    assert bench.status("a").meter.first_ran_at == began + 20


@pytest.mark.parametrize("seed", range(6))
def test_the_meters_agree_with_the_pods_through_resizes_and_restarts(seed):
    draw, bench, held = random.Random(seed), Bench(8, start_delay=5, stop_delay=3), {}
    for second in range(400):
        if second % 40 == 0:
            bench.submit(f"job-{second}", draw.uniform(50, 900), p=draw.uniform(0.4, 1))
        if draw.random() < 0.02:
            bench.restart()
        bench.run(0.5)
        for name, job in bench.jobs.items():
            held[name] = held.get(name, 0) + (not job.outcome) * (job.placed + job.terminating)
        bench.run(0.5)

    assert len(bench.cluster.resizes) > 10
    assert {name: used(bench, name)[0] for name in held} == pytest.approx(held, abs=8)


def test_a_job_that_ends_while_the_operator_is_down_is_counted_to_its_end():
    bench = Bench(4)
    bench.submit("a", 200)
    bench.run(10)
    bench.restart(down_for=5000)
    bench.run(10)

    assert used(bench) == pytest.approx((400, 100))


@pytest.mark.parametrize(("still_consents", "slot_seconds"), [(True, 800), (False, 400)])
def test_a_broken_spec_does_not_stop_the_meter_but_leaving_does(still_consents, slot_seconds):
    bench = Bench(4)
    job = bench.submit("a", 1e6)
    bench.run(100)
    unmanaged = UnmanagedTarget(bench.status("a").target_uid) if still_consents else None
    bench.cluster.hide_target(job, Reason.INVALID_SPEC, unmanaged=unmanaged)
    bench.run(100)

    assert used(bench)[0] == slot_seconds


@pytest.mark.parametrize("restart", [False, True])
def test_a_time_limit_leaves_out_parked_time_and_the_job_ends_once_its_pods_have_gone(restart):
    bench = Bench(4, stop_delay=30)
    bench.submit("a", 1e6, time_limit=300)
    bench.run(100)
    bench.edit("a", suspend=True)
    bench.run(5000)
    bench.edit("a", suspend=False)
    bench.run(199)
    assert bench.widths() == {"a": 4}
    bench.run(11)
    if restart:
        bench.restart()
    bench.run(10)
    assert (bench.widths(), bench.status("a").phase) == ({"a": 0}, Phase.PARKED)
    assert bench.reason("a", ConditionType.ALLOCATED) == Reason.TIME_LIMIT_EXCEEDED

    bench.cluster.snapshots_left = 20
    bench.run(11)
    if restart:
        bench.restart()
    bench.run(1000)

    finished = bench.status("a").condition(ConditionType.FINISHED)
    assert (finished.reason, finished.message) == (
        "Failed",
        "TimeLimitExceeded: it ran for 5m, with a limit of 5m.",
    )
    assert used(bench) == pytest.approx((4 * 360, 300))


def test_the_room_of_a_job_that_is_out_of_time_goes_to_others_even_if_it_cannot_be_parked():
    bench = Bench(4)
    bench.submit("a", 1e6, time_limit=60, min_replicas=4, parkable=False, min_run_time=600)
    bench.run(1)
    bench.submit("b", 1e6)
    bench.run(60)

    assert (bench.widths(), bench.status("a").phase) == ({"a": 0, "b": 4}, Phase.FAILED)


def test_a_limit_that_is_raised_in_time_lets_the_job_succeed():
    bench = Bench(4)
    bench.submit("a", 200, time_limit=60)
    bench.run(50)
    bench.edit("a", time_limit=101)
    bench.run(100)

    assert bench.status("a").phase is Phase.SUCCEEDED


def test_a_job_whose_result_is_decided_is_left_to_end_and_the_cycle_rests():
    bench = Bench(4)
    job = bench.submit("a", 200, time_limit=60)
    bench.run(50)
    bench.cluster.show_target(job, draining=True)
    bench.cluster.snapshots_left = 20
    bench.run(40)

    assert (bench.widths(), bench.status("a").phase) == ({"a": 4}, Phase.RUNNING)


def test_a_straggler_is_stopped_at_the_limit_though_its_job_can_no_longer_be_parked():
    bench = Bench(4)
    job = bench.submit("a", 1e6, time_limit=60)
    bench.run(50)
    bench.cluster.show_target(job, draining=True, is_winding_up=True)
    bench.run(40)

    assert bench.status("a").cause == "TimeLimitExceeded: it ran for 1m, with a limit of 1m"


def test_a_pod_that_exits_0_at_the_limit_does_not_cut_short_the_others_save():
    bench = Bench(4, stop_delay=30)
    job = bench.submit("a", 1e6, time_limit=60)
    bench.run(65)
    bench.cluster.show_target(job, draining=True, is_winding_up=True)
    bench.run(20)
    assert not bench.status("a").phase.is_final

    bench.run(10)
    assert bench.status("a").ran_out_of_time


def test_a_workload_that_cannot_go_to_0_says_that_it_still_holds_room():
    bench = Bench(4)
    bench.cluster.show_target(
        bench.submit("a", 1e6, time_limit=60), limits=Limits(zero_is_safe=False)
    )
    bench.run(100)

    assert bench.widths() == {"a": 1}
    assert "cannot be scaled to 0" in bench.status("a").cause


def test_a_job_is_noted_at_its_start_on_the_hour_and_at_its_end_and_no_more():
    bench, notes = noting(4)
    job = bench.submit("a", 20_000)
    bench.run(5000)
    bench.restart()
    bench.run(9000)
    bench.cluster.delete(job)
    bench.run(10)

    first, *marks, last = notes
    assert (first.time, first.status.meter.slots) == (1_000_000, 4)
    assert [each.time for each in marks] == [1_000_800, 1_004_400, 1_008_000]
    assert (last.status.phase, last.status.meter.slot_seconds) == (Phase.SUCCEEDED, 40_000)
    assert all(a.time < b.time for a, b in pairwise(notes))


def test_a_job_that_never_ran_is_noted_when_it_is_cancelled():
    bench, notes = noting(4)
    job = bench.submit("a", min_replicas=8)
    bench.run(1000)
    bench.cluster.delete(job)
    bench.run(1)

    assert [(each.time, each.is_deleted) for each in notes] == [(1_001_000, True)]


def test_a_job_that_ended_under_another_leader_is_noted_again_only_as_it_goes():
    bench, notes = noting(4)
    job = bench.submit("a", 20)
    bench.run(100)
    notes.clear()
    bench.restart()
    bench.run(1000)
    assert notes == []

    bench.cluster.delete(job)
    bench.run(1)
    assert [each.status.phase for each in notes] == [Phase.SUCCEEDED]


def test_a_dry_run_notes_nothing_and_stops_the_meter_of_a_job_that_was_live():
    bench, notes = noting(4, wrap=lambda backend: DryRun(backend, everything=False))
    bench.submit("a", 1e6)
    bench.run(100)
    bench.cluster.pool, bench.cluster.changed = PoolSpec(dry_run=True), True
    bench.submit("b", 1e6)
    bench.run(1)
    notes.clear()
    bench.run(1000)

    assert (notes, used(bench)[0]) == ([], 400)


def test_a_run_keeps_its_submitter_and_the_next_run_has_its_own():
    bench = Bench(4)
    job = bench.submit("a", 1e6)

    def submitter_after(name, uid):
        def edit(view):
            return view._replace(submitted_by=name, target=view.target._replace(uid=uid))

        bench.cluster.show(job, edit)
        bench.restart()
        bench.run(10)
        return bench.status("a").submitted_by

    runs = [("ada", job.id.uid), ("bo", job.id.uid), ("bo", "new")]
    assert [submitter_after(*each) for each in runs] == ["ada", "ada", "bo"]


def test_a_wide_replica_counts_all_of_its_slots():
    bench = Bench(7)
    bench.submit("a", 1e6).slots_per_replica = 3
    bench.run(100)

    assert used(bench) == (600, 100)


def test_a_job_that_is_deleted_as_it_ends_is_not_taken_for_cancelled():
    bench, notes = noting(4)
    bench.cluster.on_finish = bench.cluster.delete
    bench.submit("a", 20)
    bench.run(100)

    last = notes[-1].status
    assert (last.phase, last.slowdown, last.meter.slot_seconds) == (Phase.SUCCEEDED, 1, 40)


@pytest.mark.parametrize("is_a_rerun", [False, True])
def test_a_rerun_teaches_nothing_of_its_familys_size(is_a_rerun):
    bench = Bench(4)
    bench.cluster.show(bench.submit("a", 200), lambda view: view._replace(is_a_rerun=is_a_rerun))
    bench.run(200)

    assert len(bench.cycle.cache.history.of_pool("default")) == (not is_a_rerun)


def test_a_job_that_ends_in_its_first_pause_teaches_the_same_through_an_outage():
    def lesson(*, restart):
        bench = Bench(4)
        job = bench.submit("a", 1e5, max_replicas=1, resize_cost=30)
        bench.run(18)
        bench.cluster.finish(job)
        if restart:
            bench.restart(down_for=60)
        bench.run(10)
        [record] = bench.cycle.cache.history.of_pool("default").values()
        return [run.size for run in record.runs]

    assert lesson(restart=True) == lesson(restart=False) == [15]


@pytest.mark.parametrize("restart", [False, True])
def test_a_job_that_changes_team_is_noted_as_it_stood_in_the_old_one(restart):
    bench, notes = noting(4, teams=(Team("old"), Team("new")))
    job = bench.submit("a", 1e6)
    job.team = "old"
    bench.run(100)
    notes.clear()
    bench.cluster.show(job, lambda view: view._replace(team="new"))
    if restart:
        bench.restart()
    bench.run(100)

    assert [(it.status.team, it.has_moved, it.time) for it in notes] == [
        ("old", True, 1_000_100),
        ("new", False, 1_000_100),
    ]
