"""What an adapter says about a workload, and what all kinds have in common.

A workload consents to being resized by an annotation that names its MalleableJob, or by the pool
label. `Kind.read` checks for consent, and only then has the adapter read the workload's `Scaling`.
`resize_patch` turns the adapter's changes into a JSON Patch that applies only if the workload is
still as it was read.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.client.times import end_of_second, parse_time
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.records.child_jobs import ChildJob
from hesrpt.backends.kube.records.families import family_of
from hesrpt.backends.kube.records.metadata import annotation, labels_of, true_conditions
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.routes import (
    NamedPools,
    StoredRoute,
    read_named_pools,
    read_route,
)
from hesrpt.backends.kube.records.templates import Template
from hesrpt.backends.kube.records.unknown_annotations import unknown_annotations
from hesrpt.backends.kube.records.widths import Width, read_width
from hesrpt.control.snapshot import Limits, Outcome
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import (
    CONSENT_ANNOTATION,
    FAMILY_LABEL,
    POOL_LABEL,
    REPLACES_ANNOTATION,
    ROUTE_ANNOTATION,
)
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_CONSENT_POINTER = "/metadata/annotations/" + CONSENT_ANNOTATION.replace("/", "~1")
_POOL_POINTER = "/metadata/labels/" + POOL_LABEL.replace("/", "~1")
ROUTE_POINTER = "/metadata/annotations/" + ROUTE_ANNOTATION.replace("/", "~1")
_LONGEST_NAME = 254
_LONGEST_CAUSE = 500
_LONGEST_REFUSAL = 900
# A refused pod has a new name at each attempt. Cutting it off keeps the message the same.
_BEFORE_THE_SERVERS_WORDS = re.compile(r'^(.*?[Pp]ods? "[^"]*" is |.*?Error creating: )')


class Indexing(NamedTuple):
    """How a kind numbers its replicas. Such a kind removes the highest index first."""

    label: str
    first: int = 0
    pod_prefix: str = ""
    lost: int = 0
    """How many replicas have failed, and will not be made again."""


class Leader(NamedTuple):
    """A job's head pod: the launcher, master or head without which the workers do nothing."""

    selector: Selector
    template: Template | None
    stays_when_parked: bool = False
    must_go_first: bool = False
    """The job must not be resumed while an old head pod is left."""


class Scaling(NamedTuple):
    """What matters about a workload for resizing it, in the same terms for every kind.

    A workload is `draining` when it is ending or being deleted, and so must be left as it is. A
    `refusal` says why the workload cannot be resized at all.
    """

    replicas: int
    selector: Selector | None
    template: Template | None
    fields: Mapping[str, object]
    """By JSON Pointer, the value of each field that a resize depends on. None means absent."""
    limits: Limits = Limits()
    pods_per_replica: int = 1
    draining: bool = False
    outcome: Outcome | None = None
    refusal: Problem | None = None
    self_counted: int = 0
    """How many replicas the workload says it has, if there is no selector to count its pods by."""
    shards: int = 0
    indexing: Indexing | None = None
    leader: Leader | None = None
    starts_in_turn: bool = False
    keeps_pods_at_its_end: bool = False
    trouble: Problem | None = None
    """What the workload's controller says about any pods that it could not create."""
    awaits_admission: bool = False
    """Kueue has suspended the workload."""
    failed_pods: int = 0
    """How many failed pods the workload's controller has counted, whoever was at fault."""
    ends_with_index_0: bool = False
    """The workload has succeeded once its replica 0 has, whatever the other replicas do."""
    runs_copies: bool = False
    """Nothing in the workload shows that its replicas divide the work between them."""
    refusal_if_resumed: Problem | None = None
    """For a suspended Job: why it could not be resized even if it were not suspended."""
    starts_after_others: bool = False
    """Its controller makes no worker until other pods of the workload are ready or have ended."""
    pod_maker: str = ""
    """The uid of the object whose Events tell of refused pods, if that is not the workload."""
    is_winding_up: bool = False
    """It is draining only because some pods have finished. Its result is not yet decided."""


class Workload(NamedTuple):
    """An object of a resizable kind. `scaling` is read only if it consents to some MalleableJob."""

    kind: "Kind"
    namespace: str
    name: str
    uid: str
    consents_to: str | None = None
    scaling: Scaling | None = None
    last_writer: str = ""
    resized_at: float = 0.0
    pool: str | None = None
    """Set if the workload consents by the pool label, which asks for a MalleableJob of its name."""
    family: str = ""
    controller: tuple[str, str] | None = None
    """The group and kind of the object that made this workload."""
    created_at: float = 0.0
    width: Width | Problem | None = None
    """What the annotations of a labelled workload say of its width, or what is wrong with them."""
    named_pools: NamedPools | None = None
    """The pools among which the annotations of a labelled workload leave a choice."""
    route: StoredRoute | None = None
    awaits_route: bool = False
    """The workload is a Job that is suspended only until the operator starts it in some pool."""
    is_in_a_queue: bool = False
    child: ChildJob | None = None
    """Set for a Job that a JobSet has made."""
    warning: Problem | None = None
    """Names the annotations of a labelled workload that are ignored."""
    is_a_rerun: bool = False

    def __str__(self) -> str:
        return f"{self.kind.resource.kind}/{self.name}"


class Kind(ABC):
    """The adapter for one kind of workload."""

    resource: Resource
    ends_itself: bool
    count_field: tuple[str, ...]
    """Where the replica count lives, for finding out who else writes it."""
    subresource = ""
    delays_replacements = False
    """Whether the kind's controller waits ever longer to replace pods that have failed."""
    moves_only_while_suspended = False
    """Whether the API server lets its pod template change only while spec.suspend is set."""
    why_routed_once = ""
    """Why a workload of this kind stays in the first pool that it is routed to, if it must."""

    @abstractmethod
    def scaling_of(self, item: Json) -> Scaling: ...

    @abstractmethod
    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        """The fields to set, by JSON Pointer, for that many replicas. 0 parks the workload."""

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        """JSON Pointers to the pod specs that must be in the job's pool, with the workers' first.
        Empty if the operator cannot change them, so that the workload cannot be routed."""
        return ()

    def needs_settled_pods(self, *, to_grow: bool) -> bool:
        """Whether the controller goes wrong in a resize while pods of the last resize are left."""
        return False

    def lasting_refusal(self, scaling: Scaling, error: ApiError) -> str | None:
        """The cause, if this answer to a resize shows that every other would be refused too."""
        return None

    def after_write(self, scaling: Scaling, answer: Json) -> Scaling:
        return self.scaling_of(answer)

    def read(self, item: Json, _previous: Workload | None = None) -> Workload:
        metadata = item["metadata"]
        workload = Workload(self, metadata["namespace"], metadata["name"], metadata["uid"])
        pool = labelled_pool(item)
        consent = metadata["name"] if pool else annotation(item, CONSENT_ANNOTATION)
        if consent is None:
            return workload
        try:
            scaling = self.scaling_of(item)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            scaling = refused(Reason.NOT_RESIZABLE, f"it is malformed ({error!r:.200})")
        width = read_width(item) if pool else None
        named, route = read_named_pools(item, pool) if pool else None, read_route(item)
        for found in (route, named, width):
            if isinstance(found, Problem):
                scaling = scaling._replace(refusal=found)
        if refusal := kueue.refusal(item, self.resource.kind):
            scaling = scaling._replace(refusal=refusal)
        if "deletionTimestamp" in metadata:
            scaling = scaling._replace(draining=True, is_winding_up=False)
        image = scaling.template.image if scaling.template else ""
        write = self._last_write(metadata)
        return workload._replace(
            consents_to=consent[:_LONGEST_NAME],
            scaling=scaling,
            last_writer=write.get("manager", ""),
            resized_at=end_of_second(write["time"]) if "time" in write else 0.0,
            pool=pool,
            family=labels_of(item).get(FAMILY_LABEL)
            or family_of(metadata["name"], image, metadata.get("generateName", "")),
            controller=controller_of(metadata),
            created_at=parse_time(metadata["creationTimestamp"]),
            width=width,
            named_pools=None if isinstance(named, Problem) else named,
            route=None if isinstance(route, Problem) else route,
            is_in_a_queue=kueue.QUEUE_LABEL in (metadata.get("labels") or ()),
            warning=unknown_annotations(item) if pool else None,
            is_a_rerun=annotation(item, REPLACES_ANNOTATION) is not None,
        )

    def _last_write(self, metadata: Json) -> Json:
        entries = metadata.get("managedFields") or ()
        owners = [entry for entry in entries if self._owns_count(entry.get("fieldsV1"))]
        return max(owners, key=lambda entry: entry.get("time", ""), default={})

    def _owns_count(self, fields: Json | None) -> bool:
        for name in self.count_field:
            fields = (fields or {}).get(f"f:{name}")
        return fields is not None


def labelled_pool(item: Json) -> str | None:
    """The pool label's value. None if the consent annotation, which overrides the label, is set."""
    if annotation(item, CONSENT_ANNOTATION) is not None:
        return None
    return (item["metadata"].get("labels") or {}).get(POOL_LABEL) or None


def controller_of(metadata: Json) -> tuple[str, str] | None:
    for owner in metadata.get("ownerReferences") or ():
        if owner.get("controller"):
            return owner["apiVersion"].rpartition("/")[0], owner["kind"]
    return None


def other_manager(spec: Json, own_controller: str) -> Problem | None:
    if (manager := spec.get("managedBy")) in (None, own_controller):
        return None
    why = f"its managedBy hands it to {quoted(manager, 63)}, which may run it in another cluster"
    return Problem(Reason.OTHER_SCALER, why)


def pods_refused(complaint: str) -> Problem:
    """The Problem to show for a controller's complaint that it cannot create a pod."""
    words = _BEFORE_THE_SERVERS_WORDS.sub("", complaint[: 2 * _LONGEST_REFUSAL])
    return Problem(Reason.PODS_NOT_CREATED, f"Its pods were refused: {words[:_LONGEST_REFUSAL]}")


def refused(reason: Reason, why: str) -> Scaling:
    return Scaling(0, None, None, {}, refusal=Problem(reason, why))


def outcome_of(item: Json, success: str) -> Outcome | None:
    conditions = true_conditions(item)
    ending = conditions.get(success) or conditions.get("Failed")
    if ending is None:
        return None
    stamp = ending.get("lastTransitionTime")
    cause = ": ".join(filter(None, (ending.get("reason"), ending.get("message"))))
    return Outcome(
        success in conditions, end_of_second(stamp) if stamp else None, cause[:_LONGEST_CAUSE]
    )


def index_of(pod: Pod, indexing: Indexing | None) -> int | None:
    text = pod.labels.get(indexing.label, "") if indexing else ""
    index = int(text) - indexing.first if indexing and text.isdecimal() else -1
    return index if index >= 0 else None


def resize_patch(workload: Workload, scaling: Scaling, replicas: int) -> list[Json]:
    """A JSON Patch that sets the count, provided that the workload is as it was read.

    The patch tests single fields, because a busy workload's resourceVersion changes too often.
    """
    expected: dict[str, object] = {"/metadata/uid": workload.uid, **scaling.fields}
    if not workload.kind.subresource:
        pointer = _POOL_POINTER if workload.pool else _CONSENT_POINTER
        expected[pointer] = workload.pool or workload.consents_to
        if workload.route:
            expected[ROUTE_POINTER] = workload.route.text
    changes = workload.kind.changes(scaling, replicas)
    return [
        *({"op": "test", "path": path, "value": value} for path, value in expected.items()),
        *({"op": "add", "path": path, "value": value} for path, value in changes.items()),
    ]
