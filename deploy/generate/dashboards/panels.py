"""The few kinds of panel that the dashboards use, each styled once."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import NamedTuple, TypeAlias, TypeVar

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    heatmap,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Panel: TypeAlias = (
    bargauge.Panel
    | heatmap.Panel
    | stat.Panel
    | statetimeline.Panel
    | table.Panel
    | timeseries.Panel
)
_Panel = TypeVar("_Panel", bound=Panel)

DATASOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")

# Grafana's names for units.
COUNT = "short"
SECONDS = "s"
FRACTION = "percentunit"
TIMES = "suffix:x"
PER_MINUTE = "suffix:/min"
BYTES = "bytes"

_LABEL_TITLES = {"pool": "Pool", "job_namespace": "Namespace", "malleablejob": "Job"}


class Column(NamedTuple):
    title: str
    unit: str
    query: str


def figure(
    title: str,
    description: str,
    unit: str,
    query: str,
    colours: Sequence[tuple[float | None, str]] = ((None, "text"),),
) -> stat.Panel:
    """One number. It takes each colour from the value beside it upwards."""
    panel = _described(stat.Panel(), title, description, unit, [_query(query).instant()])
    return (
        panel.height(4)
        .graph_mode(style.BigValueGraphMode.NONE)
        .color_mode(style.BigValueColorMode.VALUE)
        .reduce_options(_latest())
        .thresholds(_thresholds(colours))
    )


def graph(title: str, description: str, unit: str, series: Mapping[str, str]) -> timeseries.Panel:
    """`series` maps each legend to its query."""
    queries = [_query(query).range().legend_format(legend) for legend, query in series.items()]
    tooltip = common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI)
    return (
        _described(timeseries.Panel(), title, description, unit, queries)
        .min(0)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(_legend())
        .tooltip(tooltip.sort(style.SortOrder.DESCENDING))
    )


def steps(title: str, description: str, unit: str, series: Mapping[str, str]) -> timeseries.Panel:
    """For a count, which holds until it changes."""
    panel = graph(title, description, unit, series).show_points(style.VisibilityMode.NEVER)
    return panel.line_interpolation(style.LineInterpolation.STEP_AFTER)


def stack(title: str, description: str, unit: str, series: Mapping[str, str]) -> timeseries.Panel:
    stacking = common.StackingConfig().mode(style.StackingMode.NORMAL).group("A")
    return steps(title, description, unit, series).stacking(stacking).fill_opacity(70)


def bars(title: str, description: str, unit: str, label: str, query: str) -> bargauge.Panel:
    """A bar for each value of `label`."""
    queries = [_query(query).instant()]
    return (
        _described(bargauge.Panel(), title, description, unit, queries)
        .min(0)
        # Not a legend, which leaves a lone bar unnamed.
        .display_name("${__field.labels." + label + "}")
        .orientation(style.VizOrientation.HORIZONTAL)
        .display_mode(style.BarGaugeDisplayMode.BASIC)
        .reduce_options(_latest())
        .thresholds(_thresholds([(None, "blue")]))
    )


def heat_map(title: str, description: str, unit: str, buckets: str) -> heatmap.Panel:
    """`buckets` gives cumulative counts by `le`, and `unit` is that of the bounds."""
    queries = [_query(buckets).range().format(PromQueryFormat.HEATMAP).legend_format("{{le}}")]
    colours = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Oranges")
    return (
        _described(heatmap.Panel(), title, description, COUNT, queries)
        .max_data_points(60)
        .calculate(False)
        .color(colours.steps(64))
        .y_axis(heatmap.YAxisConfig().unit(unit))
        .mode(style.TooltipDisplayMode.SINGLE)
    )


def job_table(title: str, description: str, columns: Sequence[Column]) -> table.Panel:
    """A row for each job, in falling order of the first column."""
    queries = [_query(each.query).instant().format(PromQueryFormat.TABLE) for each in columns]
    # Grafana names a query's column after its refId, unless it is the only one.
    titles = _LABEL_TITLES | {"Value": columns[0].title}
    for ref, column in zip(ascii_uppercase, columns, strict=False):
        titles[f"Value #{ref}"] = column.title
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {field: index for index, field in enumerate(titles)},
        "renameByName": titles,
    }
    panel = (
        _described(table.Panel(), title, description, COUNT, queries)
        .with_transformation(model.DataTransformerConfig(id_val="merge", options={}))
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=layout))
        .sort_by([common.TableSortByFieldState().display_name(columns[0].title).desc(True)])
    )
    for each in columns:
        panel.override_by_name(each.title, [model.DynamicConfigValue("unit", each.unit)])
    return panel


def timeline(
    title: str, description: str, legend: str, query: str, states: Mapping[int, tuple[str, str]]
) -> statetimeline.Panel:
    """`states` gives each value a name and a colour."""
    queries = [_query(query).range().legend_format(legend)]
    names = {
        str(value): model.ValueMappingResult(text=text, color=colour)
        for value, (text, colour) in states.items()
    }
    return (
        _described(statetimeline.Panel(), title, description, "none", queries)
        .height(5)
        .mappings([model.ValueMap(options=names)])
        # Under the default scheme Grafana shows ranges of thresholds in place of the names.
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED))
        .legend(_legend().show_legend(False))
    )


def _described(
    panel: _Panel, title: str, description: str, unit: str, queries: Sequence[prometheus.Dataquery]
) -> _Panel:
    for ref, query in zip(ascii_uppercase, queries, strict=False):
        panel.with_target(query.ref_id(ref))
    panel.title(title).description(description).datasource(DATASOURCE).unit(unit).height(8)
    return panel


def _query(expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(DATASOURCE).expr(expression)


def _latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().display_mode(style.LegendDisplayMode.LIST)
    return legend.placement(style.LegendPlacement.BOTTOM).show_legend(True)


def _thresholds(colours: Sequence[tuple[float | None, str]]) -> dashboard.ThresholdsConfig:
    levels = [model.Threshold(value, colour) for value, colour in colours]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(levels)
