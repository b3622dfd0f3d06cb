"""Asks the cluster's autoscaler for a number of nodes, through a Deployment of holders.

A holder is a tiny pod, and no two of a pool's may share a node. So a holder that is Pending makes
any autoscaler add a node, and a node that has one is not removed. The operator only scales the
Deployment, which the chart ships, and sets each holder's deletion cost to choose which goes.

A node that has a job's pod always keeps its holder. If a job's pod lands on a node that has none,
every node is given one for a moment, since nobody can choose where a new holder lands.
"""

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import PODS
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.model.manifest import GROUP

HOLDER_LABEL = f"{GROUP}/holds-node-for"
_COST = "controller.kubernetes.io/pod-deletion-cost"
_KEPT, _EMPTY, _USELESS = 1, 0, -1
# The ReplicaSet controller hears of a cost and of a count through different watches.
_TIME_FOR_COSTS = 0.5


class _Order(NamedTuple):
    """`holders` is how many there were, so that a count which someone has reset is set again."""

    replicas: int
    holders: int
    costs: Mapping[str, int]


class Holders:
    """`deployments` has the name of each pool's Deployment, which is in `namespace`."""

    def __init__(
        self, api: Api, namespace: str, deployments: Mapping[str, str], wake: Callable[[], None]
    ) -> None:
        self._api, self._namespace, self._wake = api, namespace, wake
        self.deployments = deployments
        self._pods: dict[str, list[Pod]] = {}
        self._orders: dict[str, _Order] = {}
        self._costs: dict[str, Mapping[str, int]] = {}
        self._refusals: dict[str, str] = {}
        self._astray: dict[str, str] = {}
        # The nodes on which a holder would not run, so that it is not tried again.
        self._hopeless: set[str] = set()
        self.outbox = Outbox("holders", self._write, workers=1)

    def observe(self, pods: Iterable[Pod]) -> dict[str, str]:
        """Returns, for each pool, why a node that it has asked for may not be coming."""
        self._pods = {pool: [] for pool in self.deployments}
        for pod in pods:
            if pod.namespace == self._namespace and not pod.terminating:
                self._pods.get(pod.labels.get(HOLDER_LABEL, ""), []).append(pod)
        complaints = {}
        for pool, holders in self._pods.items():
            waiting = (it.trouble.message for it in holders if it.unschedulable and it.trouble)
            known = self._refusals.get(pool) or self._astray.get(pool)
            complaints[pool] = known or min(waiting, default="")
        return complaints

    def hold(self, pool: str, nodes: int, table: NodeTable, occupied: Collection[str]) -> None:
        holders, members = self._pods[pool], table.positions.get(pool, {})
        self._hopeless &= table.row.keys()
        # A holder on a node that is cordoned, lost or going holds nothing of the pool's.
        useless = {
            pod.name: pod.node in occupied
            for pod in holders
            if pod.node and not _could_land_again(pod, table)
        }
        useful = [pod for pod in holders if pod.name not in useless]
        astray = sorted(pod.node for pod in useful if pod.node and pod.node not in members)
        self._astray[pool] = _outside_the_pool(astray[0]) if astray else ""
        in_use = {node for node in occupied if node in members}
        wanted = max(nodes, len(in_use), self._to_cover(in_use, useful, pool, table))
        # A ReplicaSet removes Pending pods first, so useless holders stay until they are replaced.
        is_replaced = sum(bool(pod.node) for pod in useful) >= wanted
        wanted += sum(has_workers or not is_replaced for has_workers in useless.values())
        costs = {
            pod.name: _KEPT if pod.node in occupied else _USELESS if pod.name in useless else _EMPTY
            for pod in holders
        }
        order = _Order(wanted, len(holders), costs if wanted < len(holders) else {})
        if order != self._orders.get(pool):
            self._orders[pool] = order
            self.outbox.put(pool, order)

    def _to_cover(
        self, in_use: set[str], holders: Sequence[Pod], pool: str, table: NodeTable
    ) -> int:
        """How many holders it takes to be sure of one on each node that is in use. A holder counts
        once it is Ready, since until then a ReplicaSet would remove it whatever its cost."""
        if not (holders and in_use):
            return 0
        possible = table.members[pool] & table.admitting(holders[0].constraints)
        bare = {node for node in in_use if possible[table.row[node]]} - self._hopeless
        bare -= {pod.node for pod in holders if pod.ready_at is not None}
        self._hopeless |= bare & {pod.node for pod in holders if pod.trouble}
        if bare and len(holders) >= possible.sum() and any(pod.unschedulable for pod in holders):
            self._hopeless |= bare - {pod.node for pod in holders}
        return int(possible.sum()) if bare - self._hopeless else 0

    def _write(self, pool: str, order: _Order) -> None:
        namespace, name, known = self._namespace, self.deployments[pool], self._costs.get(pool, {})
        changed = {pod: cost for pod, cost in order.costs.items() if known.get(pod) != cost}
        try:
            for pod, cost in changed.items():
                self._set_cost(pod, cost)
            self._costs[pool] = order.costs or known
            time.sleep(_TIME_FOR_COSTS if changed else 0)
            path = f"/apis/apps/v1/namespaces/{namespace}/deployments/{name}/scale"
            self._api.patch(path, {"spec": {"replicas": order.replicas}})
        except ApiError as error:
            self._note(pool, f"Deployment {namespace}/{name} could not be scaled: {error}")
            raise
        self._note(pool, "")

    def _set_cost(self, pod: str, cost: int) -> None:
        try:
            patch = {"metadata": {"annotations": {_COST: str(cost)}}}
            self._api.patch(PODS.path(self._namespace, pod), patch)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def _note(self, pool: str, refusal: str) -> None:
        if self._refusals.get(pool, "") != refusal:
            self._refusals[pool] = refusal
            self._wake()


def _could_land_again(holder: Pod, table: NodeTable) -> bool:
    row = table.row.get(holder.node)
    return row is not None and bool(table.admitting(holder.constraints)[row])


def _outside_the_pool(node: str) -> str:
    return (
        f"A holder is on node {node}, which is not in the pool. In the chart's autoscale.pools, "
        "give it a nodeSelector that only the pool's nodes match."
    )
