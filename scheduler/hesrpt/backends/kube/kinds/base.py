"""What an adapter says about a workload, and what all kinds have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.client.times import end_of_second, parse_time
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.records.families import family_of
from hesrpt.backends.kube.records.metadata import annotation, labels_of, true_conditions
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.templates import Template
from hesrpt.control.snapshot import Limits, Outcome
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import CONSENT_ANNOTATION, FAMILY_LABEL, POOL_LABEL
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_CONSENT_POINTER = "/metadata/annotations/" + CONSENT_ANNOTATION.replace("/", "~1")
_POOL_POINTER = "/metadata/labels/" + POOL_LABEL.replace("/", "~1")
_LONGEST_NAME = 254
_LONGEST_CAUSE = 500
_LONGEST_REFUSAL = 900
# The refused pod's name is new at each attempt, and would make the message new too.
_BEFORE_THE_SERVERS_WORDS = re.compile(r'^(.*?[Pp]ods? "[^"]*" is |.*?Error creating: )')


class Indexing(NamedTuple):
    """For a kind whose replicas are numbered, and which removes the highest first."""

    label: str
    first: int = 0
    pod_prefix: str = ""
    lost: int = 0
    """How many have failed, and will not be made again."""


class Leader(NamedTuple):
    """A launcher, master or head, without which the workers do nothing."""

    selector: Selector
    template: Template | None
    stays_when_parked: bool = False
    must_go_first: bool = False
    """The job must not be resumed while an old one is left."""


class Scaling(NamedTuple):
    """A workload's state, in the terms of resizing it."""

    replicas: int
    selector: Selector | None
    template: Template | None
    fields: Mapping[str, object]
    """The present value, by JSON Pointer, of each field that a resize rests on. None is absent."""
    limits: Limits = Limits()
    pods_per_replica: int = 1
    draining: bool = False
    outcome: Outcome | None = None
    refusal: Problem | None = None
    self_counted: int = 0
    """How many replicas it says it has, for want of a selector to count its pods by."""
    shards: int = 0
    indexing: Indexing | None = None
    leader: Leader | None = None
    starts_in_turn: bool = False
    keeps_pods_at_its_end: bool = False
    trouble: Problem | None = None
    """What its controller says of any pods that it has not made."""
    awaits_admission: bool = False
    """Kueue has suspended it."""
    failed_pods: int = 0
    """How many its controller has counted, whoever's fault they were."""
    ends_with_index_0: bool = False
    """It has succeeded once that replica has, whatever the others do."""


class Workload(NamedTuple):
    """Only a workload that consents to some MalleableJob is read as far as its `scaling`."""

    kind: "Kind"
    namespace: str
    name: str
    uid: str
    consents_to: str | None = None
    scaling: Scaling | None = None
    last_writer: str = ""
    resized_at: float = 0.0
    pool: str | None = None
    """Set if it consents by the pool label, which asks for a MalleableJob of its own name."""
    family: str = ""
    controller: tuple[str, str] | None = None
    """The group and kind of the object that made it."""
    created_at: float = 0.0

    def __str__(self) -> str:
        return f"{self.kind.resource.kind}/{self.name}"


class Kind(ABC):
    resource: Resource
    ends_itself: bool
    count_field: tuple[str, ...]
    """Where the replica count lives, for finding out who else writes it."""
    subresource = ""
    delays_replacements = False
    """Whether its controller waits ever longer to replace pods that have failed."""

    @abstractmethod
    def scaling_of(self, item: Json) -> Scaling: ...

    @abstractmethod
    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        """The fields to set, by JSON Pointer, to give it that many replicas. 0 parks it."""

    def needs_settled_pods(self, *, to_grow: bool) -> bool:
        """Whether its controller goes wrong if resized while the last resize's pods are there."""
        return False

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
        if refusal := kueue.refusal(item, self.resource.kind):
            scaling = scaling._replace(refusal=refusal)
        if "deletionTimestamp" in metadata:
            scaling = scaling._replace(draining=True)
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
            controller=_controller_of(metadata),
            created_at=parse_time(metadata["creationTimestamp"]),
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
    """The annotation comes first: it names a MalleableJob that someone has written."""
    if annotation(item, CONSENT_ANNOTATION) is not None:
        return None
    return (item["metadata"].get("labels") or {}).get(POOL_LABEL) or None


def _controller_of(metadata: Json) -> tuple[str, str] | None:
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
    """From a controller's complaint that it cannot create a pod."""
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
    """Tests the uid and the fields themselves: a busy workload's resourceVersion seldom holds."""
    expected: dict[str, object] = {"/metadata/uid": workload.uid, **scaling.fields}
    if not workload.kind.subresource:
        pointer = _POOL_POINTER if workload.pool else _CONSENT_POINTER
        expected[pointer] = workload.pool or workload.consents_to
    changes = workload.kind.changes(scaling, replicas)
    return [
        *({"op": "test", "path": path, "value": value} for path, value in expected.items()),
        *({"op": "add", "path": path, "value": value} for path, value in changes.items()),
    ]
