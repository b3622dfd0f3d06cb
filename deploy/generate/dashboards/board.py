"""What the dashboards share: their frame, their variables and their layout."""

from collections.abc import Mapping, Sequence
from itertools import count

from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from deploy.generate.dashboards.panels import DATASOURCE, Panel

_GRID_COLUMNS = 24


def new_board(
    name: str,
    title: str,
    description: str,
    variables: Sequence[Builder[model.VariableModel]],
    sections: Mapping[str, Sequence[Sequence[Panel]]],
) -> build.Dashboard:
    """Each section is a list of lines, and the panels of a line share its width equally."""
    siblings = build.DashboardLink("hesrpt").type(model.DashboardLinkType.DASHBOARDS)
    board = (
        build.Dashboard(f"hesrpt / {title}")
        .uid(f"hesrpt-{name}")
        .description(description)
        .tags(["hesrpt"])
        .time("now-6h", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(siblings.tags(["hesrpt"]).include_vars(True).keep_time(True))
        .variables([_datasource(), _install(), *variables])
    )
    ids = count(1)
    for heading, lines in sections.items():
        board.with_row(build.Row(heading).id(next(ids)))
        for line in lines:
            for panel in line:
                board.with_panel(panel.id(next(ids)).span(_GRID_COLUMNS // len(line)))
    return board


def to_json(board: build.Dashboard) -> str:
    return JSONEncoder(indent=2, sort_keys=True).encode(board.build()) + "\n"


def any_of(name: str, title: str, series: str) -> build.QueryVariable:
    """A choice among the values of the label `name`, all of them at first."""
    everything = model.VariableOption(selected=True, text="All", value="$__all")
    variable = _label_values(name, title, series)
    return variable.multi(True).include_all(True).all_value(".*").current(everything)


def window() -> build.IntervalVariable:
    """Jobs finish rarely, so $__rate_interval would mostly hold none."""
    spans, first = ("1m", "5m", "15m", "1h", "6h", "1d", "7d"), "1h"
    options = {span: model.VariableOption(span == first, span, span) for span in spans}
    return (
        build.IntervalVariable("window")
        .label("Window")
        .description("How far back each point of a moving figure looks.")
        .values(",".join(spans))
        .options(list(options.values()))
        .current(options[first])
    )


def _datasource() -> build.DatasourceVariable:
    # A variable, because the sidecar does not fill in the `__inputs` of an exported dashboard.
    return build.DatasourceVariable("datasource").label("Data source").type("prometheus")


def _install() -> build.QueryVariable:
    # One at a time: a dry-run beside a live install exports the same pools and jobs.
    return _label_values("job", "Install", "hesrpt_build_info")


def _label_values(name: str, title: str, series: str) -> build.QueryVariable:
    return (
        build.QueryVariable(name)
        .label(title)
        .datasource(DATASOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )
