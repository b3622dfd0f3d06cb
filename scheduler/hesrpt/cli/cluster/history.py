"""The Jobs that a cluster still has, as a trace."""

from http import HTTPStatus
from pathlib import Path

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.resources import NODES, Json
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.cli.cluster.options import connected
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.kubernetes_jobs import read_jobs
from hesrpt.study.traces.record import Trace


def cluster_trace(
    kubeconfig: Path | None, context: str | None, namespace: str | None, names: ColumnNames
) -> Trace:
    with connected(kubeconfig, context, needs_crds=False) as api:
        jobs = [(0, job) for job in api.items(BatchJob.resource.path(namespace))]
        try:
            nodes = [node for node in api.items(NODES.path()) if _takes_jobs(node)]
        except ApiError as error:
            if error.status != HTTPStatus.FORBIDDEN:
                raise
            nodes = []
    source = Source(Path(f"namespace {namespace}" if namespace else "the cluster"), "")
    if not jobs:
        raise source.error("it has no Jobs; those that ended may have been deleted by their TTLs")
    trace = read_jobs(source, jobs, names, nodes)
    trace.notes.append("Jobs that have been deleted, as by a TTL, are missing from the load.")
    return trace


def _takes_jobs(node: Json) -> bool:
    taints = (node.get("spec") or {}).get("taints") or ()
    return not any(taint["key"] == "node-role.kubernetes.io/control-plane" for taint in taints)
