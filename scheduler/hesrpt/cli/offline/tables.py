"""Results as tables for a terminal. Cells are `Text`, so that users' words are never markup."""

from collections.abc import Iterable, Mapping

from rich import box
from rich.table import Table
from rich.text import Text

from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.study.measures import measures_for
from hesrpt.study.summary import Summary


def plain_table(labels: Iterable[str], figures: Iterable[str]) -> Table:
    """Columns of labels on the left, then columns of figures aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in labels:
        table.add_column(Text(title), overflow="fold")
    for title in figures:
        table.add_column(Text(title), justify="right", overflow="fold")
    return table


def comparison_table(
    summaries: Mapping[str, Summary],
    true_sizes: Summary | None = None,
    recorded: Summary | None = None,
) -> Table:
    """A row for each policy, with the best of each column picked out. It fits 80 columns."""
    measures = measures_for(summaries.values())
    table = plain_table(["Policy"], ("\n".join(each.title.rsplit(" ", 1)) for each in measures))
    table.columns[0].no_wrap = True
    if recorded:
        cells = (Text(each.shown(recorded)) for each in measures)
        table.add_row(Text("recorded"), *cells, style="italic")
    for policy, summary in summaries.items():
        cells = (
            Text(each.shown(summary), "bold green" if each.is_best(summary, summaries) else "")
            for each in measures
        )
        table.add_row(Text(policy), *cells)
        if true_sizes and policy == DEFAULT_POLICY:
            cells = (Text(each.shown(true_sizes)) for each in measures)
            table.add_row(Text("  true sizes"), *cells, style="dim")
    return table
