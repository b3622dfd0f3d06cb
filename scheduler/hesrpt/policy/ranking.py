"""The order in which heSRPT means jobs to finish."""

from collections.abc import Sequence

from hesrpt.model.pool import Objective
from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.contenders import Contender, line_up

_SHORTEST_SOLO = 1e-12


def waiting_cost(job: Contender, objective: Objective) -> float:
    """What each second that the job is unfinished adds to the objective."""
    if objective is Objective.FLOW_TIME:
        return job.claim.weight
    return job.claim.weight / max(job.solo, _SHORTEST_SOLO)


def ranked(contenders: Sequence[Contender], objective: Objective) -> list[Contender]:
    """First to finish first, by Smith's rule: rising time left over the cost of waiting."""
    return sorted(contenders, key=lambda job: job.left / waiting_cost(job, objective))


def finishing_order(claims: Sequence[Claim], situation: Situation) -> list[int]:
    """Indexes of the claims, first to finish first. Those too large for the pool come last."""
    order = [job.position for job in ranked(line_up(claims, situation.slots), situation.objective)]
    unfit = set(range(len(claims))).difference(order)
    return order + sorted(unfit, key=lambda index: (claims[index].arrival, claims[index].sequence))
