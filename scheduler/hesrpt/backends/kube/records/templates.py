"""Reads a pod template: where its pods may land, and what they ask for.

Constraints repeat the scheduler's checks of one pod against one node: the node selector, required
node affinity, and taints. They are hashable, so the nodes that match are worked out once for all
the pods that have the same constraints.
"""

import json
from functools import lru_cache
from sys import intern
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.containers import OwnContainers, own_containers
from hesrpt.backends.kube.records.nodes import HOSTNAME_LABEL, Node
from hesrpt.backends.kube.records.quantities import Amounts, effective_requests
from hesrpt.model.manifest import JOB_VARIABLE
from hesrpt.model.selectors import Selector, Toleration, tolerates_all

# A node's name is matched as a label with this key, which no real label can have.
_NAME_FIELD = "field:metadata.name"


class Constraints(NamedTuple):
    """Affinity between pods and topology spread are left to the scheduler."""

    selector: Selector = Selector()
    tolerations: tuple[Toleration, ...] = ()
    affinity: tuple[Selector, ...] = ()
    """The terms of required node affinity. If there are any, a node must match at least one."""

    def admit(self, node: Node) -> bool:
        """Whether a new pod with these constraints may land on the node."""
        if node.cordoned or not node.ready or not self.selector.matches(node.labels):
            return False
        if self.affinity:
            labels = {**node.labels, _NAME_FIELD: node.name}
            if not any(term.matches(labels) for term in self.affinity):
                return False
        return not node.taints or tolerates_all(self.tolerations, node.taints)


class Template(NamedTuple):
    constraints: Constraints
    requests: Amounts
    reports_as: str | None = None
    """The pods' ServiceAccount, if they are set up to report progress."""
    image: str = ""
    claim_templates: tuple[str, ...] = ()
    priority_class: str = ""
    containers: OwnContainers = OwnContainers()
    packs: bool = False
    """Its pods ask kube-scheduler for the nodes that have others of them."""


def read_template(template: Json | None) -> Template | None:
    if not (template and (spec := template.get("spec"))):
        return None
    variables = (env for each in spec.get("containers") or () for env in each.get("env") or ())
    reports = any(variable.get("name") == JOB_VARIABLE for variable in variables)
    account = spec.get("serviceAccountName") or "default"
    own = own_containers(template)
    images = {each.get("name", ""): each.get("image") for each in spec.get("containers") or ()}
    return Template(
        read_constraints(spec),
        effective_requests(spec),
        account if reports else None,
        intern((own.programs and images[own.programs[0]]) or ""),
        claim_templates_of(spec),
        spec.get("priorityClassName", ""),
        own,
        _packs(spec, (template.get("metadata") or {}).get("labels") or {}),
    )


def _packs(spec: Json, labels: Json) -> bool:
    affinity = (spec.get("affinity") or {}).get("podAffinity") or {}
    for each in affinity.get("preferredDuringSchedulingIgnoredDuringExecution") or ():
        term = each.get("podAffinityTerm") or {}
        own = (term.get("labelSelector") or {}).get("matchLabels")
        if own and own.items() <= labels.items() and term.get("topologyKey") == HOSTNAME_LABEL:
            return True
    return False


def claim_templates_of(spec: Json) -> tuple[str, ...]:
    names = (each.get("resourceClaimTemplateName") for each in spec.get("resourceClaims") or ())
    return tuple(filter(None, names))


def read_constraints(spec: Json) -> Constraints:
    affinity = (spec.get("affinity") or {}).get("nodeAffinity") or {}
    required = affinity.get("requiredDuringSchedulingIgnoredDuringExecution") or {}
    fields = (spec.get("nodeSelector"), spec.get("tolerations"), required.get("nodeSelectorTerms"))
    return _shared_constraints(json.dumps(fields))


@lru_cache(maxsize=1024)
def _shared_constraints(text: str) -> Constraints:
    """Thousands of pods have the same constraints, so equal records are shared."""
    labels, tolerations, terms = json.loads(text)
    return Constraints(
        Selector.of_labels(labels or {}),
        tuple(map(Toleration.from_manifest, tolerations or ())),
        tuple(map(_read_term, terms or ())),
    )


def _read_term(term: Json) -> Selector:
    fields = [each | {"key": _NAME_FIELD} for each in term.get("matchFields") or ()]
    expressions = [*(term.get("matchExpressions") or ()), *fields]
    return Selector.from_manifest({"matchExpressions": expressions})
