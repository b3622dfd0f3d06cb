"""Released classes and functions whose shape has changed, in terms of those that replaced them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import NamedTuple

from hesrpt.backends.listing import JobListing
from hesrpt.control.backend import Backend, Verdict, WriteResult
from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.expectations import Expectations
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Role
from hesrpt.control.decide.fairness import turns
from hesrpt.control.decide.forecast import future_decisions
from hesrpt.control.decide.rules import competition
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.report.forecasts import Forecasts
from hesrpt.control.report.publisher import JobReport, Publisher
from hesrpt.control.runtime import loop
from hesrpt.control.runtime.batcher import Batcher
from hesrpt.control.snapshot import JobView, Report, TargetView
from hesrpt.inference.history import Record
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason
from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.forecast import DEFAULT_BUDGET, Forecast, forecast


class Account(Estimator):
    revision = 0

    def count(self, now: float, spec: JobSpec, target: TargetView, report: Report | None) -> bool:
        has_moved = super().count(now, spec, target, report)
        self.revision += has_moved
        return has_moved


class Holding(Expectations):
    def __init__(
        self,
        replicas: int = 0,
        live: int = 0,
        terminating: int = 0,
        promised: int = 0,
        grown_at: float = -math.inf,
        shrunk_at: float = -math.inf,
    ) -> None:
        super().__init__(replicas, live, terminating, promised, grown_at, shrunk_at)


class Terms(NamedTuple):
    role: Role = Role.LEFT_ALONE
    minimum: int = 0
    maximum: int = 0
    limited_by: Reason = Reason.AT_MAXIMUM
    keeps_minimum: bool = False
    starving: bool = False
    slots_per_replica: int = 1
    spec: JobSpec | None = None
    estimate_revision: int = 0
    on_offer: int = 0


def fixed_terms(role: Role, replicas: int, target: TargetView) -> Terms:
    return Terms(role, replicas, replicas, slots_per_replica=target.slots_per_replica)


def _terms_of(job: TrackedJob) -> Terms:
    bounds = job.bounds
    fixed = Terms(*bounds[:3], slots_per_replica=bounds.slots_per_replica)
    if bounds.role is not Role.COMPETING:
        return fixed
    return fixed._replace(
        limited_by=bounds.limited_by,
        keeps_minimum=bounds.keeps_minimum,
        starving=job.wait.starving,
        spec=job.view.spec,
        on_offer=bounds.stalled_count,
    )


terms = property(_terms_of)


def note_write(self: TrackedJob, now: float, replicas: int, *, certain: bool) -> None:
    if certain:
        self.note_result(now, replicas, WriteResult(Verdict.APPLIED), pool_resizes=0)
    else:
        self.expectations.note_write(now, replicas)


@dataclass(slots=True)
class Wait:
    since: float | None = None
    running_since: float | None = None
    starving: bool = False
    review_at: float = math.inf

    def observe(self, now: float, running: bool, max_wait: float, resize_cost: float) -> None:
        later = turns.Wait(*astuple(self)).after(now, running, max_wait, resize_cost)
        self.since, self.running_since, self.starving, self.review_at = later[:4]

    def excuse(self) -> None:
        self.since, self.running_since, self.starving, self.review_at = turns.Wait()[:4]


def with_turns(claims: Sequence[Claim], waits: Sequence[Wait], slots: int) -> list[Claim]:
    known = [turns.Wait(each.since, each.running_since, each.starving) for each in waits]
    everyone = PoolSpec(turn_share=1.0)
    holders = turns.choose_turns(claims, known, slots, everyone, turns.Turns(), 0.0)[0].holders
    return [each._replace(must_run=each.must_run or each.sequence in holders) for each in claims]


def learn(self: TrackedPool, records: Mapping[str, Record]) -> list[str]:
    return self.lessons.learn(records)


class Question(NamedTuple):
    jobs: list[TrackedJob]
    claims: list[Claim]
    situation: Situation


def question(self: TrackedPool, now: float) -> Question:
    competing, claims, situation = competition(self.state(now, whole=True), now)
    return Question([self.jobs[demand.uid] for demand in competing], claims, situation)


def forecaster(
    pool: TrackedPool, question: Question, budget: int = DEFAULT_BUDGET
) -> Callable[[], Forecast]:
    policy = future_decisions(pool.state(question.situation.now, whole=True), pool.decision)
    return partial(forecast, question.claims, question.situation, policy, budget=budget)


class Outlooks(Forecasts):
    def refresh(self, state: Cache) -> float:
        wake_at = super().refresh(state)
        self.collect(state)
        return wake_at


class Reporter(Publisher):
    """It need not be one of the cycle's listeners, so it looks at every job."""

    def __init__(self, backend: Backend, outlooks: Forecasts) -> None:
        super().__init__(backend, outlooks)

    def publish(self, state: Cache) -> list[JobReport]:
        for pool, job in state.jobs():
            self.changed(pool, job)
        present = {job.id for _, job in state.jobs()}
        return [report for report in super().publish(state) if report.id in present]


class Loop(loop.Loop):
    def __init__(
        self,
        backend_for_term: Callable[[int], Backend],
        wakeups: Batcher,
        term: Callable[[], int | None],
        listeners: Sequence[Listener],
        timings: loop.Timings,
    ) -> None:
        super().__init__(backend_for_term, wakeups, term, listeners, timings)


def publish(self: JobListing) -> Sequence[JobView]:
    return self.snapshot(0.0, {}, {}).jobs
