import math
import random

import numpy as np
import pytest
from hypothesis import given, settings

from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.allocator import hesrpt
from hesrpt.policy.claims import Situation
from hesrpt.policy.forecast import forecast
from hesrpt.policy.registry import POLICIES
from tests.policy.builders import (
    LINEAR,
    allowed_counts,
    claim_lists,
    job,
    numbered,
    situations,
)

srpt = POLICIES["srpt"]


def test_the_three_jobs_of_the_papers_figure():
    found = forecast(numbered(job(2), job(3), job(5)), Situation(100), hesrpt)
    assert found.replicas == [73, 23, 4]
    assert found.finish == pytest.approx([0.23351, 0.43660, 0.81525], rel=0.005)
    assert found.next_change == [None, (found.finish[0], 86), (found.finish[0], 14)]


def test_each_change_pauses_the_job_and_a_pause_under_way_is_served_out():
    first = job(40, LINEAR, current=4, resize_cost=30, paused_for=7)
    second = job(400, LINEAR, resize_cost=30)
    found = forecast(numbered(first, second), Situation(4, now=1000), srpt)
    assert found.finish == [1017, 1147]
    assert found.next_change == [None, (1017, 4)]


def test_a_job_that_does_not_fit_never_finishes():
    found = forecast(numbered(job(8, minimum=5), job(8)), Situation(4), hesrpt)
    assert found == ([math.inf, 4], [0, 4], [None, None])


def test_a_job_that_cannot_be_parked_keeps_its_minimum_once_it_has_started():
    narrow, wide = job(10, LINEAR, maximum=1), job(80, LINEAR, minimum=4)
    filler = job(300, LINEAR, maximum=3)
    parked = forecast(numbered(narrow, wide, filler), Situation(4), srpt)
    kept = forecast(numbered(narrow, wide, filler._replace(parkable=False)), Situation(4), srpt)
    assert parked.finish == [10, 30, 120]
    assert kept.finish == [10, 120, 100]


def test_a_change_held_back_is_made_once_the_horizon_has_grown():
    claims = [job(400_000, current=14, resize_cost=30)]
    situation = Situation(16, arrival_horizon=300)
    assert forecast(claims, situation, hesrpt).next_change == [None]
    [(time, count)] = forecast(claims, situation, hesrpt, lambda now: 300 + now).next_change
    assert count == 16
    assert 300 < time < 10_000


@pytest.mark.filterwarnings("error")
@settings(max_examples=15)
@given(claim_lists, situations)
def test_every_job_that_fits_finishes_with_no_budget_at_all(claims, situation):
    claims = numbered(*claims * (51 // max(len(claims), 1) + 1))
    found = forecast(claims, situation, hesrpt, budget=0)
    for claim, finish in zip(claims, found.finish, strict=True):
        assert finish >= situation.now
        assert math.isfinite(finish) == bool(allowed_counts(claim, situation.slots))


def crowd(count):
    draw = random.Random(count)
    curves = [PowerLaw(p) for p in (0.5, 0.7, 0.9)]
    jobs = [
        job(draw.lognormvariate(9, 1), draw.choice(curves), resize_cost=30) for _ in range(count)
    ]
    return numbered(*jobs)


def test_past_the_budget_the_next_departures_are_exact_and_the_rest_are_near():
    claims, situation = crowd(100), Situation(120)
    exact = np.array(forecast(claims, situation, hesrpt, budget=10**6).finish)
    cheap = np.array(forecast(claims, situation, hesrpt, budget=500).finish)
    errors = np.abs(cheap / exact - 1)[exact.argsort()]
    assert not errors[:5].any()
    assert 0 < np.median(errors) < 0.15


@pytest.mark.parametrize("slots", [10, 5000])
def test_a_thousand_jobs_cost_a_few_decisions(slots):
    asked = []

    def counting(claims, situation):
        asked.append(len(claims))
        return POLICIES["equi"](claims, situation)

    assert np.isfinite(forecast(crowd(1000), Situation(slots), counting).finish).all()
    assert sum(asked) < 6 * 1000
