"""Notices a pool whose nodes have unlike GPUs, on which a training runs at the slowest one's pace.

Each source of product names spells them in its own way, so names are compared only with others from
the same source. The message has no counts, so that nodes which come and go do not change it.

The sources are the node labels in GPU_PRODUCT_LABELS, and DRA's attribute `productName`. Only the
labels also let a submitted job's pods prefer one type.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from hesrpt.backends.kube.records.nodes import GPU_PRODUCT_LABELS
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.model.errors import quoted
from hesrpt.model.reasons import Problem, Reason

_MOST_NAMED = 6
_LONGEST_PRODUCT = 63


def mixed_gpus(table: NodeTable, pool: str) -> Problem | None:
    if found := unlike_gpus(table, pool, table.members[pool].nonzero()[0].tolist()):
        message = (
            f"Its nodes have unlike GPUs, so one job may get several types: {found}. Give each "
            "type a pool of its own, or submit jobs with --node-selector."
        )
        return Problem(Reason.MIXED_GPUS, message)
    return None


def unlike_gpus(table: NodeTable, pool: str, rows: Iterable[int]) -> str | None:
    """Names the GPUs of those rows' nodes, if they differ."""
    slot = table.pools[pool].slot
    devices = [name for name in slot if "/" in name]
    if slot and not devices:
        return None
    lacking = {row for name in devices for row in (table.allocatable(name) <= 0).nonzero()[0]}
    nodes = [table.nodes[row] for row in rows if row not in lacking]

    products: dict[str, set[str]] = defaultdict(set)
    for products_of_a_node in {node.gpu_products for node in nodes}:
        for label, product in products_of_a_node:
            products[label].add(product)
    names = {node.name for node in nodes}
    for resource in filter(table.devices.serves, devices):
        products[f"the productName of {resource}"] = table.devices.products(resource, names)

    labels = [label for label in GPU_PRODUCT_LABELS if label in products]
    for source in (*labels, *sorted(products.keys() - labels)):
        if len(products[source]) > 1:
            return _named(source, products[source])
    # A cloud's label can name any maker's GPU, but the makers' own labels name only theirs.
    makers = {maker: label for label in labels for maker in ("nvidia", "amd") if maker in label}
    if len(makers) > 1:
        return ", and ".join(_named(label, products[label]) for label in makers.values())
    return None


def _named(source: str, products: Collection[str]) -> str:
    names = [quoted(each, _LONGEST_PRODUCT) for each in sorted(products)[:_MOST_NAMED]]
    others = ["others"] if len(products) > _MOST_NAMED else []
    return f"{source} is {' or '.join(names + others)}"
