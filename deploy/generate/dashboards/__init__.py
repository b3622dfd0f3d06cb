"""The Grafana dashboards, as code."""

from deploy.generate.dashboards import health, slowdown
from deploy.generate.dashboards.board import to_json


def render() -> dict[str, str]:
    """The text of each file, by its name."""
    return {"slowdown.json": to_json(slowdown.board()), "health.json": to_json(health.board())}
