"""The adapter for a DaskWorkerGroup, whose pods are found by label: its /scale has no selector."""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Scaling
from hesrpt.backends.kube.kinds.scalable import Scalable, scale_fields
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector


class DaskWorkerGroup(Scalable):
    count_field = ("spec", "worker", "replicas")

    def __init__(self) -> None:
        super().__init__(Resource("kubernetes.dask.org/v1", "daskworkergroups", "DaskWorkerGroup"))

    def scaling_of(self, item: Json) -> Scaling:
        worker, name = item["spec"]["worker"], item["metadata"]["name"]
        labels = {"dask.org/workergroup-name": name, "dask.org/component": "worker"}
        unset = Problem(Reason.NOT_RESIZABLE, "its /scale needs spec.worker.replicas to be set")
        return Scaling(
            worker.get("replicas", 0),
            Selector.of_labels(labels),
            read_template(worker),
            scale_fields(worker.get("replicas", 0)),
            refusal=None if "replicas" in worker else unset,
        )
