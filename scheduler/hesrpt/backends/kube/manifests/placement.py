"""The fields of a submitted pod that tell kube-scheduler where it may go, and where it had best.

A pod must match the pool's node selector and the user's. In a pool that defines no slot it must
also have a node to itself. Everything else here is a preference, and never leaves a pod Pending.

By default kube-scheduler picks the emptiest node, which scatters a job and leaves no node whole.
Preferred pod affinity counts for twice as much as emptiness does, so it turns that round with no
change to the scheduler's profile.
"""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, filled
from hesrpt.backends.kube.manifests.program import Packing, Program
from hesrpt.backends.kube.records.nodes import GPU_PRODUCT_LABELS, HOSTNAME_LABEL
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import GROUP, WHOLE_NODE_LABEL
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Requirement

# A pod is also drawn to the running pods whose affinity selects it, unless it has this label.
_NO_PACK_LABEL = f"{GROUP}/no-pack"
# The scheduler adds a weight for every pod that matches. So one pod of the job's own must outweigh
# a node that is nearly full of other jobs' pods, and many of its own on other nodes of that type.
_OWN_NODE, _OWN_GPU_TYPE, _ANY_JOBS_NODE = 100, 4, 1
# A pod that a Service selects, as with --torchrun, is spread over nodes and zones unless it has a
# constraint of its own. This one has no selector, so it counts no pod and favours no node.
_NO_SPREADING = {"maxSkew": 1, "topologyKey": HOSTNAME_LABEL, "whenUnsatisfiable": "ScheduleAnyway"}


def placement_labels(program: Program, pool: PoolSpec) -> dict[str, str]:
    if not pool.slot:
        return {WHOLE_NODE_LABEL: "true"}
    return {_NO_PACK_LABEL: "true"} if program.packing is Packing.OFF else {}


def placement_fields(job: str, program: Program, pool: PoolSpec) -> Json:
    """Fields that have nothing in them are for the caller to leave out."""
    labels, expressions = _node_requirements(program, pool)
    preferred = _preferences(job, program, pool)
    affinity = {
        "nodeAffinity": expressions and _required({"nodeSelectorTerms": [_term(expressions)]}),
        "podAffinity": preferred and {"preferredDuringSchedulingIgnoredDuringExecution": preferred},
        "podAntiAffinity": None if pool.slot else _one_to_a_node(),
    }
    tolerations = dict.fromkeys((*pool.tolerations, *program.tolerations))
    would_be_spread = preferred and program.torchrun
    return {
        "nodeSelector": labels,
        "tolerations": [toleration.to_manifest() for toleration in tolerations],
        "affinity": filled(affinity),
        "topologySpreadConstraints": [dict(_NO_SPREADING)] if would_be_spread else [],
    }


def _node_requirements(
    program: Program, pool: PoolSpec
) -> tuple[dict[str, str], list[Requirement]]:
    """The labels for `nodeSelector`, and the requirements that only node affinity can express."""
    labels, requirements = dict(pool.node_selector), program.node_selector.requirements
    for each in requirements:
        if each.key in pool.node_selector and not each.matches(pool.node_selector):
            raise InputError(
                f"--node-selector: every node of pool {pool.name} has {each.key}="
                f"{pool.node_selector[each.key]}, so none matches; choose another with --pool"
            )
    equalities = [each for each in requirements if each.operator == "In" and len(each.values) == 1]
    labels |= {each.key: each.values[0] for each in equalities}
    return labels, [each for each in requirements if each not in equalities]


def _term(requirements: list[Requirement]) -> Json:
    expressions = (each._asdict() | {"values": list(each.values)} for each in requirements)
    return {"matchExpressions": list(map(filled, expressions))}


def _preferences(job: str, program: Program, pool: PoolSpec) -> list[Json]:
    if program.packing is Packing.OFF:
        return []

    def near_its_own(weight: int, topology_key: str) -> Json:
        selector = {"matchLabels": {SUBMITTED_LABEL: job}}
        return _weighted(weight, {"topologyKey": topology_key, "labelSelector": selector})

    terms = []
    if pool.slot:
        any_job = [
            {"key": SUBMITTED_LABEL, "operator": "Exists"},
            {"key": _NO_PACK_LABEL, "operator": "DoesNotExist"},
        ]
        near_any: Json = {
            "topologyKey": HOSTNAME_LABEL,
            "labelSelector": {"matchExpressions": any_job},
        }
        if program.packing is Packing.ACROSS_NAMESPACES:
            near_any["namespaceSelector"] = {}
        terms += [near_its_own(_OWN_NODE, HOSTNAME_LABEL), _weighted(_ANY_JOBS_NODE, near_any)]
    if program.prefers_one_gpu_type:
        terms += [near_its_own(_OWN_GPU_TYPE, label) for label in GPU_PRODUCT_LABELS]
    return terms


def _weighted(weight: int, term: Json) -> Json:
    return {"weight": weight, "podAffinityTerm": term}


def _required(value: object) -> Json:
    return {"requiredDuringSchedulingIgnoredDuringExecution": value}


def _one_to_a_node() -> Json:
    term = {
        "topologyKey": HOSTNAME_LABEL,
        "labelSelector": {"matchLabels": {WHOLE_NODE_LABEL: "true"}},
        "namespaceSelector": {},
    }
    return _required([term])
