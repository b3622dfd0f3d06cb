"""What users and administrators are told: statuses, Events, the log and the overview."""

import logging
import threading
from dataclasses import replace

import pytest

from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.cache.cache import Cache
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.estimate.losses import Losses, Run
from hesrpt.control.estimate.meter import Meter
from hesrpt.control.report import forecasts
from hesrpt.control.report.decision_log import DecisionLog
from hesrpt.control.runtime.operator import Operator
from hesrpt.control.snapshot import JobId, JobView, Limits, Pods, PoolView, Snapshot, TargetView
from hesrpt.control.status import JobStatus, Outlook, Phase
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.arrivals import Arrivals
from tests.control.bench import Bench, Recorder

T0 = 1e6
MANAGED = ("Accepted", True, "Accepted", "The job is being managed.", T0)


def test_a_status_through_a_jobs_life():
    whole = "It has all the replicas that the pool can hold, given what each requests."
    bench = Bench(7, start_delay=10, max_weight=2)
    bench.submit("a", 1000, p=1, weight=3, resize_cost=5).slots_per_replica = 3
    bench.run(0)
    assert bench.status("a").phase is Phase.PENDING
    assert bench.status("a").condition("Scaled")[1:4] == (
        False,
        "Resizing",
        "Pods are starting or stopping.",
    )

    bench.run(100)
    bench.edit("a", weight=4)
    bench.run(1)

    capped = "Its weight of 4 counts as 2, the pool's maxWeight."
    assert bench.status("a") == JobStatus(
        *(Phase.RUNNING, 2, "0"),
        replicas=2,
        desired_replicas=2,
        ready_replicas=2,
        share=0.8571,
        slowdown=1.03,
        resizes=1,
        ledger=Ledger(0, T0 + 15, 2, 2),
        meter=Meter(60, 0, T0 + 10, 6, True, T0 + 10),
        declared=(1000, PowerLaw(1)),
        finish_range=(T0 + 515, pytest.approx(T0 + 692.3, abs=0.1)),
        waiting_since=T0,
        running_since=T0 + 10,
        outlook=Outlook(T0 + 515),
        pinned_replicas=0,
        losses=Losses(run=Run(T0 + 15, 0, 2)),
        resized_at=T0,
        conditions=(
            MANAGED,
            ("Allocated", True, "WholePool", whole, T0),
            ("Scaled", True, "UpToDate", "All its replicas are ready.", T0 + 10),
            ("WeightCapped", True, "AboveMaxWeight", capped, T0),
        ),
    )
    assert (bench.status("a").progress, bench.status("a").arrivals) == (0.17, Arrivals(T0, T0, 1))
    [pool], [job] = bench.operator.summary
    assert (pool.view.slots, pool.granted_slots, pool.held_slots) == (7, 6, 6)
    assert (job.pool, job.arrival, *job[4:]) == ("default", T0, 1000, 2, 2)

    bench.run_to_the_end()

    ended = bench.status("a")
    assert (ended.progress, ended.progress_at(0), ended.outlook, ended.cause) == (1, 1, None, "")
    assert ended.conditions == (
        MANAGED,
        ("Finished", True, "Succeeded", "The job succeeded.", T0 + 515),
    )
    assert [(event.reason, event.warning) for event in bench.cluster.events] == [
        ("Resized", False),
        ("AboveMaxWeight", True),
        ("Succeeded", False),
    ]
    assert bench.cluster.events[0].message.startswith("Resized from 0 to 2. It has all")


def test_messages_name_the_figures_behind_them():
    bench = Bench(5, max_wait=90, stop_delay=20)
    bench.submit("wide", min_replicas=3).slots_per_replica = 2
    bench.submit("hog", 1000, p=1)
    bench.submit("long", 1e4, p=1)

    def message(name, type_="Allocated"):
        return bench.status(name).condition(type_).message

    bench.run(1)
    assert message("wide").startswith("It needs at least 3 replicas and can have at most 2.")
    assert message("long") == "Every slot of pool default does more good with another job."
    bench.run(90)
    assert message("long") == "It is owed a turn after waiting 1m30s."
    assert message("long", "Scaled") == "It grows once other pods have stopped."
    assert bench.status("long").condition("Allocated").holds


def test_a_failure_with_no_reason_is_a_warning_and_has_no_slowdown():
    bench = Bench(1)
    job = bench.submit("a", 100)
    bench.run(25)
    bench.cluster.finish(job, succeeded=False)
    bench.run(50)

    status = bench.status("a")
    assert (status.slowdown, status.progress_at(bench.now), status.finish_time) == (
        None,
        0.25,
        T0 + 25,
    )
    assert bench.cluster.events[-1][1:] == ("Failed", "Its target failed.", True)
    assert status.condition("Finished").holds


class Scripted:
    """A backend whose snapshots the test writes."""

    def __init__(self):
        self.view = JobView(JobId("ns", "a", "uid"), 0, JobSpec(100, PowerLaw(1), resize_cost=0))
        self.pools = {"default": PoolView(PoolSpec(), 4)}
        self.now, self.status, self.events, self.recorder = 100.0, None, [], Recorder()
        self.operator = Operator(self, [self.recorder])

    def show(self, **fields):
        self.view, self.now = self.view._replace(**fields), self.now + 10
        self.operator.step()
        return self.status

    def snapshot(self):
        return Snapshot(self.now, self.pools, [self.view] if self.view else [])

    def resize(self, requests):
        return [WriteResult(Verdict.APPLIED) for _ in requests]

    def store(self, job, status):
        self.status = status

    def announce(self, event):
        self.events.append(event.reason)


def running(replicas=4, **fields):
    target = TargetView("target", replicas, **fields)
    return target._replace(
        pods=target.pods._replace(live=replicas, placed=replicas, ready=replicas)
    )


def test_a_job_that_loses_its_target_stops_counting_and_is_refused_once():
    world, problem = Scripted(), Problem(Reason.NO_CONSENT, "Annotate it.")
    world.show(target=running())

    status = world.show(target=None, problem=problem)
    world.show(generation=2)

    assert (status.phase, status.ledger, status.waiting_since) == ("Pending", Ledger(40, 120), None)
    assert (status.replicas, status.desired_replicas, status.outlook) == (0, 0, None)
    assert status.conditions == (("Accepted", False, *problem, 120),)
    assert (world.recorder.heard("refused"), world.events) == (["a"], ["NoConsent"])
    for _ in range(3):
        world.show(target=running(), problem=None)
        world.show(target=None, problem=problem)
    assert world.show(target=running(), problem=None).condition("Scaled").reason == "UpToDate"


def test_warnings_from_the_backend_become_conditions_and_one_event_each():
    world = Scripted()
    cannot_land, invalid = (
        Problem(Reason.CANNOT_LAND, "No node."),
        Problem(Reason.INVALID_PROGRESS, "Bad."),
    )

    on_trial = TargetView("target", 1, Pods(1, unschedulable=1), fit=0, placement=cannot_land)
    world.show(target=on_trial, warning=invalid)
    status = world.show(target=running(0, fit=0, placement=cannot_land))

    assert [each[:4] for each in status.conditions if not each.holds] == [
        ("Allocated", False, *cannot_land),
        ("Confined", False, *cannot_land),
        ("EstimateHolds", False, *invalid),
    ]
    assert (status.phase, world.events[-2:]) == ("Pending", ["CannotLand", "InvalidProgress"])


def test_a_job_follows_its_pool_as_it_goes_and_comes_and_is_forgotten_when_deleted():
    world = Scripted()
    pools, world.pools = world.pools, {}
    world.show(problem=Problem(Reason.POOL_MISSING, "Create it."))
    assert (world.operator.summary.pools, world.recorder.heard("decided")) == ([], [])

    world.pools = pools
    assert world.show(target=running(), problem=None).desired_replicas == 4
    assert [job.pool for job in world.operator.summary.jobs] == ["default"]
    world.pools = {}
    world.show(target=None, problem=Problem(Reason.POOL_MISSING, "Create it."))
    assert [job.pool for job in world.operator.summary.jobs] == [""]

    world.view = None
    world.operator.step()
    assert (world.operator.summary.jobs, world.recorder.heard("deleted")) == ([], ["a"])


def test_a_shorter_max_wait_reaches_jobs_that_are_already_waiting():
    bench = Bench(1)
    bench.submit("first", 1000)
    bench.submit("second", 2000)
    bench.run(100)

    bench.cluster.pool, bench.cluster.changed = replace(bench.cluster.pool, max_wait=50), True
    bench.run(1)

    assert bench.widths() == {"first": 0, "second": 1}


def test_slowdown_is_against_the_most_that_its_workload_allows():
    bench = Bench(8, start_delay=50)
    bench.submit("a", 100, p=1).limits = Limits(maximum=2)
    bench.run_to_the_end()

    assert bench.status("a").slowdown == 2


def logged(caplog):
    plain = vars(logging.makeLogRecord({})).keys() | {"message", "asctime"}
    return [
        (each.levelname, each.msg, {k: v for k, v in vars(each).items() if k not in plain})
        for each in caplog.records
    ]


def test_the_log_has_each_step_with_its_fields(caplog):
    caplog.set_level(logging.DEBUG, "hesrpt")
    bench = Bench(3, start_delay=1 / 3)
    bench.listeners.append(DecisionLog())
    bench.restart()
    bench.submit("a", 21, p=1)
    doomed = bench.submit("b", suspend=True)
    bench.run(1)
    bench.cluster.finish(doomed, succeeded=False)
    bench.run_to_the_end()

    decided = {"pool": "default", "slots": 3, "jobs": 1, "replicas": {"default/a": 3}}
    assert logged(caplog) == [
        ("DEBUG", "arrived", {"job": "default/a", "pool": "default"}),
        ("DEBUG", "arrived", {"job": "default/b", "pool": "default"}),
        ("INFO", "decided", decided),
        ("INFO", "resized", {"job": "default/a", "from": 0, "to": 3, "reason": "WholePool"}),
        ("INFO", "failed", {"job": "default/b", "flow_seconds": 1.0}),
        ("INFO", "decided", decided),
        ("INFO", "succeeded", {"job": "default/a", "flow_seconds": 7.3, "slowdown": 1.048}),
        ("INFO", "decided", decided | {"jobs": 0, "replicas": {}}),
    ]


@pytest.mark.parametrize(("jobs", "listed"), [(50, True), (51, False)])
def test_the_log_of_a_large_dry_run_is_brief_and_says_would(caplog, jobs, listed):
    caplog.set_level(logging.INFO, "hesrpt")
    bench = Bench(1, dry_run=True)
    bench.listeners.append(DecisionLog())
    for number in range(jobs):
        bench.submit(f"job-{number}")
    bench.without_statuses().run(0)

    [(_, _, fields), (_, verb, _)] = logged(caplog)
    assert (fields["jobs"], "replicas" in fields, verb) == (jobs, listed, "would resize")


def test_a_refusal_is_logged_as_a_warning(caplog):
    view = JobView(JobId("ns", "a", "uid"), 0, None, problem=Problem(Reason.INVALID_SPEC, "Fix."))

    Cache([DecisionLog()]).sync(Snapshot(0, {}, [view]))

    assert logged(caplog) == [("WARNING", "Fix.", {"job": "ns/a", "reason": "InvalidSpec"})]


@pytest.mark.parametrize("fails", [False, True])
def test_a_forecast_on_a_thread_holds_up_no_cycle_and_then_wakes_one(monkeypatch, caplog, fails):
    bench, go_on, ready, real = (
        Bench(4),
        threading.Event(),
        threading.Semaphore(0),
        forecasts.forecast,
    )

    def slow(pool, *rest):
        assert threading.current_thread().daemon
        go_on.wait(5)
        return 1 / 0 if fails and pool.demands else real(pool, *rest)

    monkeypatch.setattr(forecasts, "forecast", slow)
    operator = Operator(bench.cluster, on_forecast=ready.release)
    bench.submit("a", 400, p=1)
    bench.cluster.advance_to(operator.step())
    assert operator.step() > bench.now + 100
    assert bench.status("a").outlook is None

    go_on.set()
    for _ in ("no pool", "default"):
        assert ready.acquire(timeout=5)
        operator.step()

    assert bench.status("a").outlook == (None if fails else Outlook(T0 + 100))
    assert caplog.messages == ["forecast failed; the last one stands"] * fails


def test_a_pool_that_is_never_still_is_forecast_every_ten_seconds():
    bench = Bench(4)
    bench.submit("a", 1e4)
    while not (bench.status("a") and bench.status("a").outlook):
        bench.edit("a", weight=1 / (2 + bench.now - T0))
        bench.run(0.25)

    assert bench.now - T0 == 10


def test_the_slowdown_is_also_stored_rounded_even_for_a_job_that_an_earlier_version_ended():
    bench = Bench(nodes=3)
    bench.submit("a", 100)
    bench.submit("b", 70)
    bench.run_to_the_end()
    status = bench.status("a")
    assert (status.slowdown, status.rounded_slowdown) == (pytest.approx(1.362346), 1.36)

    bench.cluster.store(bench.jobs["a"].id, replace(status, rounded_slowdown=None))
    bench.restart()
    bench.run()

    assert bench.status("a").rounded_slowdown == 1.36
