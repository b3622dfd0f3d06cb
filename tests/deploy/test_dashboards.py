"""What can be checked of a dashboard without Grafana. tests/e2e runs the queries."""

import json
import re
from itertools import product

import pytest

from tests.deploy.sources import dashboards, panels, queries, variables

BUILT_IN = {"__range", "__rate_interval", "__all", "__field"}
UNITS = {"short", "none", "s", "bytes", "percentunit", "dateTimeAsIso", "suffix:x", "suffix:/min"}


@pytest.fixture(params=["slowdown", "health"])
def dashboard(request):
    return dashboards()[request.param]


def are_distinct(values):
    return len(values) == len(set(values)) > 0


def test_dashboards_can_be_provisioned_side_by_side():
    boards = dashboards().values()
    assert are_distinct([board["uid"] for board in boards])
    for board in boards:
        assert len(board["uid"]) <= 40
        assert board.get("id") is None
        assert "__inputs" not in board


def test_ids_titles_and_ref_ids_are_unique(dashboard):
    assert are_distinct([panel["id"] for panel in dashboard["panels"]])
    assert are_distinct([panel["title"] for panel in panels(dashboard)])
    for panel in panels(dashboard):
        refs = [target["refId"] for target in panel["targets"]]
        assert are_distinct(refs), panel["title"]
        assert all(refs), panel["title"]


def test_panels_tile_the_grid_with_no_overlap_and_no_hole(dashboard):
    cells = [
        cell
        for box in (panel["gridPos"] for panel in dashboard["panels"])
        for cell in product(
            range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"])
        )
    ]
    height = max(y for _, y in cells) + 1
    assert sorted(cells) == list(product(range(24), range(height)))


def test_every_panel_has_a_description_and_known_units(dashboard):
    for panel in panels(dashboard):
        config = panel["fieldConfig"]
        overrides = [each for rule in config["overrides"] for each in rule["properties"]]
        units = {each["value"] for each in overrides if each["id"] == "unit"}
        assert units | {config["defaults"]["unit"]} <= UNITS, panel["title"]
        assert panel["description"].endswith("."), panel["title"]


def test_everything_reads_from_the_chosen_data_source(dashboard):
    readers = [each for panel in panels(dashboard) for each in (panel, *panel["targets"])]
    readers += [each for each in variables(dashboard).values() if each["type"] == "query"]
    for reader in readers:
        assert reader["datasource"] == {"type": "prometheus", "uid": "${datasource}"}
    assert variables(dashboard)["datasource"]["type"] == "datasource"


def test_the_variables_used_are_the_variables_defined(dashboard):
    used = set(re.findall(r"\$\{?(\w+)", json.dumps(dashboard)))
    used |= {panel["repeat"] for panel in panels(dashboard) if "repeat" in panel}
    assert used - BUILT_IN == variables(dashboard).keys()


def test_a_variable_with_several_values_is_matched_as_a_pattern(dashboard):
    several = {name for name, variable in variables(dashboard).items() if variable["multi"]}
    matchers = set(re.findall(r'(=~?)"\$(\w+)"', " ".join(queries(dashboard))))
    assert {(operator, name in several) for operator, name in matchers} == {
        ("=~", True),
        ("=", False),
    }


def test_no_panel_mixes_two_installs(dashboard):
    for panel in panels(dashboard):
        for target in panel["targets"]:
            starts = re.findall(r"\b(?:hesrpt|process)_\w+(.{0,11})", target["expr"])
            assert set(starts) == {'{job="$job"'}, panel["title"]
