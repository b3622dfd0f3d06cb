"""A query that names what the operator no longer exports is valid, and silently returns nothing."""

import re

import pytest

from deploy.generate.metrics_reference import exported
from hesrpt.control.status import Phase
from hesrpt.model.reasons import ConditionType, Reason
from tests.deploy.sources import alerts, dashboards, queries

PROMQL = "\n".join(
    [alert["expr"] for alert in alerts()]
    + [query for dashboard in dashboards().values() for query in queries(dashboard)]
)


def test_every_series_and_label_that_is_selected_is_exported():
    labels = {
        metric.name + suffix: {*metric.labels, "job"}
        for metric in exported()
        for suffix in (("_sum", "_count", "_bucket") if metric.type == "histogram" else ("",))
    }
    selectors = re.findall(r"\b(hesrpt_\w+)(\{[^}]*\})?", PROMQL)
    assert selectors
    for name, matchers in selectors:
        assert name in labels
        assert set(re.findall(r'(\w+)[=!]~?"', matchers)) <= labels[name], name


@pytest.mark.parametrize(
    ("label", "known"), [("phase", Phase), ("condition", ConditionType), ("reason", Reason)]
)
def test_every_label_value_that_is_selected_exists(label, known):
    patterns = re.findall(rf'\b{label}[=!]~?"([^"]*)"', PROMQL)
    assert patterns
    assert set("|".join(patterns).split("|")) <= set(known)
