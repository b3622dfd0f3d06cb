"""`hesrpt paper`: rerun the paper's experiments."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesrpt.cli.offline import output as out
from hesrpt.cli.options import Format, Output, print_data
from hesrpt.cli.terminal import console
from hesrpt.study.paper.plan import Experiment, Plan

if TYPE_CHECKING:
    from hesrpt.study.paper.experiments import Point, Results


def paper(
    only: Annotated[
        list[Experiment] | None, typer.Option(help="Run only this part. May be repeated.")
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, help="How many seeds each point is the median of.")
    ] = 5,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=2, max=100_000, show_default="500 offline, 1000 online", help="Jobs a run."
        ),
    ] = None,
    seed: out.Seed = 0,
    workers: out.Workers = None,
    report: out.Report = None,
    output: Output = Format.TABLE,
) -> None:
    """Rerun the heSRPT paper's experiments, and check its claims."""
    from hesrpt.study.paper.experiments import run_experiments

    out.check_report_path(report)
    sizes = {"offline_jobs": jobs, "online_jobs": jobs} if jobs else {}
    plan = Plan(only or tuple(Experiment), range(seed, seed + seeds), **sizes)
    with out.progress_bar("Simulating", plan.trials()) as advance:
        results = run_experiments(plan, workers or plan.trials(), advance)
    if report:
        from hesrpt.study.reports.paper import paper_page

        out.write_report(report, paper_page(results))
    if output is Format.TABLE:
        _print_tables(results)
    else:
        print_data(_as_data(results), output)


def _print_tables(results: "Results") -> None:
    from hesrpt.cli.offline.tables import plain_table
    from hesrpt.study.paper.claims import check_claims
    from hesrpt.study.paper.tables import claims_grid, result_grids

    screen = console()
    for grid in [*result_grids(results).values(), claims_grid(check_claims(results))]:
        table = plain_table(grid.header[: grid.labels], grid.header[grid.labels :])
        for row in grid.rows:
            table.add_row(*row)
        screen.print(grid.title, style="bold")
        screen.print(grid.method, table, "", sep="\n")


def _as_data(results: "Results") -> dict[str, Any]:
    from hesrpt.study.paper.claims import check_claims

    data: dict[str, Any] = {"seeds": list(results.plan.seeds)}
    if results.examples:
        data["three_jobs"] = results.examples.three_jobs._asdict()
    if results.offline:
        data["offline"] = {str(aim): _points(each) for aim, each in results.offline.items()}
        data["closed_form_gap"] = results.closed_form_gap
    if results.online:
        data["online"] = _points(results.online)
    return data | {"claims": [claim._asdict() for claim in check_claims(results)]}


def _points(points: list["Point"]) -> list[dict[str, Any]]:
    return [{k: v for k, v in point._asdict().items() if v is not None} for point in points]
