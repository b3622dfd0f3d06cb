"""The parts of the decision that 0.1.0 released, under their old names."""

from hesrpt.control.decide.fitting import fitted
from hesrpt.control.decide.layout import Layout

from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.snapshot import Footprint, Shape, pack_slots
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.registry import policy_named


def job(size=1e4, gpus=1, room=None, live=(), must_run=False, p=0.7, **bounds):
    bounds = {"minimum": 1, "maximum": 99, "step": 1, "slots_per_replica": gpus} | bounds
    claim = Claim(0, size, size, PowerLaw(p), current=len(live), must_run=must_run, **bounds)
    limits = Bounds(Role.COMPETING, limited_by=Reason.AT_MAXIMUM, keeps_minimum=must_run, **bounds)
    return claim, (limits, Footprint(Shape(gpus, room and pack_slots(room)), tuple(live)))


def fit(policy, nodes, *jobs):
    claims = [claim._replace(sequence=at) for at, (claim, _) in enumerate(jobs)]
    layout = Layout(pack_slots(nodes), [placed for _, placed in jobs])
    policy = policy_named(policy) if isinstance(policy, str) else policy
    return fitted(policy, claims, Situation(sum(nodes)), layout), layout


def counts(*arguments):
    return fit(*arguments)[0].replicas


LEFT, RIGHT = [8, 0, 0], [0, 8, 0]


def test_jobs_of_the_same_few_nodes_share_them_as_the_policy_would_a_pool():
    jobs = job(room=LEFT), job(room=LEFT), job(), job()

    assert counts("equi", [8, 8, 8], *jobs) == [4, 4, 8, 8]


def test_hesrpt_favours_the_shorter_job_there_too():
    jobs = job(1e5, room=LEFT), job(1e4, room=LEFT), job(1e6)

    assert counts("hesrpt", [8, 8, 8], *jobs) == [0, 8, 16]
    assert counts("hesrpt", [8, 8, 8], job(1e5, room=LEFT, must_run=True), *jobs[1:]) == [1, 7, 16]


def test_a_job_that_cannot_be_parked_keeps_its_minimum_even_where_that_does_not_land():
    assert counts("hesrpt", [1, 8], job(room=[1, 0], minimum=2, must_run=True), job()) == [2, 7]


def test_the_soonest_time_to_look_again_stands():
    def policy(claims, situation):
        return Allocation([situation.slots // len(claims)] * len(claims), situation.slots)

    assert fit(policy, [2, 8], job(room=[2, 0]), job())[0] == ([2, 8], 2)
