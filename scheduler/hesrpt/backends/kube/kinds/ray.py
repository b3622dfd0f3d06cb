"""The adapter for a RayCluster, of which one worker group is resized.

If the cluster has several groups, an annotation names the group. Ray's head pod keeps running while
the group is parked.
"""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Kind, Leader, Scaling, other_manager, refused
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.control.snapshot import Limits
from hesrpt.model.manifest import GROUP
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector
from hesrpt.model.speedup import MAX_REPLICAS

WORKER_GROUP_ANNOTATION = f"{GROUP}/worker-group"


class RayCluster(Kind):
    resource = Resource("ray.io/v1", "rayclusters", "RayCluster")
    ends_itself = False
    count_field = ("spec", "workerGroupSpecs")

    def scaling_of(self, item: Json) -> Scaling:
        spec, chosen = item["spec"], annotation(item, WORKER_GROUP_ANNOTATION)
        groups = [
            (index, group)
            for index, group in enumerate(spec.get("workerGroupSpecs") or ())
            if chosen in (None, group["groupName"])
        ]
        if len(groups) != 1:
            why = f"name one of its worker groups in the annotation {WORKER_GROUP_ANNOTATION}"
            return refused(Reason.NOT_RESIZABLE, why)
        [(index, group)] = groups
        lowest, highest = group.get("minReplicas", 0), group.get("maxReplicas", MAX_REPLICAS)
        labels = {
            "ray.io/cluster": item["metadata"]["name"],
            "ray.io/group": group["groupName"],
            "ray.io/node-type": "worker",
        }
        heads = {"ray.io/cluster": item["metadata"]["name"], "ray.io/node-type": "head"}
        head = read_template((spec.get("headGroupSpec") or {}).get("template"))
        place = f"/spec/workerGroupSpecs/{index}"
        return Scaling(
            # KubeRay silently keeps the count within the group's bounds.
            min(max(group.get("replicas", 0), lowest), highest),
            Selector.of_labels(labels),
            read_template(group.get("template")),
            # The name guards against the list having been reordered.
            {f"{place}/groupName": group["groupName"], f"{place}/replicas": group.get("replicas")},
            Limits(max(1, lowest), min(highest, MAX_REPLICAS), zero_is_safe=not lowest),
            pods_per_replica=max(1, group.get("numOfHosts", 1)),
            refusal=_refusal(spec, group),
            leader=Leader(Selector.of_labels(heads), head, stays_when_parked=True),
        )

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        return {path: replicas for path in scaling.fields if path.endswith("/replicas")}

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        counts = (path for path in scaling.fields if path.endswith("/replicas"))
        return tuple(path.removesuffix("replicas") + "template/spec" for path in counts)


def _refusal(spec: Json, group: Json) -> Problem | None:
    if spec.get("enableInTreeAutoscaling"):
        why = "Ray's autoscaler manages it; turn off enableInTreeAutoscaling"
        return Problem(Reason.OTHER_SCALER, why)
    if spec.get("suspend") or group.get("suspend"):
        return Problem(Reason.TARGET_SUSPENDED, "it is suspended; set its suspend to false")
    return other_manager(spec, "ray.io/kuberay-operator")
