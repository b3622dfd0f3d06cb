"""The files under deploy/, parsed."""

import json
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def read_yaml(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def dashboards():
    return {path.stem: json.loads(path.read_text()) for path in DEPLOY.glob("dashboards/*.json")}


def panels(dashboard):
    """Without the rows, which are only headings."""
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]


def variables(dashboard):
    return {variable["name"]: variable for variable in dashboard["templating"]["list"]}


def queries(dashboard):
    """Of its panels and of its variables."""
    return [target["expr"] for panel in panels(dashboard) for target in panel["targets"]] + [
        each["query"] for each in variables(dashboard).values() if each["type"] == "query"
    ]


def alerts():
    return [rule for group in read_yaml("alerts/rules.yaml")["groups"] for rule in group["rules"]]
