"""A long queue changes little about a decision, and adds little to the work of making it."""

import math
import random
from dataclasses import replace
from statistics import fmean

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.control.cache.timers import Timers
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import Objective
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.policy.claims import FullSituation, Situation
from hesrpt.policy.contenders import line_up
from hesrpt.policy.objective import stakes_of
from hesrpt.policy.queue import Queue
from hesrpt.policy.ranking import rank_and_price
from hesrpt.policy.registry import POLICIES, QUEUE_ORDERS
from tests.control.bench import Bench, Recorder
from tests.policy.builders import job, numbered


def overload(jobs=70):
    draw = random.Random(1)
    return [
        Submission(
            f"job-{number}",
            40.0 * number,
            JobSpec(
                draw.lognormvariate(8, 1),
                PowerLaw(draw.choice([0.5, 0.9])),
                min_replicas=draw.choice([1, 1, 1, 3]),
                requested=draw.choice([3, 4]),
            ),
        )
        for number in range(jobs)
    ]


@pytest.mark.parametrize("policy", QUEUE_ORDERS)
def test_the_front_of_the_queue_gives_the_schedule_that_all_of_it_would(policy, monkeypatch):
    settings = ReplaySettings(4, policy, max_wait=3 * 3600)
    from_the_front = replay(overload(), settings).jobs
    monkeypatch.delitem(QUEUE_ORDERS, policy)

    from_all = replay(overload(), settings).jobs

    # These two break near ties by a search over the jobs that they are shown.
    if policy in ("hesrpt", "fair-speedup"):
        means = [fmean(job.slowdown for job in jobs) for jobs in (from_the_front, from_all)]
        assert means[0] == pytest.approx(means[1], rel=0.01)
    else:
        assert from_the_front == from_all


@pytest.mark.parametrize("slots", [8, 40])
@pytest.mark.parametrize("objective", Objective)
def test_the_sums_of_a_backlog_give_the_fees_and_prices_that_its_jobs_would(slots, objective):
    draw = random.Random(slots)
    sizes = sorted(draw.lognormvariate(8, 1) for _ in range(300))
    claims = numbered(*(job(size, resize_cost=30, weight=2) for size in sizes))
    # As one that is having a turn, the largest is shown to the policy though it is far back.
    queue, situation = (
        Queue(slots, objective, QUEUE_ORDERS["hesrpt"]),
        Situation(slots, 0, objective, 900),
    )
    for claim in claims[:-1]:
        queue.add(claim._replace(arrival=claim.sequence), None)
    front, backlog = queue.split(0)
    shown = line_up([*(claims[sequence] for sequence in front), claims[-1]], slots)
    summed, everyone = FullSituation(*situation, backlog), line_up(claims, slots)

    prices, exact = rank_and_price(shown, summed)[1], rank_and_price(everyone, situation)[1]

    assert (len(shown), backlog.jobs, backlog.latest_arrival) == (slots + 9, 291 - slots, 298)
    assert stakes_of(shown, summed).fees[0] == pytest.approx(stakes_of(everyone, situation).fees[0])
    assert prices[: slots // 2] == pytest.approx(
        exact[: slots // 2], rel=0.05 if slots == 8 else 0.15
    )
    assert prices[-1] == pytest.approx(exact[-1])


def queue_up(jobs, nodes=4, **pool):
    bench = Bench(nodes, **{"max_wait": math.inf} | pool)
    for number in range(jobs):
        bench.submit(f"job-{number}", 10_000 + 100 * number)
    bench.run(1)
    return bench


def test_an_event_touches_no_more_jobs_when_the_queue_is_longer(monkeypatch):
    def work_for_an_arrival_and_a_departure(jobs):
        bench, claims_seen = queue_up(jobs), []
        recorder, policy = Recorder(), POLICIES["hesrpt"]
        bench.listeners.append(recorder)
        bench.restart()
        bench.run(1)
        recorder.calls.clear()
        with monkeypatch.context() as patch:
            patch.setitem(
                POLICIES, "hesrpt", lambda c, s: claims_seen.append(len(c)) or policy(c, s)
            )
            bench.submit("short", 2)
            bench.run(10)
        assert bench.finishes.names == ["short"]
        return len(recorder.calls), sum(claims_seen)

    assert work_for_an_arrival_and_a_departure(60) == work_for_an_arrival_and_a_departure(200)


def test_a_narrow_job_far_back_in_the_queue_fills_room_that_the_front_cannot():
    bench = Bench(5).without_statuses()
    for number in range(40):
        bench.submit(f"wide-{number}", 1000 + number, min_replicas=4, max_replicas=4)
    bench.submit("narrow", 1e6)
    bench.run()

    assert {name: n for name, n in bench.widths().items() if n} == {"wide-0": 4, "narrow": 1}


def test_the_back_of_the_queue_has_a_reason_at_once_and_a_forecast_in_time():
    bench = queue_up(60)
    assert all(bench.status(name).outlook for name in bench.jobs)
    bench.submit("late", 1e6)
    bench.submit("urgent", 500)

    bench.run(1)
    assert (bench.reason("late", "Allocated"), bench.status("late").outlook) == ("Outranked", None)
    assert bench.status("urgent").outlook.finish < bench.now + 600

    bench.run(20)
    assert bench.status("late").outlook.finish > bench.status("job-59").outlook.finish


def test_a_change_of_the_pool_reaches_every_queued_job():
    bench = queue_up(30)
    bench.cluster.fail_nodes(4)
    bench.run()
    assert {bench.reason(name, "Allocated") for name in bench.jobs} == {"NoCapacity"}
    assert bench.status("job-29").outlook is None

    bench.cluster.pool = replace(bench.cluster.pool, policy="equi")
    bench.cluster.add_nodes(30)
    bench.run()

    assert set(bench.widths().values()) == {1}


def test_a_timer_fires_once_at_its_latest_setting():
    timers = Timers()
    for time in range(100, 0, -1):
        timers.set("moved", time + 50)
    timers.set("cancelled", 1)
    timers.set("kept", 20)
    timers.set("kept", 20)
    timers.set("cancelled", math.inf)

    assert (timers.earliest(), list(timers.take_due(19))) == (20, [])
    assert list(timers.take_due(51)) == ["kept", "moved"]
    assert timers.earliest() == math.inf


@pytest.mark.parametrize(
    ("jobs", "last_decided", "runs_on_for"), [(40, 240, 360), (40, 900, 0), (4, 240, 0)]
)
@pytest.mark.usefixtures("no_checks")
def test_behind_a_backlog_a_turn_that_ends_just_after_a_decision_runs_on_a_little(
    jobs, last_decided, runs_on_for
):
    bench = Bench(4, max_wait=12 * 3600).without_statuses()
    for number in range(jobs):
        bench.submit(f"job-{number}", 1e6 * 3 ** min(number, 5), p=1.0)
    bench.run(12 * 3600 + 1)
    [holder] = [it for _, it in bench.cycle.cache.jobs() if it.grant.is_turn]
    turn_ends = holder.wait.review_at
    bench.run(turn_ends - last_decided - bench.now)
    bench.submit("newcomer", 1e9)

    bench.run(last_decided + runs_on_for - 1)
    assert holder.desired == 1

    bench.run(2)
    assert holder.desired == 0
