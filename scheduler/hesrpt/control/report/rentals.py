"""What a rented pool's status says, and why its jobs have no more replicas."""

from hesrpt.control.cache.asks import nodes_in_use
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.pool_status import RentalStatus
from hesrpt.model.durations import format_duration
from hesrpt.model.reasons import Problem, Reason

# The reasons that more nodes could lift.
_FOR_WANT_OF_NODES = {
    *(Reason.NO_CAPACITY, Reason.MINIMUM_TOO_LARGE, Reason.WHOLE_POOL, Reason.FRAGMENTED),
    *(Reason.OUTRANKED, Reason.SHARE, Reason.KEPT_AT_MINIMUM),
}


def rental_status(pool: TrackedPool, last: RentalStatus | None, now: float) -> RentalStatus | None:
    """Slot-seconds are brought up to date only when the nodes change, so time causes no write."""
    if (rental := pool.rental) is None:
        return None
    rented, last = rental.rented, last or rental.stored or RentalStatus(changed_at=now)
    if (last.nodes, last.node_slots) != (rented.nodes, rented.node_slots):
        last = last._replace(slot_seconds=last.slot_seconds_at(now), changed_at=now)
    return last._replace(
        wanted=rental.wanted,
        nodes=rented.nodes,
        idle=rented.nodes - nodes_in_use(pool.view, pool.active.values()),
        node_slots=rented.node_slots,
        asked_at=rental.asked_at,
        template=rented.template,
    )


def overdue_nodes(pool: TrackedPool) -> Problem | None:
    if not ((rental := pool.rental) and rental.is_overdue):
        return None
    rented = rental.rented
    late, waited = rental.wanted - rented.nodes, rental.patience
    message = (
        f"{late} of the {rental.wanted} nodes that it wants {'has' if late == 1 else 'have'} not "
        f"come in over {format_duration(waited)}. Its jobs go on with what there is. "
    )
    cause = rented.complaint or "See the Events of its holders' Deployment, and of the autoscaler."
    if not rented.template:
        message += "It has never had a node, so check its nodeSelector in autoscale.pools. "
    return Problem(Reason.NODES_OVERDUE, message + cause)


def why_not_more_nodes(pool: TrackedPool, job: TrackedJob) -> Problem | None:
    """None if renting is not what limits the job."""
    warning = pool.view.warning
    if job.grant.reason is Reason.NO_CAPACITY and warning and warning.reason is Reason.CANNOT_RENT:
        return Problem(Reason.NO_CAPACITY, f"Pool {pool.name} has no room. {warning.message}")
    # A job may pass over the first nodes that come, but grows once they all have.
    is_too_costly = job.grant.reason is Reason.RESIZE_TOO_COSTLY
    if not ((rental := pool.rental) and (is_too_costly or job.grant.reason in _FOR_WANT_OF_NODES)):
        return None
    # A job that is far back in a backlog has not been asked.
    ask = rental.asks.get(job.id.uid, job.desired + 1)
    if ask > job.desired and rental.is_waiting:
        message = f"Pool {pool.name} has asked for more nodes, and they have not come yet."
        return Problem(Reason.WAITING_FOR_NODES, message)
    if is_too_costly or ask > job.desired or (ask and rental.wanted == rental.terms.max_nodes):
        return None
    if job.desired and not job.stall:
        message = (
            f"It is worth renting {ask} replicas for it, since pool {pool.name} has a worth "
            f"of {rental.terms.worth:g}. More would cost more than the time that they would save."
        )
        return Problem(Reason.NOT_WORTH_RENTING, message) if ask else None
    if job.desired:
        message = (
            "No more is rented for it, since some of its pods have failed to start. They are tried "
            "again later, or when the MalleableJob is edited."
        )
        return Problem(Reason.NOT_WORTH_RENTING, message)
    if job.stall:
        cause = "its pods have failed to start. Mend that, and edit the MalleableJob to try again"
    elif job.view.target and job.view.target.seats_on_a_new_node == 0:
        cause = "its pods could not land on one. Check their requests, selector and tolerations"
    else:
        cause = "its minimum would not fit in maxNodes, or in what its team or its quota allows"
    return Problem(Reason.NOT_WORTH_RENTING, f"No node is rented for it, since {cause}.")
