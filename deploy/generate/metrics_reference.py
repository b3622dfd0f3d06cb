"""docs/reference/metrics.md, from the collectors that the operator registers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry
from prometheus_client.registry import Collector

from deploy.generate import markdown
from hesrpt.metrics.gauges import Gauges, Vitals
from hesrpt.metrics.history import History

_INTRO = """\
`hesrpt run` serves these at `/metrics`, beside the Prometheus client's `process_*` metrics.
[Dashboards](../dashboards.md) shows them, and says how to query them across two replicas."""

_SECTIONS = {
    "Jobs": "From the leader alone. A job's series vanish when it finishes or is deleted.",
    "Pools": "From the leader alone.",
    "Teams": "From the leader alone, for the pools that have [teams](../teams.md).",
    "History": "Each process counts what happened while it led, starting from 0.",
    "Process": "From every replica.",
}


class Metric(NamedTuple):
    name: str
    type: str
    labels: tuple[str, ...]
    help: str
    buckets: tuple[float, ...]


class _ListingRegistry(CollectorRegistry):
    def __init__(self) -> None:
        super().__init__()
        self.collectors: list[Collector] = []

    def register(self, collector: Collector) -> None:
        super().register(collector)
        self.collectors.append(collector)


def exported() -> list[Metric]:
    registry = _ListingRegistry()
    History(registry)
    registry.register(Gauges(lambda: Vitals(now=0.0, summary=None)))
    return [metric for collector in registry.collectors for metric in _metrics_of(collector)]


def render() -> str:
    metrics, blocks = exported(), [_INTRO]
    for title, note in _SECTIONS.items():
        rows = [
            (f"`{each.name}`", each.type, markdown.code_list(each.labels), each.help)
            for each in metrics
            if _section_of(each) == title
        ]
        blocks += [f"## {title}", note, markdown.table(("Name", "Type", "Labels", "Meaning"), rows)]
    bounds = [
        (f"`{each.name}`", ", ".join(f"{bound:g}" for bound in each.buckets))
        for each in metrics
        if each.buckets
    ]
    blocks += ["## Buckets", markdown.table(("Histogram", "Upper bounds"), bounds)]
    return markdown.page("Metrics", "scheduler/hesrpt/metrics", blocks)


def _metrics_of(collector: Any) -> Iterator[Metric]:
    # The client has no public way to ask for the labels of a metric that has no series yet.
    for family in collector.collect():
        labels = (family if hasattr(family, "_labelnames") else collector)._labelnames
        buckets = collector._upper_bounds[:-1] if family.type == "histogram" else ()
        name = f"{family.name}_total" if family.type == "counter" else family.name
        yield Metric(name, family.type, tuple(labels), family.documentation, tuple(buckets))


def _section_of(metric: Metric) -> str:
    if "team" in metric.labels:
        return "Teams"
    if metric.type != "gauge":
        return "History"
    if "malleablejob" in metric.labels:
        return "Jobs"
    return "Pools" if "pool" in metric.labels else "Process"
