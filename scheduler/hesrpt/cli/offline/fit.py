"""`hesrpt fit`: from measured scaling to a `speedup` block."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesrpt.cli.offline import output as out
from hesrpt.cli.options import Format, Output, print_data
from hesrpt.cli.terminal import console
from hesrpt.study.fitting.quantity import Batch, Quantity

if TYPE_CHECKING:
    from hesrpt.study.fitting.curves import Fit
    from hesrpt.study.fitting.scaling import ScalingFits

_MOST_BLOCKS_SHOWN = 4


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Widths against times, throughputs or speedups.")
    ],
    kind: Annotated[
        Quantity | None, typer.Option(help="What the values are, if the table does not show it.")
    ] = None,
    width: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of replica counts.")
    ] = None,
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of measurements.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Use only these rows. May be repeated."),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="A,B|none", help="The columns that tell one job from another."),
    ] = None,
    report: out.Report = None,
    output: Output = Format.TABLE,
    batch: Annotated[
        Batch | None, typer.Option(help="Whether the work measured is fixed in all, or for each.")
    ] = None,
    table: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Which table of a Markdown page.")
    ] = None,
) -> None:
    """Fit a speedup curve to a job's measured scaling."""
    from hesrpt.study.fitting.scaling import Selection, fit_table
    from hesrpt.study.reading.source import printable, read_source

    out.check_report_path(report, file)
    columns = None if by is None else [] if by.lower() == "none" else by.split(",")
    selection = Selection(width, value, kind, where or (), columns, batch, table)
    scaling = fit_table(read_source(file), selection)
    out.print_notes(scaling.notes)
    if report:
        from hesrpt.study.reports.fitting import fitting_page

        out.write_report(report, fitting_page(printable(file.name), scaling))
    if output is Format.TABLE:
        _print_table(scaling)
    else:
        print_data(_as_data(scaling), output)


def _print_table(scaling: "ScalingFits") -> None:
    from rich.text import Text

    from hesrpt.cli.offline.tables import plain_table
    from hesrpt.study.fitting.advice import FIGURE_TITLES, figures_of, group_titles, paste_block

    table = plain_table(group_titles(scaling), FIGURE_TITLES)
    for group, each in scaling.fits.items():
        table.add_row(*map(Text, (*(value for _, value in group), *figures_of(each))))
    screen = console()
    screen.print(table)
    if len(scaling.fits) > _MOST_BLOCKS_SHOWN:
        screen.print("\nFor a group's speedup block, choose it with --where COLUMN=VALUE.")
        return
    for group, each in scaling.fits.items():
        screen.print(f"\n{paste_block(group, each)}", soft_wrap=True)


def _as_data(scaling: "ScalingFits") -> dict[str, Any]:
    groups = [{"group": dict(group)} | _fit_as_data(each) for group, each in scaling.fits.items()]
    return _fit_as_data(scaling.overall) | {"values": str(scaling.quantity), "groups": groups}


def _fit_as_data(fitted: "Fit") -> dict[str, Any]:
    return {
        "p": round(fitted.p, 6),
        "p_error": round(fitted.power_law.error, 6),
        "amdahl": round(fitted.amdahl, 6),
        "amdahl_error": round(fitted.amdahls_law.error, 6),
        "best": fitted.best,
        "reason": fitted.reason,
        "remarks": list(fitted.remarks),
        "speedup": fitted.block,
    }
