"""Whether the nodes, the quotas and its team could ever hold a job that is being submitted.

Listing the nodes is slow in a large cluster, so it is done only for a job that chooses its nodes,
has an exact width, or takes several slots a replica. Other pods are left out of the count, since
they may end. A user who may not list nodes has only the pool's status to go by.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import NAMESPACES, Json
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.records.nodes import GPU_PRODUCT_LABELS
from hesrpt.backends.kube.records.quotas import Quota
from hesrpt.backends.kube.records.templates import Template, read_template
from hesrpt.backends.kube.room.capacity import Capacity, slots_for
from hesrpt.backends.kube.room.gpu_types import unlike_gpus
from hesrpt.backends.kube.room.needs import Needs
from hesrpt.backends.kube.room.new_nodes import seats_on_a_new_node
from hesrpt.backends.kube.room.node_table import NodeTable, by_precedence
from hesrpt.backends.kube.user.inventory import Inventory, read_inventory
from hesrpt.backends.kube.user.lookups import list_pools
from hesrpt.backends.kube.user.submit_checks import Finding, problem_of
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason


def room_findings(
    api: Api,
    pool: PoolSpec,
    status: PoolStatus | None,
    quotas: Sequence[Quota],
    program: Program,
    job: Json,
) -> Iterator[Finding]:
    template = read_template(job["spec"]["template"])
    assert template is not None
    yield from _quota_findings(quotas, template, program.replicas or 0)
    chooses_nodes = bool(program.node_selector.requirements or program.tolerations)
    is_particular = chooses_nodes or bool(program.replicas)
    needs = Needs(template.constraints, template.requests)
    remembered = status.rental.template if status and status.rental else None
    is_unrentable = pool.autoscale and not seats_on_a_new_node(pool, remembered, needs)
    if is_unrentable:
        yield Finding(
            f"No node that pool {pool.name} rents could take one of its replicas, so none will be "
            "rented for it. Check what each asks for, and --node-selector."
        )
    is_wide = slots_for(template.requests, pool) > 1 and not is_unrentable
    inventory = _inventory(api) if is_particular or is_wide else None
    if inventory and pool.name in inventory.table.pools and not inventory.may_miss_devices(pool):
        found = _node_findings(inventory.table, pool, program, template)
        # An elastic job can wait for larger nodes, so it is only warned.
        yield from found if is_particular else (Finding(it.text) for it in found if it.is_obstacle)
        if is_particular:
            return
    if chooses_nodes:
        yield Finding("Whether any node suits its pods was not checked: you may not list them.")
    if status and program.replicas:
        seats = status.slots // slots_for(template.requests, pool)
        yield from _too_wide(pool, program.replicas, seats)
    keys = {each.key for each in program.node_selector.requirements}
    if (mixed := problem_of(status, Reason.MIXED_GPUS)) and not keys & {*GPU_PRODUCT_LABELS}:
        yield Finding(f"Pool {pool.name}: {mixed.message}")


def team_findings(
    api: Api, namespace: str, pool: PoolSpec, job: Json, least: int
) -> Iterator[Finding]:
    """`least` is the job's fewest replicas. Only a warning, since the limit may be raised."""
    template = read_template(job["spec"]["template"])
    assert template is not None
    slots = least * slots_for(template.requests, pool)
    if all(slots <= team.most for team in pool.teams):
        return
    try:
        labels = labels_of(api.get(NAMESPACES.path(name=namespace)))
    except ApiError:
        return
    team = next((each for each in pool.teams if each.namespace_selector.matches(labels)), None)
    if team and slots > team.most:
        yield Finding(
            f"Your team {team.name} has a limit of {team.limit} in pool {pool.name}, and the job "
            f"needs {slots} of that pool's slots. It cannot start there until the limit is raised."
        )


def _inventory(api: Api) -> Inventory | None:
    with suppress(ApiError):
        return read_inventory(api, by_precedence(list_pools(api)))
    return None


def _quota_findings(quotas: Sequence[Quota], template: Template, pods: int) -> Iterator[Finding]:
    for quota in quotas:
        # A quota that cannot hold even one pod has refused the dry run, in its own words.
        if (seats := quota.seats(template.requests, used={})) and 0 < seats[0] < pods:
            text = (
                f"ResourceQuota {quota.name} has enough {seats[1]} for only {seats[0]} of its "
                f"{pods} replicas, so it could never start."
            )
            yield Finding(text, is_obstacle=True)


def _node_findings(
    table: NodeTable, pool: PoolSpec, program: Program, template: Template
) -> Iterator[Finding]:
    members, admitting = table.members[pool.name], table.admitting(template.constraints)
    if members.any() and not (members & admitting).any():
        text = (
            f"No node of pool {pool.name} matches --node-selector. "
            "See `kubectl get nodes --show-labels`."
        )
        if admitting.any():
            text += " Some that match are outside the pool, which --toleration does not widen."
        yield Finding(text, is_obstacle=True)
        return
    fit = Capacity(table, ()).fit(pool.name, template.constraints, template.requests)
    if fit.problem and fit.problem.reason is Reason.CANNOT_LAND:
        text = f"Each replica asks for more than any node of pool {pool.name} that it may use has."
        yield Finding(text, is_obstacle=True)
        return
    if fit.problem and fit.problem.reason is Reason.CAN_STRAY and program.tolerations:
        yield Finding(
            f"Its pods can land on nodes outside pool {pool.name}, whose room is not counted. To "
            "add tainted nodes to the pool, give the pool that toleration."
        )
    yield from _too_wide(pool, program.replicas or 0, fit.pods)
    rows = (members & admitting).nonzero()[0].tolist()
    if program.replicas != 1 and (found := unlike_gpus(table, pool.name, rows)):
        yield Finding(f"It may get unlike GPUs, since {found}. --node-selector picks one type.")


def _too_wide(pool: PoolSpec, replicas: int, seats: int) -> Iterator[Finding]:
    """Only a warning, since nodes may be on their way. A rented pool will ask for them."""
    if seats < replicas and not pool.autoscale:
        yield Finding(
            f"Pool {pool.name} has room for only {seats} of its {replicas} replicas, so none will "
            "start until it has more."
        )
