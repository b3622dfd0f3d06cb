"""Whether each pool has nodes and slots, and why any nodes that it selects are left out.

The check lists the nodes, and counts slots with the operator's own code, as if the nodes were
empty. For a user who may not list nodes, it can only repeat the count in the pool's status.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.doctor.findings import Finding, Status, counted, some_of
from hesrpt.backends.kube.records.nodes import Node
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.records.quantities import format_quantity
from hesrpt.backends.kube.room.gpu_types import mixed_gpus
from hesrpt.backends.kube.room.node_table import NodeTable, by_precedence
from hesrpt.backends.kube.user.inventory import Inventory, read_inventory
from hesrpt.backends.kube.user.user_rights import HOW_TO_LET_PLAN
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector, tolerates_all

CHECK = "pool"
_AVOID_LEFTOVER = "Submit with --pool, or apply a MalleablePool named default."


class _Exclusion(NamedTuple):
    """Why a node that matches a pool's selector gives the pool no slot."""

    cause: str
    remedy: str
    may_be_meant: bool = False


def check_pools(api: Api, pools: Sequence[Pool]) -> Iterator[Finding]:
    for pool in pools:
        yield from (each._replace(subject=pool.name) for each in _stated_problems(pool))
    specs, declared = by_precedence(pools), {pool.name: pool for pool in pools}
    inventory = read_inventory(api, specs)
    for spec in sorted(specs, key=lambda spec: spec.name):
        stated = declared.get(spec.name)
        if inventory is None:
            findings = list(_from_status(stated))
        elif is_leftover(spec, pools) and not inventory.capacity.slots(spec.name):
            message = "The other pools leave it no usable node, so a job that names no pool waits."
            findings = [Finding(CHECK, Status.WARNING, message, _AVOID_LEFTOVER)]
        else:
            findings = list(_examine(spec, stated, inventory))
            if (mixed := mixed_gpus(inventory.table, spec.name)) and not _states(stated, mixed):
                findings.append(_warning_of(mixed))
        yield from (each._replace(subject=spec.name) for each in findings)


def _stated_problems(pool: Pool) -> Iterator[Finding]:
    edit = f"Run `kubectl edit mpool {pool.name}`; see docs/pools.md."
    if pool.spec is None:
        yield Finding(CHECK, Status.BROKEN, f"It is invalid: {pool.error}.", edit)
        return
    if pool.spec.dry_run:
        message = "It is a dry-run, so its jobs are not resized."
        yield Finding(CHECK, Status.WARNING, message, "To go live, remove its spec.dryRun.")
    for problem in pool.status.problems if pool.status else ():
        if problem.reason is not Reason.POOL_INVALID:
            yield _warning_of(problem)


def _states(pool: Pool | None, problem: Problem) -> bool:
    return bool(pool and pool.status and problem in pool.status.problems)


def _warning_of(problem: Problem) -> Finding:
    remedy = f"See {problem.reason} in docs/troubleshooting.md."
    return Finding(CHECK, Status.WARNING, problem.message, remedy)


def is_leftover(spec: PoolSpec, pools: Sequence[Pool]) -> bool:
    """Whether this is the implicit default pool, with only the nodes that declared pools leave.

    Nobody need use such a pool, so its faults do not make the cluster broken.
    """
    return bool(pools) and all(pool.name != spec.name for pool in pools)


def _from_status(pool: Pool | None) -> Iterator[Finding]:
    slots = pool.status.slots if pool and pool.status else None
    last_count = f" The operator last counted {counted(slots, 'slot')}." if slots else ""
    message = f"You may not list nodes.{last_count}"
    yield Finding(CHECK, Status.UNCHECKED, message, f"{HOW_TO_LET_PLAN}.")
    # Only a warning, since other pods may just be filling the pool's nodes for now.
    if slots == 0 and not (pool and pool.spec and _may_be_empty(pool.spec)):
        remedy = "Ask an administrator to run `hesrpt doctor`, which tells them why."
        yield Finding(CHECK, Status.WARNING, "The operator last counted no slots in it.", remedy)


def _examine(pool: PoolSpec, stated: Pool | None, inventory: Inventory) -> Iterator[Finding]:
    table, selector = inventory.table, Selector.of_labels(pool.node_selector)
    matching = [node for node in table.nodes if selector.matches(node.labels)]
    if not matching:
        yield _no_node_matches(pool, stated, table)
        return
    left_out: dict[_Exclusion, list[str]] = defaultdict(list)
    for node in matching:
        if exclusion := _exclusion(node, pool, table):
            left_out[exclusion].append(node.name)
    slots, members = inventory.capacity.slots(pool.name), table.members[pool.name]
    if slots:
        used = len(matching) - sum(map(len, left_out.values()))
        message = (
            f"It has {counted(slots, 'slot')} on {counted(used, 'node')}, when they are empty."
        )
        yield Finding(CHECK, Status.OK, message)
    elif members.any() and inventory.may_miss_devices(pool):
        message = "No node lists the devices of its slot, and you may not list those of DRA."
        yield Finding(CHECK, Status.UNCHECKED, message, f"{HOW_TO_LET_PLAN}.")
        return
    elif not left_out:
        message = "It has no slots: its nodes have no room for pods."
        yield Finding(CHECK, Status.BROKEN, message, "See `kubectl describe node`.")
    for exclusion, names in left_out.items():
        # A pool with no selector is meant to pass over such nodes as the control plane's.
        if slots and exclusion.may_be_meant and not pool.node_selector:
            continue
        message = f"It cannot use {some_of(sorted(names))}: {exclusion.cause}."
        if slots:
            yield Finding(CHECK, Status.WARNING, message, exclusion.remedy)
        else:
            yield Finding(CHECK, Status.BROKEN, f"It has no slots. {message}", exclusion.remedy)


def _may_be_empty(pool: PoolSpec) -> bool:
    return pool.autoscale is not None and not pool.autoscale.min_nodes


def _is_failing_to_rent(pool: Pool | None) -> bool:
    problems = pool.status.problems if pool and pool.status else ()
    return any(each.reason in (Reason.NODES_OVERDUE, Reason.CANNOT_RENT) for each in problems)


def _no_node_matches(pool: PoolSpec, stated: Pool | None, table: NodeTable) -> Finding:
    if _may_be_empty(pool):
        return Finding(CHECK, Status.OK, "It has no nodes now, and rents them when a job arrives.")
    if pool.autoscale and not _is_failing_to_rent(stated):
        message = f"It has no nodes yet, though its minNodes is {pool.autoscale.min_nodes}."
        remedy = "A rented node takes some minutes to come. Run `hesrpt doctor` again then."
        return Finding(CHECK, Status.WARNING, message, remedy)
    if not table.nodes:
        return Finding(CHECK, Status.BROKEN, "The cluster has no nodes.", "Add some.")
    labels = ",".join(f"{key}={value}" for key, value in pool.node_selector.items())
    remedy = "Label its nodes, or correct spec.nodeSelector. See `kubectl get nodes --show-labels`."
    return Finding(CHECK, Status.BROKEN, f"No node matches its nodeSelector {labels}.", remedy)


def _exclusion(node: Node, pool: PoolSpec, table: NodeTable) -> _Exclusion | None:
    if not node.ready:
        return _Exclusion("not Ready", "See `kubectl describe node`.")
    if node.cordoned:
        return _Exclusion("cordoned", "Run `kubectl uncordon` when the maintenance is over.")
    for taint in node.taints:
        if not tolerates_all(pool.tolerations, [taint]):
            name = f"{taint.key}={taint.value}".rstrip("=")
            cause = f"the pool does not tolerate the taint {name}:{taint.effect}"
            return _Exclusion(cause, "Add that to the pool's spec.tolerations.", may_be_meant=True)
    row = table.row[node.name]
    if (owner := next(name for name, mask in table.members.items() if mask[row])) != pool.name:
        remedy = "A node is in one pool only. Give the pools selectors that do not overlap."
        return _Exclusion(f"taken by pool {owner}", remedy, may_be_meant=True)
    for resource, amount in pool.slot.items():
        if table.allocatable(resource)[row] < amount:
            return _too_small(resource, amount, pool, table)
    return None


def _too_small(resource: str, amount: float, pool: PoolSpec, table: NodeTable) -> _Exclusion:
    if table.devices.serves(resource) and (error := table.devices.selection(resource).error):
        return _Exclusion(f"devices cannot be counted, since {error}", "Correct the DeviceClass.")
    amounts = table.allocatable(resource)[table.members[pool.name]]
    if most := float(amounts[amounts < amount].max()):
        needs, has = format_quantity(amount), format_quantity(most)
        cause = f"a slot needs {needs} of {resource}, and there is at most {has}"
        return _Exclusion(cause, "Lower the pool's spec.slot.", may_be_meant=True)
    remedy = "Check that name in spec.slot, and that the device plugin or DRA driver runs there."
    return _Exclusion(f"no {resource} is allocatable", remedy, may_be_meant=True)
