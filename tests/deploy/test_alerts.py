"""Each alert is explained and tested. tests/e2e runs those tests, with promtool."""

import re

import pytest

from tests.deploy.sources import DEPLOY, ROOT, alerts, read_yaml

each_alert = pytest.mark.parametrize("alert", alerts(), ids=lambda alert: alert["alert"])


def test_the_runbook_has_an_entry_for_each_alert_and_no_other():
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert entries == [alert["alert"] for alert in alerts()]


@each_alert
def test_it_links_to_its_entry(alert):
    assert alert["annotations"]["runbook_url"] == f"docs/runbook.md#{alert['alert'].lower()}"


@each_alert
def test_it_has_a_case_that_fires_and_one_that_must_not(alert):
    fires = {
        bool(check.get("exp_alerts"))
        for path in DEPLOY.glob("alerts/tests/*.yaml")
        for case in read_yaml(path)["tests"]
        for check in case["alert_rule_test"]
        if check["alertname"] == alert["alert"]
    }
    assert fires == {True, False}


@each_alert
def test_every_selector_has_the_job_that_the_chart_replaces(alert):
    starts = re.findall(r"\bhesrpt_\w+(.{0,13})", re.sub(r"\{\s+", "{", alert["expr"]))
    assert set(starts) == {'{job="hesrpt"'}
