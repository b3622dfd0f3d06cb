"""A job's target is replaced, lost or restored; and a job that has ended expires."""

from functools import partial

import pytest

from hesrpt.control.backend import Verdict
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.snapshot import Outcome, Pods, UnmanagedTarget
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.reasons import Reason
from tests.control.bench import Bench


def running(size=1000, **fields):
    bench = Bench(4)
    job = bench.submit("a", size, **fields)
    bench.run(50)
    return bench, job


@pytest.mark.parametrize("restart", [False, True])
def test_a_target_with_another_uid_is_a_new_run(restart):
    bench, job = running()
    began = bench.now
    bench.cluster.show(
        job, lambda view: view._replace(arrival=began, target=view.target._replace(uid="new"))
    )
    if restart:
        bench.restart()
    bench.run(10)

    status = bench.status("a")
    assert (status.target_uid, status.start_time, bench.counted("a")) == ("new", began, 20)


def test_a_target_that_is_replaced_while_out_of_sight_is_a_new_run_too():
    bench, job = running()
    bench.cluster.hide_target(job)
    bench.run(10)
    began = bench.now
    bench.cluster.show(
        job, lambda view: view._replace(arrival=began, target=view.target._replace(uid="new"))
    )
    bench.run(10)

    assert (bench.status("a").start_time, bench.counted("a")) == (began, 20)


def test_only_a_new_job_is_given_time_for_its_target_to_appear():
    bench, job = running()
    bench.cluster.hide_target(job)
    bench.cluster.hide_target(bench.submit("new"))
    bench.restart()
    bench.run(1)
    assert bench.reason("a", "Accepted") == "TargetMissing"
    assert bench.reason("new", "Accepted") != "TargetMissing"

    bench.run(2)
    assert bench.reason("new", "Accepted") == "TargetMissing"


def test_a_job_that_fails_before_its_pods_are_made_frees_their_room_at_once():
    bench = Bench(4)
    job = bench.submit("a")

    def show(**facts):
        bench.cluster.show_target(job, pods=Pods(), **facts)
        bench.run(1)
        return bench.operator.summary.pools[0].held_slots

    assert show() == 4
    assert show(outcome=Outcome(False, bench.now)) == 0


def test_a_job_whose_target_has_gone_fails_and_goes_on_if_a_watch_was_only_behind():
    bench, job = running()
    bench.cluster.hide_target(job, Reason.TARGET_DELETED)
    bench.run(1)
    assert (bench.status("a").phase, bench.events("a")) == (Phase.PENDING, ["Resized"])

    bench.run(2)
    assert (bench.status("a").phase, bench.reason("a", "Accepted")) == ("Failed", "TargetDeleted")

    bench.cluster.show(job, lambda view: view)
    bench.run(1)
    assert (bench.status("a").phase, bench.widths()) == (Phase.RUNNING, {"a": 4})
    assert bench.counted("a") >= 100


def test_one_that_had_reported_all_done_has_succeeded():
    bench, job = running()
    bench.cluster.report(job, 1.0)
    bench.run(1)
    bench.cluster.hide_target(job, Reason.TARGET_DELETED)
    bench.run(3)

    assert bench.status("a").phase is Phase.SUCCEEDED


def test_a_target_that_ends_while_it_is_not_managed_ends_its_job_and_teaches_nothing():
    bench, job = running()
    ended = UnmanagedTarget(job.id.uid, Outcome(True, bench.now))
    bench.cluster.hide_target(job, Reason.POOL_MISSING, unmanaged=ended)
    bench.run(1)

    assert (bench.status("a").phase, bench.status("a").slowdown) == (Phase.SUCCEEDED, None)
    assert not bench.cluster.records


def test_a_status_that_is_restored_under_a_running_job_replaces_its_own_once():
    bench, job = running()
    restored = JobStatus(Phase.RUNNING, ledger=Ledger(700, 5), resizes=9)
    bench.cluster.show(job, lambda view: view._replace(restored=restored))
    bench.run(10)
    bench.edit("a", weight=0.5)
    bench.run(10)

    # Its pods have done 140 in the 70 s that they have been ready.
    assert (bench.status("a").resizes, bench.counted("a")) == (9, 840)


@pytest.mark.parametrize("ttl", [0, 600])
def test_a_job_is_deleted_its_ttl_after_it_ends_and_not_before_its_end_is_stored(ttl):
    bench, job = running(200, ttl_seconds_after_finished=ttl)
    bench.submit("kept", 1, min_replicas=1)
    bench.run_to_the_end()
    if ttl:
        bench.restart()
        bench.run(job.outcome.time + ttl - 1 - bench.now)
        assert job.id.uid in bench.cluster.workloads
    bench.run(2)

    assert [each.id.name for each in bench.cluster.workloads.values()] == ["kept"]
    assert job.status.phase is Phase.SUCCEEDED


def test_a_ttl_waits_until_a_workload_that_never_ends_has_been_scaled_down():
    bench, job = running(200, ttl_seconds_after_finished=0, end_at_size=True)
    job.ends_itself = False
    bench.cluster.edit(job, job.declared)
    bench.cluster.refusals["a"] = Verdict.REJECTED
    bench.run(100)
    assert (job.status.phase, len(bench.cluster.workloads)) == (Phase.SUCCEEDED, 1)

    bench.cluster.refusals.clear()
    bench.run(100)
    assert (job.replicas, len(bench.cluster.workloads)) == (0, 0)


@pytest.mark.parametrize(
    ("writer", "edits", "times", "width"),
    [("argocd", True, 20, 4), ("kubectl", False, 9, 4), ("kubectl", False, 10, 0)],
)
def test_applying_a_manifest_again_is_no_contest_until_it_is_plainly_a_loop(
    writer, edits, times, width
):
    bench, job = running(1e6)
    for turn in range(times):
        bench.run(20)
        steps = [partial(bench.cluster.scale, job, 0, writer)]
        steps += [partial(bench.edit, "a", size=2e6 + turn)]
        for step in steps[:: 1 if turn % 2 else -1] if edits else steps[:1]:
            step()
            bench.run(1)

    assert bench.widths() == {"a": width}
