"""Each alert is explained and tested. tests/e2e runs those tests, with promtool."""

import re
from urllib.parse import urlsplit

import pytest
import urllib3

from hesrpt.metrics.server import new_registry, serve
from tests.deploy.sources import DEPLOY, ROOT, alerts, read_yaml

each_alert = pytest.mark.parametrize("alert", alerts(), ids=lambda alert: alert["alert"])


def test_the_runbook_has_an_entry_for_each_alert_and_no_other():
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert entries == [alert["alert"] for alert in alerts()]


@each_alert
def test_it_links_to_its_entry(alert):
    link = urlsplit(alert["annotations"]["runbook_url"])
    server = serve("127.0.0.1:0", new_registry(), lambda: None, lambda: None)
    try:
        page = urllib3.request("GET", f"http://127.0.0.1:{server.server_address[1]}{link.path}")
    finally:
        server.shutdown()
        server.server_close()

    assert (link.scheme, page.headers["Content-Type"]) == ("http", "text/html; charset=utf-8")
    assert f'<h2 id="{link.fragment}">{alert["alert"]}</h2>' in page.data.decode()
    assert alert["labels"]["namespace"] == "hesrpt-system"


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
