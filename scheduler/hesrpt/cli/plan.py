"""`hesrpt plan`."""

from pathlib import Path
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import AllNamespaces, Context, Kubeconfig, ScaleKinds
from hesrpt.cli.options import Format, MaxLag, Output, TeamsColumn, duration_flag, max_lag_flag
from hesrpt.model.errors import InputError
from hesrpt.model.pool import MAX_SLOTS, Objective

_MOST_FLUID_NODES = 10**12


def plan(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A workload (CSV, YAML). Default: the live cluster."),
    ] = None,
    nodes: Annotated[
        int | None,
        typer.Option(min=1, max=_MOST_FLUID_NODES, help="The size of the pool. Needed with FILE."),
    ] = None,
    add: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="If these jobs were submitted now, whom would they delay?"
        ),
    ] = None,
    fluid: Annotated[
        bool,
        typer.Option(
            "--fluid", help="The paper's model: divisible nodes, one p, no bounds or costs."
        ),
    ] = False,
    objective: Annotated[
        Objective | None, typer.Option(help="What to minimise. Default: the pool's, or slowdown.")
    ] = None,
    resize_cost: Annotated[
        str | None, typer.Option(metavar="D", help="The pause at each resize, for every job.")
    ] = None,
    namespace: Annotated[
        str | None, typer.Option("--namespace", "-n", help="Show only this namespace's jobs.")
    ] = None,
    all_namespaces: AllNamespaces = False,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
    output: Output = Format.TABLE,
    teams: TeamsColumn = None,
    max_lag: MaxLag = None,
) -> None:
    """Show what the jobs present now get, and when they finish if no more arrive."""
    from hesrpt.cli import plan_inputs, plan_output, planning

    _check_flags(file, nodes, add, fluid)
    lag = max_lag_flag(teams, max_lag)
    if teams is not None and (fluid or not file):
        raise InputError("--teams is for a FILE, without --fluid; a live pool has its own teams")
    if file and nodes and fluid:
        plan_output.show(plan_inputs.fluid_plan(file, nodes, objective), None, output)
        return

    if file and nodes:
        snapshot = plan_inputs.snapshot_of_file(file, nodes, teams, lag)
    else:
        snapshot = plan_inputs.live_snapshot(kubeconfig, context, scale_kinds or [], nodes)
    cost = None if resize_cost is None else duration_flag("--resize-cost", resize_cost)
    added, its_teams = plan_inputs.added_to(snapshot, add, teams, namespace) if add else ([], {})
    planned = planning.plan(plan_inputs.supposing(snapshot, added, objective, cost, its_teams))
    before = planning.plan(plan_inputs.supposing(snapshot, [], objective, cost)) if add else None
    if namespace and not all_namespaces:
        planned = [job for job in planned if job.id.namespace in (namespace, "")]
    plan_output.show(planned, before, output)


def _check_flags(file: Path | None, nodes: int | None, add: Path | None, fluid: bool) -> None:
    if file and nodes is None:
        raise InputError("planning a file needs --nodes")
    if fluid and (file is None or add):
        raise InputError("--fluid plans a FILE alone, without --add")
    if nodes and nodes > MAX_SLOTS and not fluid:
        raise InputError(f"--nodes: a pool has at most {MAX_SLOTS:,} slots, unless --fluid")
