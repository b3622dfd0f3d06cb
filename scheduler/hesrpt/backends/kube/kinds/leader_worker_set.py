"""The adapter for a LeaderWorkerSet, in which one replica is a whole group of pods.

The kind's /scale selects only the first pod of each group, so the pods are found by label.
"""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Indexing, Scaling
from hesrpt.backends.kube.kinds.scalable import Scalable, scale_fields, volume_refusal
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.model.selectors import Selector

_GROUP = "leaderworkerset.x-k8s.io"
_LABELS = "leaderworkerset.sigs.k8s.io"


class LeaderWorkerSet(Scalable):
    def __init__(self) -> None:
        super().__init__(Resource(f"{_GROUP}/v1", "leaderworkersets", "LeaderWorkerSet"))

    def scaling_of(self, item: Json) -> Scaling:
        spec, group = item["spec"], item["spec"]["leaderWorkerTemplate"]
        replicas, size = spec.get("replicas", 1), max(1, group.get("size", 1))
        only_pod = group.get("leaderTemplate") if size == 1 else None
        return Scaling(
            replicas,
            Selector.of_labels({f"{_LABELS}/name": item["metadata"]["name"]}),
            read_template(only_pod or group["workerTemplate"]),
            scale_fields(replicas),
            pods_per_replica=size,
            refusal=volume_refusal(group),
            indexing=Indexing(f"{_LABELS}/group-index"),
            starts_in_turn=spec.get("startupPolicy") == "LeaderReady",
        )
