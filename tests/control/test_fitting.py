"""Repairing a policy's counts until they land."""

import random

import numpy as np
import pytest

from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.fairness.turns import Turns, Wait
from hesrpt.control.decide.placing.layout import Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.control.snapshot import Footprint, Shape, pack_slots
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.arrivals import Arrivals
from hesrpt.policy.claims import Allocation, Claim
from hesrpt.policy.registry import POLICIES


def job(size=1e4, gpus=1, room=None, live=(), must_run=False, p=0.7, **bounds):
    bounds = {"minimum": 1, "maximum": 99, "step": 1, "slots_per_replica": gpus} | bounds
    claim = Claim(0, size, size, PowerLaw(p), current=len(live), must_run=must_run, **bounds)
    limits = Bounds(Role.COMPETING, limited_by=Reason.AT_MAXIMUM, keeps_minimum=must_run, **bounds)
    return claim, (limits, Footprint(Shape(gpus, room and pack_slots(room)), tuple(live)))


def fit(policy, nodes, *jobs):
    demands = [
        Demand(str(at), bounds, claim._replace(sequence=at), Wait(), footprint=footprint)
        for at, (claim, (bounds, footprint)) in enumerate(jobs)
    ]
    pool = PoolState(PoolSpec(policy=policy), sum(nodes), demands, Arrivals(), Turns())
    return decide(pool._replace(nodes=pack_slots(nodes)), now=0)


def counts(*arguments):
    return [grant.replicas for grant in fit(*arguments).grants.values()]


LEFT, RIGHT = [8, 0, 0], [0, 8, 0]


def test_jobs_of_the_same_few_nodes_share_them_as_the_policy_would_a_pool():
    jobs = job(room=LEFT), job(room=LEFT), job(), job()

    assert counts("equi", [8, 8, 8], *jobs) == [4, 4, 8, 8]


def test_each_set_of_nodes_is_shared_by_itself():
    jobs = *[job(room=LEFT)] * 4, *[job(room=RIGHT)] * 2, job()

    assert counts("equi", [8, 8, 40], *jobs) == [2, 2, 2, 2, 4, 4, 40]


def test_a_set_of_nodes_within_another_is_shared_with_it():
    jobs = job(room=LEFT), *[job(room=[8, 8, 0])] * 3, job()

    assert counts("equi", [8, 8, 24], *jobs) == [4, 4, 4, 4, 24]


def test_hesrpt_favours_the_shorter_job_there_too():
    jobs = job(1e5, room=LEFT), job(1e4, room=LEFT), job(1e6)

    assert counts("hesrpt", [8, 8, 8], *jobs) == [0, 8, 16]
    assert counts("hesrpt", [8, 8, 8], job(1e5, room=LEFT, must_run=True), *jobs[1:]) == [1, 7, 16]


def test_a_job_that_cannot_be_parked_keeps_its_minimum_even_where_that_does_not_land():
    assert counts("hesrpt", [1, 8], job(room=[1, 0], minimum=2, must_run=True), job()) == [2, 9]


def test_the_soonest_time_to_look_again_stands(monkeypatch):
    def policy(claims, situation):
        return Allocation([situation.slots // len(claims)] * len(claims), situation.slots)

    monkeypatch.setitem(POLICIES, "own", policy)

    assert fit("own", [2, 8], job(room=[2, 0]), job(room=[2, 0]), job()).reconsider_at == 2


@pytest.mark.parametrize("policy", ["hesrpt", "equi", "srpt", "fair-speedup"])
def test_whatever_is_decided_lands_and_little_room_is_left_that_a_job_could_use(policy):
    draw, idle, slots = random.Random(0), 0, 0
    for _ in range(60):
        nodes = [draw.choice([4, 8]) for _ in range(6)]
        rooms = [None, *([each * (draw.random() < 0.5) for each in nodes] for _ in range(3))]
        jobs = [
            job(draw.uniform(1e3, 1e5), draw.choice([1, 1, 2, 3, 4]), draw.choice(rooms))
            for _ in range(draw.randrange(2, 9))
        ]
        grants = fit(policy, nodes, *jobs).grants.values()
        layout = Layout(pack_slots(nodes), [placed for _, placed in jobs])
        granted, held = np.array([(each.replicas, each.held) for each in grants]).T
        packing = Packing(layout, granted, held)

        assert packing.lands()
        idle += max(packing.seats(shape).sum() * shape.slots for shape in layout.shapes)
        slots += sum(nodes)

    assert idle < 0.02 * slots
